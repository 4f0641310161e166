"""The daemon's side of the store: one transaction for a period, or nothing."""

import contextlib
import dataclasses
import json
import math
import sqlite3
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.records.event import Change, Event, State
from amr2_edge.records.findings import to_column
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Result
from amr2_edge.records.visit import Update
from amr2_edge.store.ageing import expired_before
from amr2_edge.store.database import SPAN_S, SPANS_AT_ONCE, identity, open_for_writing, store_errors
from amr2_edge.store.ledger import Receipt
from amr2_edge.store.period import Period
from amr2_edge.store.reader import iso_time
from amr2_edge.store.timeline import Unsaved, columns_of, expire_steps
from amr2_edge.store.visits import store_visits, update_events
from amr2_shared.errors import StoreError
from amr2_shared.text import well_formed

OF_EVENTS = "\x1fevents "
"""Before an output's name, for its position among the events."""
_MOST_EARLIER = 30
_MOST_EXPIRED_AT_ONCE = 5000  # so that turning retention on does not stall a period
_MOST_OVERDUE_S = 60.0  # deleting a minute's results writes hardly more than deleting one


class Entry(NamedTuple):
    """A period's results, and the receipts that must become durable with them."""

    period: Period
    results: list[Result]
    receipts: list[Receipt]


class AllStates(NamedTuple):
    """Every state, to be stored in the place of whatever the database has."""

    states: Mapping[ViewId, State]
    pictures: Mapping[ViewId, bytes]
    notes: Mapping[str, str]


class Writer:
    """After any failure it connects afresh, which is what a remounted disk needs."""

    def __init__(self, state_dir: Path, retention_s: float | None = None) -> None:
        self._state_dir = state_dir
        self.retention_s = retention_s
        self._identity = identity(state_dir)
        self._connection: sqlite3.Connection | None = None

    @property
    def is_replaced(self) -> bool:
        """Whether the next commit goes to another file than the last one did."""
        return identity(self._state_dir) != self._identity

    def connect(self) -> sqlite3.Connection:
        if self.is_replaced:
            self.close()
        self._connection = self._connection or open_for_writing(self._state_dir)
        self._identity = identity(self._state_dir)
        return self._connection

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def commit(
        self,
        entries: Sequence[Entry],
        obsolete_receipts: Sequence[bytes] = (),
        positions: Mapping[str, int | None] | None = None,
        changes: Sequence[Sequence[Change]] = (),
        notes: Mapping[str, str] | None = None,
        all_states: AllStates | None = None,
        *,
        visits: Sequence[Sequence[Update]] = (),
        timeline: Unsaved | None = None,
    ) -> list[Entry]:
        """Store everything or raise StoreError. Returns the entries with their numbers and ids.

        ``positions`` says how far each output has got. A new output starts with these entries.
        ``changes`` has the states and events of each entry, and ``visits`` its visits.
        """
        with self._transaction() as database:
            for table in ("receipts", "earlier_receipts"):
                database.executemany(f"DELETE FROM {table} WHERE path = ?", zip(obsolete_receipts))
            self._move_and_expire(database, positions or {}, _MOST_EXPIRED_AT_ONCE * bool(entries))
            if timeline:
                timeline.write(database)
            stored = []
            for entry, updates in zip(entries, visits or [()] * len(entries), strict=True):
                store_visits(database, updates, entry.period.time)
                stored.append(self._insert(database, entry))
            for entry, own in zip(entries, changes, strict=False):
                for change in own:
                    self._insert_change(database, change, entry.period.time)
            update_events(database, (update for own in visits for update in own))
            if timeline:
                timeline.write_names(database)
            if all_states:
                _replace_states(database, all_states)
                notes = {**(notes or {}), **all_states.notes}
            database.executemany(
                "INSERT OR REPLACE INTO notes VALUES (?, ?)", (notes or {}).items()
            )
            return stored

    def make_room(self, positions: Mapping[str, int | None], most: int) -> int:
        """Empty the log, and delete so many rows that are past their retention. Raises StoreError.

        The file never shrinks. This returns how many bytes within it are free for new results.
        """
        self._empty_the_log()
        with self._transaction() as database:
            self._move_and_expire(database, positions, most)
            free = "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
            spare_bytes: int = database.execute(free).fetchone()[0]
        self._empty_the_log()
        return spare_bytes

    def _empty_the_log(self) -> None:
        with contextlib.suppress(sqlite3.Error):  # deleting may work all the same
            self.connect().execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        database = self.connect()
        try:
            with store_errors(self._state_dir):
                database.execute("BEGIN IMMEDIATE")
                yield database
                database.execute("COMMIT")
        except StoreError:
            self.close()
            raise

    def _move_and_expire(
        self, database: sqlite3.Connection, positions: Mapping[str, int | None], most: int
    ) -> None:
        delivered = {t: self._move_outputs(database, t, positions) for t in ("results", "events")}
        if most and self.retention_s:
            self._expire(database, expired_before(database, self.retention_s), delivered, most)

    def _insert(self, database: sqlite3.Connection, entry: Entry) -> Entry:
        moment = entry.period.time
        summary = entry.period.model_dump_json(exclude={"number", "time"})
        cursor = database.execute("INSERT INTO periods VALUES (NULL, ?, ?)", (moment, summary))
        number, stamp = cursor.lastrowid, iso_time(moment)
        results = [
            dataclasses.replace(result, id=result.id or uuid.uuid4().hex, time=stamp, period=number)
            for result in entry.results
        ]
        if rows := [(None, r.id, number, moment, *_columns(r)) for r in results]:
            database.executemany(
                f"INSERT INTO results VALUES ({','.join('?' * len(rows[0]))})", rows
            )
        self._keep_earlier(database, [(receipt.path,) for receipt in entry.receipts])
        database.executemany(
            "INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(*receipt, moment) for receipt in entry.receipts],
        )
        period = entry.period.model_copy(update={"number": number})
        return Entry(period, results, entry.receipts)

    def _insert_change(self, database: sqlite3.Connection, change: Change, moment: float) -> None:
        key, event = columns_of(change.key), change.event
        if event:
            row = (None, event.id, moment, *_columns_of_event(event))
            database.execute(f"INSERT INTO events VALUES ({','.join('?' * len(row))})", row)
            if event.alert:
                return
            picture = (*key, change.picture)
            database.execute("INSERT OR REPLACE INTO state_pictures VALUES (?, ?, ?)", picture)
        database.execute(
            "INSERT OR REPLACE INTO states VALUES (?, ?, ?, ?, ?)", (*key, *change.state)
        )

    def _keep_earlier(self, database: sqlite3.Connection, paths: list[tuple[bytes]]) -> None:
        """Memory cards take turns at one mount point, and their files have the same names."""
        keep = "INSERT OR REPLACE INTO earlier_receipts SELECT * FROM receipts WHERE path = ?"
        if database.executemany(keep, paths).rowcount > 0:
            database.executemany(
                "DELETE FROM earlier_receipts WHERE path = ?1 AND time < (SELECT time FROM "
                "earlier_receipts WHERE path = ?1 ORDER BY time DESC LIMIT 1 OFFSET "
                f"{_MOST_EARLIER})",
                paths,
            )

    def _move_outputs(
        self, database: sqlite3.Connection, table: str, positions: Mapping[str, int | None]
    ) -> int:
        """Returns the last sequence number that every one of them has passed."""
        slowest = newest = database.execute(f"SELECT max(sequence) FROM {table}").fetchone()[0] or 0
        for name, position in positions.items():
            if name.startswith(OF_EVENTS) != (table == "events"):
                here = OF_EVENTS * (table == "events") + name.removeprefix(OF_EVENTS)
                if here not in positions:  # should it take these again, it starts with new ones
                    database.execute("DELETE FROM outputs WHERE name = ?", (here,))
                continue
            database.execute("INSERT OR IGNORE INTO outputs VALUES (?, ?)", (name, newest))
            move = "UPDATE outputs SET position = ? WHERE name = ? AND position < ?"
            database.execute(move, (position, name, position))
            row = database.execute(
                "SELECT position FROM outputs WHERE name = ?", (name,)
            ).fetchone()
            slowest = min(slowest, row[0])
        return int(slowest)

    def _expire(
        self, database: sqlite3.Connection, before: float, delivered: Mapping[str, int], most: int
    ) -> None:
        """Receipts stay, so a kept file is not labelled again; so do results not yet delivered."""
        conditions = {table: f"AND +sequence <= {last}" for table, last in delivered.items()}
        overdue = before - min(_MOST_OVERDUE_S, (self.retention_s or 0) / 10)
        for table, condition in (conditions | {"periods": "", "visits": ""}).items():
            if not database.execute(f"SELECT 1 FROM {table} WHERE time < ?", (overdue,)).fetchone():
                continue
            expired = f"SELECT rowid FROM {table} WHERE time < ? {condition} LIMIT ?"
            query = f"DELETE FROM {table} WHERE rowid IN ({expired})"
            database.execute(query, (before, min(most, _MOST_EXPIRED_AT_ONCE)))
            if table == "results":
                _expire_keys(database)
            elif table == "periods":
                expire_steps(database, before)


def _expire_keys(database: sqlite3.Connection) -> None:
    """Many spans at a time, as they were indexed. A key without results does no harm."""
    oldest = database.execute("SELECT min(time) FROM results").fetchone()[0]
    first_span = math.inf if oldest is None else oldest // SPAN_S
    overdue = "SELECT 1 FROM result_keys WHERE span <= ?"
    if database.execute(overdue, (first_span - SPANS_AT_ONCE,)).fetchone():
        # A value's only indexed key may be about to go, so the new ones are indexed first.
        database.execute("INSERT OR IGNORE INTO result_keys SELECT * FROM new_keys")
        database.execute("DELETE FROM new_keys")
        database.execute("DELETE FROM result_keys WHERE span < ?", (first_span,))


def _replace_states(database: sqlite3.Connection, given: AllStates) -> None:
    states = [(*columns_of(view), *state) for view, state in given.states.items()]
    pictures = [(*columns_of(view), picture) for view, picture in given.pictures.items()]
    database.execute("DELETE FROM states")
    database.execute("DELETE FROM state_pictures")
    database.executemany("INSERT INTO states VALUES (?, ?, ?, ?, ?)", states)
    database.executemany("INSERT INTO state_pictures VALUES (?, ?, ?)", pictures)


def _columns_of_event(event: Event) -> tuple[object, ...]:
    return (
        well_formed(event.source_name),
        event.region,
        event.before,
        event.label,
        well_formed(event.source),
        event.confidence,
        event.taken,
        event.result_id,
        event.cause,
        event.taken_at,
        event.visit,
        event.alert,
        event.state,
        event.since,
        to_column(event.findings),
        *(None, None, False),  # as update_events sets them
    )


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
        result.task and well_formed(result.task),
        result.unfamiliar,
        result.taken,
        result.region,
        result.reused,
        result.taken_at,
        result.visit,
        result.visit_label,
        to_column(result.findings),
    )
