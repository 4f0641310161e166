"""The file ``examples.db``: its tables, its versions, and how it is made and opened.

The version rises with the first step that an earlier amr2 would misread. That rewrites no row.

1. Steps name classes, sources and regions by their names.
2. They name them by their ids, which began as the names. Circumstances get a table when needed.
3. A step may describe classes in words.
4. A task may be of another kind than classes, and a step may give pictures marks or a number.

Dismissals get a table when needed too, which an earlier amr2 passes over.
"""

import contextlib
import json
import sqlite3
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from amr2_edge.store.database import NewerStoreError, code_for
from amr2_shared.errors import StoreError, reason

WITH_IDS, WITH_WORDS, WITH_KINDS = 2, 3, 4
_CREATING = threading.Lock()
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
    PRAGMA user_version = 2;
"""
CIRCUMSTANCES = """
    CREATE TABLE IF NOT EXISTS circumstances (
        image INTEGER PRIMARY KEY REFERENCES images ON DELETE CASCADE,
        value TEXT NOT NULL
    )
"""
DISMISSED = """
    CREATE TABLE IF NOT EXISTS dismissed (
        image INTEGER PRIMARY KEY REFERENCES images ON DELETE CASCADE,
        class TEXT
    )
"""


def check_schema(database: sqlite3.Connection) -> None:
    """For a file from elsewhere: it may hold only what amr2 makes. Raises sqlite3.DatabaseError."""

    def parts(of: sqlite3.Connection) -> set[tuple[str, ...]]:
        rows = of.execute("SELECT type, name, tbl_name, sql FROM sqlite_master")
        return {tuple(" ".join(str(each).split()) for each in row) for row in rows}

    with contextlib.closing(sqlite3.connect(":memory:")) as own:
        own.executescript(_SCHEMA)
        needed = parts(own)
        own.executescript(f"{CIRCUMSTANCES}; {DISMISSED}")
        if not needed <= parts(database) <= parts(own):
            raise sqlite3.DatabaseError("it has tables, triggers or views that are not amr2's")


def raise_version(database: sqlite3.Connection, version: int) -> None:
    if database.execute("PRAGMA user_version").fetchone()[0] < version:
        database.execute(f"PRAGMA user_version = {version}")


class ExamplesFile:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def open(self) -> Iterator[sqlite3.Connection]:
        """One transaction. It makes no file, for an empty one would hide that it was missing."""
        address = f"{self.path.absolute().as_uri()}?mode=rw"
        with (
            self._errors(),
            contextlib.closing(sqlite3.connect(address, timeout=10, uri=True)) as database,
            database,
        ):
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > WITH_KINDS:
                raise NewerStoreError(f"{self.path} is from a newer amr2; upgrade amr2")
            if version == 0:
                raise sqlite3.DatabaseError("it is empty")
            database.execute("PRAGMA foreign_keys = ON")
            yield database

    @contextlib.contextmanager
    def changing(self) -> Iterator[sqlite3.Connection]:
        """As :meth:`open`, and nothing else writes between what it reads and what it writes."""
        with self.open() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            raise StoreError(
                f"cannot use {self.path} ({reason(error)}); check that its disk has room, "
                "or restore it",
                code=code_for(error),
            ) from None
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise StoreError(
                f"{self.path} is damaged ({reason(error)}); restore it, or move it away to have "
                "it rebuilt from the tasks that were in use"
            ) from None

    @contextlib.contextmanager
    def create(self, last_step: int) -> Iterator[sqlite3.Connection]:
        """It appears whole, so an empty file is a damaged one."""
        with (
            self._errors(),
            tempfile.TemporaryDirectory(prefix=".", dir=self.path.parent) as folder,
        ):
            with contextlib.closing(
                sqlite3.connect(draft := Path(folder, self.path.name))
            ) as database:
                database.executescript(
                    f"PRAGMA auto_vacuum = FULL; BEGIN; {_SCHEMA} "
                    f"INSERT INTO sqlite_sequence VALUES ('actions', {last_step}); COMMIT;"
                )
                with database:
                    yield database
            with _CREATING:
                if not self.path.exists():
                    draft.rename(self.path)
