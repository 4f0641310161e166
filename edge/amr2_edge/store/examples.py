"""The tasks that are made on the page: their examples, and all that was done to them.

Every change is an action in a log, and a task is what its actions add up to. So any one can be
undone, or done again. These are the user's data, which nothing but the user deletes.
"""

import contextlib
import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from amr2_edge.records.event import Key
from amr2_edge.store.database import NewerStoreError
from amr2_shared.errors import NotFoundError, StoreError, UsageError, reason

FILE = "examples.db"
_MOST_TASKS, _MOST_IMAGES = 50, 10_000
_TEACHINGS_KEPT = 10
_SCHEMA = """
    CREATE TABLE tasks (id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE);
    CREATE TABLE actions (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        time REAL NOT NULL,
        kind TEXT NOT NULL,
        value TEXT NOT NULL,
        undone INTEGER NOT NULL DEFAULT 0
    );
    CREATE TABLE images (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        digest BLOB NOT NULL,
        file BLOB NOT NULL,
        UNIQUE (task, digest)
    );
    CREATE TABLE labelled (
        action INTEGER NOT NULL REFERENCES actions ON DELETE CASCADE,
        image INTEGER NOT NULL,
        origin TEXT NOT NULL
    );
    CREATE INDEX labelled_by_action ON labelled (action);
    PRAGMA user_version = 1;
"""
ActionKind = Literal["setup", "label", "teach"]


class Action(NamedTuple):
    id: int
    time: float
    kind: ActionKind
    value: Any
    """Classes and views; a label, or None to take examples out; or a teaching's report."""
    undone: bool
    images: int


class PageTask(NamedTuple):
    id: int
    name: str
    classes: list[str]
    views: list[Key]
    """What it labels, once it is taught."""
    actions: list[Action]
    """Newest first."""
    taught: Action | None


class Labelled(NamedTuple):
    image: int
    label: str
    origin: str
    """The id of its result, or its file's name."""


def fingerprint(labelled: Sequence[Labelled]) -> str:
    """Tells whether a teaching saw these very examples."""
    return hashlib.sha256(repr(sorted(each[:2] for each in labelled)).encode()).hexdigest()[:16]


class Examples:
    """Any thread or process may call it. The file appears with the first task."""

    def __init__(self, state_dir: Path) -> None:
        self._path, self._folder = state_dir / FILE, state_dir.absolute() / "tasks"

    def task_file(self, teaching: Action) -> Path:
        return self._folder / f"{teaching.id}.task"

    def draft_file(self) -> Path:
        return self._folder / "draft.task"

    def tasks(self) -> list[PageTask]:
        if not self._path.exists():
            return []
        with self._open() as database:
            return [
                self._task(database, *row)
                for row in database.execute("SELECT * FROM tasks").fetchall()
            ]

    def task(self, number: int) -> PageTask:
        for task in self.tasks():
            if task.id == number:
                return task
        raise NotFoundError("there is no such task; reload the page")

    def labelled(self, task: PageTask) -> list[Labelled]:
        """Oldest first. Those of a class that has been removed come back with it."""
        query = (
            "SELECT image, value, origin FROM labelled JOIN actions ON id = action "
            "WHERE task = ? AND NOT undone ORDER BY id"
        )
        found: dict[int, Labelled] = {}
        with self._open() as database:
            for image, label, origin in database.execute(query, (task.id,)):
                earlier = found.pop(image, None)
                found[image] = Labelled(
                    image, json.loads(label), origin or (earlier.origin if earlier else "")
                )
        return [each for each in found.values() if each.label in task.classes]

    def image(self, number: int) -> bytes:
        with self._open() as database:
            for (file,) in database.execute("SELECT file FROM images WHERE id = ?", (number,)):
                return bytes(file)
        raise NotFoundError("there is no such example; reload the page")

    def create(self, name: str, classes: Sequence[str], views: Sequence[Key]) -> int:
        if len(names := [task.name for task in self.tasks()]) >= _MOST_TASKS:
            raise UsageError(f"there are {_MOST_TASKS} tasks already; delete one")
        if name in names:
            raise UsageError(f"a task is called '{name}' already; choose another name")
        with self._open() as database:
            number = database.execute("INSERT INTO tasks VALUES (NULL, ?)", (name,)).lastrowid or 0
            _act(database, number, "setup", {"classes": classes, "views": views})
        return number

    def set_up(self, task: PageTask, classes: Sequence[str], views: Sequence[Key]) -> int:
        with self._open() as database:
            return _act(database, task.id, "setup", {"classes": classes, "views": views})

    def label(
        self,
        task: PageTask,
        label: str | None,
        images: Sequence[tuple[int | bytes, str]],
        action: int | None = None,
    ) -> int:
        """An image is a stored one's number or a small file, with its origin.

        With ``action``, they join that earlier step.
        """
        if label is not None and label not in task.classes:
            raise UsageError(f"'{label}' is no class of this task; add it first")
        if not any(
            (a.id, a.kind, a.value, a.undone) == (action, "label", label, False)
            for a in task.actions
        ):
            action = None
        with self._open() as database:
            action = action or _act(database, task.id, "label", label)
            for image, origin in images:
                row = (action, _image_number(database, task.id, image), origin)
                database.execute("INSERT INTO labelled VALUES (?, ?, ?)", row)
        return action

    def taught(self, task: PageTask, report: dict[str, Any]) -> None:
        """The draft becomes the task's newest file."""
        with self._open() as database:
            number = _act(database, task.id, "teach", report)
            self.draft_file().rename(self._folder / f"{number}.task")
            for old in [a for a in task.actions if a.kind == "teach"][_TEACHINGS_KEPT - 1 :]:
                database.execute("DELETE FROM actions WHERE id = ?", (old.id,))
                self.task_file(old).unlink(missing_ok=True)

    def undo(self, task: PageTask, action: int, undone: bool = True) -> None:
        if action not in [each.id for each in task.actions[:-1]]:  # the first one made the task
            raise NotFoundError("there is no such step to undo; reload the page")
        with self._open() as database:
            database.execute("UPDATE actions SET undone = ? WHERE id = ?", (undone, action))

    def delete(self, task: PageTask) -> None:
        with self._open() as database:
            database.execute("DELETE FROM tasks WHERE id = ?", (task.id,))
            for action in task.actions:
                self.task_file(action).unlink(missing_ok=True)

    def _task(self, database: sqlite3.Connection, number: int, name: str) -> PageTask:
        query = (
            "SELECT id, time, kind, value, undone, "
            "(SELECT count(*) FROM labelled WHERE action = id) "
            "FROM actions WHERE task = ? ORDER BY id DESC"
        )
        actions = [
            Action(action, moment, kind, json.loads(value), bool(undone), images)
            for action, moment, kind, value, undone, images in database.execute(query, (number,))
        ]
        latest = {action.kind: action for action in reversed(actions) if not action.undone}
        setup = latest["setup"].value
        views = [Key(*view) for view in setup["views"]]
        return PageTask(number, name, setup["classes"], views, actions, latest.get("teach"))

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """One transaction."""
        try:
            with contextlib.closing(sqlite3.connect(self._path, timeout=10)) as database, database:
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > 1:
                    raise NewerStoreError(f"{self._path} is from a newer amr2; upgrade amr2")
                if version == 0:
                    database.executescript(f"PRAGMA auto_vacuum = FULL; BEGIN; {_SCHEMA} COMMIT;")
                database.execute("PRAGMA foreign_keys = ON")
                yield database
        except (sqlite3.Error, OSError) as error:
            raise StoreError(
                f"cannot use {self._path} ({reason(error)}); check that its disk has room, "
                "or restore it"
            ) from None


def _act(database: sqlite3.Connection, task: int, kind: ActionKind, value: object) -> int:
    row = (task, time.time(), kind, json.dumps(value))
    return database.execute("INSERT INTO actions VALUES (NULL, ?, ?, ?, ?, 0)", row).lastrowid or 0


def _image_number(database: sqlite3.Connection, task: int, image: int | bytes) -> int:
    """The same picture is stored once, so labelling it again moves it to the other class."""
    column, value = (
        ("id", image) if isinstance(image, int) else ("digest", hashlib.sha256(image).digest())
    )
    for (number,) in database.execute(
        f"SELECT id FROM images WHERE task = ? AND {column} = ?", (task, value)
    ):
        return int(number)
    if isinstance(image, int):
        raise NotFoundError("there is no such example; reload the page")
    if (
        database.execute("SELECT count(*) FROM images WHERE task = ?", (task,)).fetchone()[0]
        >= _MOST_IMAGES
    ):
        raise UsageError(
            f"this task has held {_MOST_IMAGES:,} pictures; download it, and start another"
        )
    return (
        database.execute(
            "INSERT INTO images VALUES (NULL, ?, ?, ?)", (task, value, image)
        ).lastrowid
        or 0
    )
