"""Keeps the events that wait for Home Assistant through a restart.

A save writes only what has changed, so an idle daemon writes nothing.
"""

import contextlib
import json
import logging
import math
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from amr2_edge.outputs.home_assistant.holding import Held, Holding
from amr2_edge.records.identity import ViewId
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_VERSION = 1
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE known (id TEXT NOT NULL);
    CREATE TABLE kept (id TEXT NOT NULL, event TEXT NOT NULL, picture BLOB NOT NULL, is_sent INT);
    CREATE TABLE away (is_away INT);
    INSERT INTO away VALUES (0);
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""


class _Contents(NamedTuple):
    is_away: bool
    is_sent: dict[str, bool]
    """Of each kept event, by its id."""
    known: frozenset[str]

    @classmethod
    def of(cls, holding: Holding) -> "_Contents":
        """An event on trial outlasts the connection only if Home Assistant was away."""
        kept = (each for each in holding.kept if holding.is_away or each.sent_at is None)
        is_sent = {each.id: each.sent_at is not None for each in kept}
        return cls(holding.is_away, is_sent, frozenset(holding.known))


class HeldFile:
    """A file that fails holds nothing up: the events are then kept in memory alone."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._saved = self._tried = _Contents.of(Holding())
        self.trouble = LastingFault(log, "events for Home Assistant")

    def load(self) -> Holding:
        if not self._path.exists():
            return Holding()
        try:
            with self._open() as database:
                holding = _read(database)
        except (sqlite3.OperationalError, OSError) as error:
            self._report(error)
            return Holding()
        except (sqlite3.DatabaseError, ValueError, TypeError):
            log.warning("%s is damaged, so Home Assistant misses the events in it", self._path)
            with contextlib.suppress(OSError):
                self._path.unlink()
            return Holding()
        self._saved = self._tried = _Contents.of(holding)
        return holding

    def save(self, holding: Holding) -> None:
        if (contents := _Contents.of(holding)) == self._tried:
            return
        self._tried = contents
        try:
            if not self._path.exists():
                self._saved = _Contents.of(Holding())
            with self._open() as database:
                _write(database, holding, self._saved, contents)
        except (sqlite3.Error, OSError) as error:
            self._report(error)
        else:
            self._saved = contents
            self.trouble.clear()

    def _report(self, error: Exception) -> None:
        self.trouble.report(
            f"cannot use {self._path} ({error}), so a restart would lose the events that wait for "
            "Home Assistant; check its disk, or delete it"
        )

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        self._path.parent.mkdir(exist_ok=True)
        with contextlib.closing(sqlite3.connect(self._path)) as database, database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise sqlite3.OperationalError("a newer amr2 wrote it")
            if not version:
                database.executescript(_SCHEMA)
            yield database


def _read(database: sqlite3.Connection) -> Holding:
    kept = []
    rows = database.execute("SELECT event, picture, is_sent FROM kept ORDER BY rowid")
    for event, picture, is_sent in rows:
        view, record = json.loads(event)
        kept.append(Held(ViewId(*view), record, picture, -math.inf if is_sent else None))
    (is_away,) = database.execute("SELECT is_away FROM away").fetchone()
    known = [id for (id,) in database.execute("SELECT id FROM known ORDER BY rowid")]
    return Holding(bool(is_away), kept, known)


def _write(
    database: sqlite3.Connection, holding: Holding, before: _Contents, after: _Contents
) -> None:
    database.execute("UPDATE away SET is_away = ?1 WHERE is_away != ?1", (after.is_away,))
    database.executemany("DELETE FROM known WHERE id = ?", zip(before.known - after.known))
    new = (id for id in holding.known if id not in before.known)
    database.executemany("INSERT INTO known VALUES (?)", zip(new))
    gone = before.is_sent.keys() - after.is_sent.keys()
    database.executemany("DELETE FROM kept WHERE id = ?", zip(gone))
    for each in holding.kept:
        was_sent, is_sent = before.is_sent.get(each.id), after.is_sent.get(each.id)
        if was_sent is None and is_sent is not None:
            row = (each.id, json.dumps([each.view, each.record]), each.picture, is_sent)
            database.execute("INSERT INTO kept VALUES (?, ?, ?, ?)", row)
        elif was_sent != is_sent:
            database.execute("UPDATE kept SET is_sent = ? WHERE id = ?", (is_sent, each.id))
