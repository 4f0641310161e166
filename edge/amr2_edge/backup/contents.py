"""An unpacked backup, with all of it read and checked.

Saving runs the same checks as restoring, so amr2 writes no backup that it would refuse.
"""

import contextlib
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar, get_args

from pydantic import BaseModel, TypeAdapter

from amr2_edge.backup.archive import CONFIGURATION, BadBackupError, check_inner, copied_plainly
from amr2_edge.backup.configuration import SavedConfig
from amr2_edge.config import EdgeConfig
from amr2_edge.health.stored_files import check_by_ending
from amr2_edge.records.findings import Findings
from amr2_edge.setup.drawn import MOST_REGIONS, Drawn
from amr2_edge.setup.entries import MOST_OF_A_KIND, Entries, Entry
from amr2_edge.setup.entry_values import checked, keys_of
from amr2_edge.setup.identities import Identities
from amr2_edge.setup.page_tables import table_of
from amr2_edge.setup.taught import Taught
from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.examples import Examples
from amr2_edge.store.examples_file import ExamplesFile, check_schema
from amr2_edge.store.kept_twice import read_json
from amr2_edge.store.page_task import ActionKind, PageTask, class_ids_in
from amr2_edge.tasks.kinds import KINDS, kind_named
from amr2_edge.tasks.learning.journal import Journal
from amr2_edge.tasks.learning.learnt import read_heads
from amr2_edge.tasks.task import NewerTaskError, Task
from amr2_shared.errors import Amr2Error, FieldError
from amr2_shared.images import MAX_BYTES
from amr2_shared.settings import validate
from amr2_shared.text import counted, printable

M = TypeVar("M", bound=BaseModel)
_MOST_STEP_BYTES = 8 * 2**20
_BAD_ROWS = {
    "tasks": "typeof(name) != 'text' OR length(name) > 4000",
    "images": f"typeof(file) != 'blob' OR length(file) > {MAX_BYTES}",
    "labelled": "typeof(origin) != 'text' OR image NOT IN (SELECT id FROM images)",
    "actions": f"typeof(time) != 'real' OR abs(time) > 1e11 OR length(value) > {_MOST_STEP_BYTES} "
    f"OR kind NOT IN {get_args(ActionKind)}",
}
_MARK_STEP = TypeAdapter(dict[int, Findings])


class _SetupStep(BaseModel):
    classes: list[str]
    class_ids: list[str] = []
    views: list[tuple[str, str | None]]
    origin: str | None = None


@dataclass
class Contents:
    folder: Path
    identities: Identities
    drawn: Drawn
    entries: Entries
    saved: SavedConfig
    config: EdgeConfig
    """The saved configuration, with the paths of the old machine. It is never used to run."""

    @property
    def state(self) -> Path:
        return self.folder / "state"

    @property
    def examples(self) -> Examples:
        return Examples(self.state)

    def task_file(self, named: str) -> Path:
        """The copy of one that the configuration names."""
        return self.folder / "file" / f"{self.saved.tasks.index(named)}.task"

    def summary(self) -> str:
        """Of what was made on the page."""
        tasks = self.examples.tasks()
        counts = {
            "source": sum(entry.kind == "sources" for entry in self.entries.entries),
            "region": sum(map(len, self.drawn.regions.values())),
            "task": len(tasks),
        }
        examples = sum(len(self.examples.labelled(task)) for task in tasks)
        parts = ", ".join(counted(count, noun) for noun, count in counts.items())
        return f"{parts} and {counted(examples, 'example')}"


def read_contents(folder: Path) -> Contents:
    """Raises BadBackupError."""
    saved = _json(folder, CONFIGURATION, SavedConfig)
    entries = _json(folder, "state/set-up.json", Entries)
    with _checking(folder, CONFIGURATION):
        # Alerts may watch the page's sources, which the state folder must then vouch for.
        keys = saved.keys | {"state_dir": str((folder / "state").absolute())}
        config = validate(EdgeConfig, keys, "the configuration", Path(saved.folder))
        if {table["task"] for table in saved.tables_with_tasks()} != set(saved.tasks):
            raise ValueError
    contents = Contents(
        folder,
        _json(folder, "state/identity.json", Identities),
        _json(folder, "state/regions.json", Drawn),
        *(entries, saved, config),
    )
    _check_page(contents)
    with _checking(folder, "state/examples.db"):
        files = _check_examples(contents.examples)
    if set(contents.examples.task_files()) != set(files):
        raise BadBackupError("its task files are not those that its tasks were taught to")
    files |= dict.fromkeys(map(contents.task_file, saved.tasks))
    for path, classes in files.items():
        with _checking(folder, f"{path.parent.name}/{path.name}"):
            check_task(path, classes)
    for path in (path for each in copied_plainly() for path in each.files(contents.state)):
        with _checking(folder, path.relative_to(folder).as_posix()):
            check_by_ending(path)
    for learnt in folder.glob("learnt/*"):
        with _checking(folder, f"learnt/{learnt.name}"):
            check_learnt(learnt)
    return contents


def check_entry(entry: Entry, config: EdgeConfig) -> None:
    """Raises FieldError. Whether a folder may be watched is decided where it is restored."""
    values = checked(entry.kind, entry.values)
    if not set(entry.lacks) <= set(keys_of(entry.kind, values.get("type"))):
        raise FieldError("It waits for a value that it cannot have.")
    if values.get("type") != "folder":
        table_of(entry.model_copy(update={"lacks": ()}), config)


def check_task(path: Path, classes: int | None = None) -> None:
    check_inner(path)
    if classes not in (len(Task.load(path).classes), None):
        raise ValueError


def check_learnt(folder: Path) -> None:
    if (journal := read_json(folder / "journal.json", Journal)) is None:
        raise ValueError
    for path in {*folder.glob("*.npz"), *(folder / f"heads-{n}.npz" for n in journal.in_use)}:
        check_inner(path)
        read_heads(path)


def _check_page(contents: Contents) -> None:
    entries = contents.entries.entries
    for entry in entries:
        try:
            check_entry(entry, contents.config)
        except FieldError as error:
            name, why = printable(entry.name[:80]), str(error).partition(". ")[0].rstrip(".")
            raise BadBackupError(f"'{name}' is outside what the page may set up ({why})") from None
        if sum(each.kind == entry.kind for each in entries) > MOST_OF_A_KIND:
            raise BadBackupError(f"it has more {entry.kind} than the page takes")
    if len({entry.source_id for entry in entries}) < len(entries):
        raise BadBackupError("two of its sources have the same id")
    for own in contents.drawn.regions.values():
        if len(own) > MOST_REGIONS:
            raise BadBackupError("one of its sources has more regions than the page takes")
        if any(region.task for region in own):
            raise BadBackupError("one of the page's regions names a file, which none may")
        if len({r.id for r in own}) < len(own) or len({r.name for r in own}) < len(own):
            raise BadBackupError("it has a region twice")
    known = contents.identities.sources
    if len({each.id for each in known}) < len(known) or not all(contents.identities.daemon):
        raise BadBackupError("its ids are damaged")


def _check_examples(examples: Examples) -> dict[Path, int | None]:
    """Returns its task files, with the number of classes that each must have."""
    if not examples.path.exists():
        return {}
    with ExamplesFile(examples.path).open() as database:
        check_schema(database)
        for table, is_bad in _BAD_ROWS.items():
            if database.execute(f"SELECT 1 FROM {table} WHERE {is_bad} LIMIT 1").fetchone():
                raise sqlite3.DatabaseError(f"a row of {table} is malformed")
    examples.check()
    tasks = examples.tasks()
    for task in tasks:
        _check_steps(task)
        examples.labelled(task)
        if not all(isinstance(each, dict) for each in examples.circumstances(task).values()):
            raise ValueError
    teachings = (action for task in tasks for action in task.actions if action.kind == "teach")
    return {examples.task_file(each): len(class_ids_in(each.value)) for each in teachings}


def _check_steps(task: PageTask) -> None:
    if task.kind not in KINDS:
        raise NewerStoreError(f"the task {task.name} is of a kind that this amr2 does not know")
    (kind := kind_named(task.kind)).options_type.model_validate(task.options)
    for action in task.actions:
        if action.kind == "setup":
            _SetupStep.model_validate(action.value)
        elif action.kind == "teach":
            kind.report_type.model_validate(action.value)
        elif action.kind == "options":
            kind.options_type.model_validate(action.value)
        elif action.kind == "mark":
            _MARK_STEP.validate_python(action.value)
        else:
            texts = action.value.values() if action.kind == "describe" else [action.value or ""]
            if not all(isinstance(text, str) for text in texts):
                raise ValueError
    Taught.of(task)


def _json(folder: Path, name: str, kind: type[M]) -> M:
    with _checking(folder, name):
        if (value := read_json(folder / name, kind)) is None:
            raise BadBackupError(f"it lacks {name}")
        return value


@contextlib.contextmanager
def _checking(folder: Path, name: str) -> Iterator[None]:
    try:
        yield
    except BadBackupError:
        raise
    except (NewerStoreError, NewerTaskError):
        raise BadBackupError(f"{name} is from a newer amr2", "upgrade amr2") from None
    except Amr2Error as error:
        cause = str(error).partition(";")[0].replace(f"{folder.absolute()}/", "")
        raise BadBackupError(printable(cause.replace(f"{folder}/", ""))) from None
    except Exception:  # data of the wrong shape raises nearly every built-in type
        raise BadBackupError(f"{name} is damaged") from None
