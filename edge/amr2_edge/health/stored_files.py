"""For ``amr2 doctor``: reading every file of the register to its end, and changing none.

A file is checked by its ending, unless this module knows more of what it must hold.
"""

import contextlib
import json
import sqlite3
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from amr2_edge.setup.drawn import Drawn
from amr2_edge.setup.entries import Entries
from amr2_edge.setup.identities import Identities
from amr2_edge.setup.taught import TaughtNote
from amr2_edge.store import calibration, database, places, questions, register, sights
from amr2_edge.store.examples import Examples
from amr2_edge.store.kept_twice import KeptTwice, read_json
from amr2_edge.store.register import Stored
from amr2_edge.tasks.learning.journal import Journal
from amr2_edge.tasks.task import Task
from amr2_shared.errors import Amr2Error, ImageError, StoreError, reason
from amr2_shared.images import decode
from amr2_shared.preprocessing import Recipe
from amr2_shared.text import counted

_Checks = Iterator[tuple[str, Callable[[], object]]]
_CHECKED_AT_SIDE = 8
_MODELS: dict[Stored, type[BaseModel]] = {
    register.IDENTITY: Identities,
    register.REGIONS: Drawn,
    register.SET_UP: Entries,
    register.JOURNAL: Journal,
    register.TASKS_IN_USE: TaughtNote,
    register.PLACES: places.StoredPlaces,
    register.QUESTIONS: questions.StoredQuestions,
    register.SIGHT: sights.StoredSight,
    register.CALIBRATION: calibration.Measured,
    register.TASK_CALIBRATION: calibration.Measured,
    register.INPUT_RANGE: Recipe,
}
_DAMAGED_ROWS = {
    "periods": "NOT json_valid(summary)",
    "notes": "NOT json_valid(value)",
    "durations": "NOT json_valid(value)",
    "state_pictures": "length(picture) AND substr(picture, -2) != x'ffd9'",
}


def damage_in(state_dir: Path) -> Iterator[tuple[str, str]]:
    """The name of each file that cannot be used, with the cause and the remedy."""
    for name, check in _checks(state_dir):
        try:
            check()
        except Amr2Error as error:
            yield name, str(error)


def check_by_ending(path: Path) -> None:
    """Raises nearly any built-in type if the file is damaged."""
    if path.suffix == ".json":
        json.loads(path.read_bytes())
    elif path.suffix == ".jpeg":
        decode(path.read_bytes(), _CHECKED_AT_SIDE)
    elif path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise ValueError
    elif path.suffix == ".db":
        address = f"{path.absolute().as_uri()}?mode=ro"
        with contextlib.closing(sqlite3.connect(address, uri=True)) as connection:
            database.check_integrity(connection)
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise ValueError


def _checks(state_dir: Path) -> _Checks:
    yield database.FILE, partial(_results, state_dir)
    yield from _of_tasks(Examples(state_dir))
    # An upload is the user's own file, and its result tells if it is damaged.
    apart = (register.RESULTS, register.EXAMPLES, register.TASK, register.UPLOAD)
    for stored in (each for each in register.ALL if each not in apart):
        if stored.is_kept_twice:
            file = KeptTwice(state_dir, stored, _MODELS[stored])
            yield stored.pattern, partial(_first_of_two, file)
            copy = partial(read_json, file.copy, file.kind, register.MADE_ANEW)
            yield f"{register.LAST_GOOD}/{stored.pattern}", copy
        elif model := _MODELS.get(stored):
            for path in stored.files(state_dir):
                name = path.relative_to(state_dir).as_posix()
                yield name, partial(read_json, path, model, stored.remedy)
        else:
            yield stored.top, partial(_family, stored, state_dir)


def _of_tasks(examples: Examples) -> _Checks:
    task_files = examples.task_files()

    def check() -> None:
        task_files.extend(examples.check())
        _check_pictures(examples)

    if examples.path.exists():
        # The loop below runs after this check, so a missing task file is among those it reads.
        yield examples.path.name, check
    for path in sorted(set(task_files)):
        yield f"{register.TASK.top}/{path.name}", partial(Task.load, path)


def _check_pictures(examples: Examples) -> None:
    """One that was empty when it was labelled matches its checksum, so each is decoded."""
    found = []
    for task in examples.tasks():
        labels = [e.label for e in examples.labelled(task) if not _decodes(examples.image(e.image))]
        if labels:
            classes = ", ".join(f"'{label}'" for label in dict.fromkeys(labels))
            found.append(f"{counted(len(labels), 'example')} of '{task.name}', under {classes}")
    if found:
        raise StoreError(
            f"a picture is empty or cannot be decoded in {' and in '.join(found)}; remove what "
            "shows no picture under Teach, and teach again"
        )


def _results(state_dir: Path) -> None:
    with database.store_errors(state_dir):
        if connection := database.open_for_reading(state_dir):
            with contextlib.closing(connection):
                database.check_integrity(connection)
                _check_long_values(connection)
        elif (state_dir / database.FILE).exists():
            raise sqlite3.DatabaseError("it is empty, and so not a database")


def _check_long_values(connection: sqlite3.Connection) -> None:
    """SQLite cannot tell that the last page of a long value is zeroed, but its content can."""
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    for table, is_damaged in _DAMAGED_ROWS.items():
        query = f"SELECT 1 FROM {table} WHERE {is_damaged} LIMIT 1"
        if table in tables and connection.execute(query).fetchone():
            raise sqlite3.DatabaseError(f"a row of {table} is malformed")


def _first_of_two(file: KeptTwice[Any]) -> None:
    if fault := file.read().fault:
        raise StoreError(fault)


def _family(stored: Stored, state_dir: Path) -> None:
    faults = [(path, why) for path in stored.files(state_dir) if (why := _fault_of(path))]
    if faults:
        path, why = faults[0]
        others = f", nor {len(faults) - 1} more there" * (len(faults) > 1)
        raise StoreError(f"cannot use {path} ({why}){others}; {stored.remedy}")


def _fault_of(path: Path) -> str | None:
    try:
        check_by_ending(path)
    except FileNotFoundError:  # the daemon has just made room
        pass
    except (OSError, sqlite3.OperationalError) as error:
        return reason(error)
    except Exception:
        return "it is damaged"
    return None


def _decodes(data: bytes) -> bool:
    try:
        decode(data, _CHECKED_AT_SIDE)
    except ImageError:
        return False
    return True
