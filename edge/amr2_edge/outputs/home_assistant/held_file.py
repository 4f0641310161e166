"""Keeps the events that wait for Home Assistant through a restart.

A save writes only what has changed, so an idle daemon writes nothing. The file appears whole, so an
empty one is a damaged one.
"""

import contextlib
import json
import logging
import math
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from amr2_edge.outputs.home_assistant.holding import Held, Holding
from amr2_edge.outputs.topics import slug
from amr2_edge.records.identity import ViewId
from amr2_edge.store import register
from amr2_shared.errors import reason
from amr2_shared.files import draft_beside, stamp_of, sync_folder
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_VERSION = 1
_LOCK_PATIENCE_S = 0.2  # the next save tries again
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


def held_path(state_dir: Path, output_key: str) -> Path:
    return register.HELD.path(state_dir, slug(output_key))


class HeldFile:
    """A file that fails holds nothing up: the events are then kept in memory until it works."""

    def __init__(self, path: Path) -> None:
        self._path, self._set_aside = path, Path(f"{path}{register.SET_ASIDE}")
        self._saved = _Contents.of(Holding())
        self._stamp: tuple[int, ...] = ()  # of the file, when it had those contents
        self._is_unread = False
        self.trouble = LastingFault(log, "events for Home Assistant")

    @property
    def note(self) -> str | None:
        """For any thread. A loss stands until the user removes the damaged file."""
        if self.trouble.cause or not os.access(self._set_aside, os.F_OK):
            return self.trouble.cause
        return (
            "the file of events that waited for Home Assistant was damaged, so it may have missed "
            f"some; delete {self._set_aside} to clear this"
        )

    def load(self) -> Holding:
        try:
            holding = self._read_whole()
        except (sqlite3.OperationalError, OSError) as error:
            self._report(error)
            self._is_unread = True
            return Holding()
        if holding is None:
            log.warning("%s is damaged, so Home Assistant misses the events in it", self._path)
            with contextlib.suppress(OSError):  # then the next save fails, and says so
                self._path.replace(self._set_aside)
            return Holding()
        self._saved, self._stamp = _Contents.of(holding), stamp_of(self._path)
        return holding

    def save(self, holding: Holding) -> None:
        contents, is_as_left = _Contents.of(holding), stamp_of(self._path) == self._stamp
        if is_as_left and contents == self._saved:
            self.trouble.clear()
            return
        try:
            if not is_as_left:  # a save failed, or someone else has changed it
                if (found := self._read_whole()) is None:
                    log.warning("%s is damaged, and is written anew", self._path)
                    self._path.unlink()
                elif self._is_unread:  # its events are older than all that have come since
                    holding.put_first(found.kept)
                    contents = _Contents.of(holding)
                self._saved, self._is_unread = _Contents.of(found or Holding()), False
            if not self._path.exists():
                self._create()
            with self._open() as database:
                _write(database, holding, self._saved, contents)
        except (sqlite3.Error, OSError) as error:
            self._report(error)
        else:
            self._saved, self._stamp = contents, stamp_of(self._path)
            self.trouble.clear()

    def _read_whole(self) -> Holding | None:
        """None if it is damaged."""
        if not self._path.exists():
            return Holding()
        try:
            with self._open() as database:
                return _read(database)
        except sqlite3.OperationalError:
            raise
        except (sqlite3.DatabaseError, ValueError, TypeError):
            return None

    def _report(self, error: Exception) -> None:
        self.trouble.report(
            f"cannot use {self._path} ({reason(error)}), so a restart would lose the events that "
            "wait for Home Assistant; check its disk, or delete it"
        )

    def _create(self) -> None:
        self._path.parent.mkdir(exist_ok=True)
        draft = draft_beside(self._path)
        try:
            with contextlib.closing(sqlite3.connect(draft)) as database:
                database.executescript(_SCHEMA)
            Path(f"{self._path}-journal").unlink(missing_ok=True)  # it would be applied to this one
            draft.replace(self._path)
        finally:
            draft.unlink(missing_ok=True)
        sync_folder(self._path.parent)

    @contextlib.contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        address = f"{self._path.absolute().as_uri()}?mode=rw"
        database = sqlite3.connect(address, _LOCK_PATIENCE_S, uri=True)
        with contextlib.closing(database), database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise sqlite3.OperationalError("a newer amr2 wrote it")
            if not version:
                raise sqlite3.DatabaseError("it is empty")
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
