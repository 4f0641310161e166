"""The daemon's side of the store: one transaction for a period, or nothing."""

import contextlib
import dataclasses
import fcntl
import json
import os
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.execution.job import Result
from amr2_edge.store.database import open_for_writing, store_errors
from amr2_edge.store.ledger import Receipt
from amr2_edge.store.period import Period
from amr2_edge.store.reader import iso_time
from amr2_shared.errors import StoreError, UsageError, reason
from amr2_shared.text import well_formed

_MOST_EXPIRED_AT_ONCE = 5000  # so that turning retention on does not stall a period


class Entry(NamedTuple):
    """A period's results, and the receipts that must become durable with them."""

    period: Period
    results: list[Result]
    receipts: list[Receipt]


@contextlib.contextmanager
def sole_use_of(state_dir: Path) -> Iterator[None]:
    """Lock the folder itself: that needs no room on the disk, and ends with the process."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise StoreError(
            f"cannot use state_dir {state_dir} ({reason(error)}); name a writable folder"
        ) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(
                f"another amr2 daemon is already running on {state_dir}; "
                "stop it, or give this one its own state_dir"
            ) from None
        yield
    finally:
        os.close(descriptor)


class Writer:
    """After any failure it connects afresh, which is what a remounted disk needs."""

    def __init__(self, state_dir: Path, retention_s: float | None = None) -> None:
        self._state_dir = state_dir
        self._retention_s = retention_s
        self._connection: sqlite3.Connection | None = None

    def connect(self) -> sqlite3.Connection:
        self._connection = self._connection or open_for_writing(self._state_dir)
        return self._connection

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def commit(
        self, entries: Sequence[Entry], obsolete_receipts: Sequence[bytes] = ()
    ) -> list[Entry]:
        """Store everything or raise StoreError. Returns the entries with their numbers and ids."""
        database = self.connect()
        try:
            with store_errors(self._state_dir):
                database.execute("BEGIN IMMEDIATE")
                database.executemany("DELETE FROM receipts WHERE path = ?", zip(obsolete_receipts))
                if entries and self._retention_s:
                    self._expire(database, entries[0].period.time - self._retention_s)
                stored = [self._insert(database, entry) for entry in entries]
                database.execute("COMMIT")
                return stored
        except StoreError:
            self.close()
            raise

    def _insert(self, database: sqlite3.Connection, entry: Entry) -> Entry:
        moment = entry.period.time
        summary = entry.period.model_dump_json(exclude={"number", "time"})
        cursor = database.execute("INSERT INTO periods VALUES (NULL, ?, ?)", (moment, summary))
        number, stamp = cursor.lastrowid, iso_time(moment)
        results = [
            dataclasses.replace(result, id=uuid.uuid4().hex, time=stamp, period=number)
            for result in entry.results
        ]
        database.executemany(
            "INSERT INTO results VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [(r.id, number, moment, *_columns(r)) for r in results],
        )
        database.executemany(
            "INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(*receipt, moment) for receipt in entry.receipts],
        )
        return Entry(entry.period.model_copy(update={"number": number}), results, entry.receipts)

    def _expire(self, database: sqlite3.Connection, before: float) -> None:
        """Receipts stay, so a kept file is not labelled again."""
        for table in ("results", "periods"):
            expired = f"SELECT rowid FROM {table} WHERE time < ? LIMIT {_MOST_EXPIRED_AT_ONCE}"
            database.execute(f"DELETE FROM {table} WHERE rowid IN ({expired})", (before,))


def _columns(result: Result) -> tuple[object, ...]:
    return (
        well_formed(result.source_name),
        well_formed(result.source),
        result.class_id,
        result.label,
        result.confidence,
        result.model,
        result.device,
        result.late,
        result.error and well_formed(result.error),
        json.dumps(result.seen_by),
    )
