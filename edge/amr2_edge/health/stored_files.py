"""For ``amr2 doctor``: reading every file of the state folder to its end, and changing none."""

import contextlib
import json
import sqlite3
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from amr2_edge.setup.drawn import regions_file
from amr2_edge.setup.entries import entries_file
from amr2_edge.setup.identities import identity_file
from amr2_edge.setup.taught import TaughtNote, note_path
from amr2_edge.store import calibration, database, pictures, questions, sights
from amr2_edge.store.examples import Examples
from amr2_edge.store.kept_twice import KeptTwice, read_json
from amr2_edge.tasks.task import Task
from amr2_shared.errors import Amr2Error, ImageError, StoreError
from amr2_shared.images import decode

_MADE_ANEW = "delete it, and amr2 makes it anew"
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


def _checks(state_dir: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    yield database.FILE, partial(_results, state_dir)
    kept: list[KeptTwice[Any]] = [
        file(state_dir) for file in (identity_file, regions_file, entries_file)
    ]
    for each in kept:
        yield each.path.name, partial(_first_of_two, each)
    copies = [(each.copy, each.kind) for each in kept] + [(note_path(state_dir), TaughtNote)]
    copies += [(questions.index_of(state_dir), questions.StoredQuestions)]
    copies += [(p, sights.StoredSight) for p in sorted(state_dir.glob(f"{sights.FOLDER}/*.json"))]
    for path, kind in copies:
        yield f"{path.parent.name}/{path.name}", partial(_replaceable, path, kind)
    examples = Examples(state_dir)
    task_files = examples.task_files()
    if examples.path.exists():
        # The loop below runs after this check, so a missing task file is among those it reads.
        yield examples.path.name, lambda: task_files.extend(examples.check())
    for path in sorted(set(task_files)):
        yield f"tasks/{path.name}", partial(Task.load, path)
    for path in sorted(state_dir.glob("calibration*.json")):
        task = path.stem.partition(".")[2] or None
        yield path.name, partial(calibration.load, state_dir, task)
    for folder, remedy in (("input-ranges", "run amr2 calibrate"), ("destinations", _MADE_ANEW)):
        for path in sorted(state_dir.glob(f"{folder}/*.json")):
            yield f"{folder}/{path.name}", partial(_plain_json, path, remedy)
    yield pictures.FOLDER, partial(_pictures, state_dir / pictures.FOLDER)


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


def _replaceable(path: Path, kind: type[Any]) -> None:
    try:
        read_json(path, kind)
    except StoreError as error:
        raise StoreError(f"{error}; {_MADE_ANEW}") from None


def _plain_json(path: Path, remedy: str) -> None:
    try:
        json.loads(path.read_bytes())
    except (OSError, ValueError):
        raise StoreError(f"{path} is damaged; {remedy}") from None


def _pictures(folder: Path) -> None:
    damaged = [path for path in sorted(folder.glob("*.jpeg")) if not _decodes(path)]
    if damaged:
        others = f" and {len(damaged) - 1} more there are" if damaged[1:] else " is"
        raise StoreError(f"{damaged[0]}{others} damaged; delete what is damaged")


def _decodes(path: Path) -> bool:
    try:
        decode(path.read_bytes(), 8)
    except FileNotFoundError:  # the daemon has just made room
        pass
    except (OSError, ImageError):
        return False
    return True
