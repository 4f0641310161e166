"""Opening the database, and its schema through every version."""

import contextlib
import logging
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from amr2_edge.store import photo_tables, register
from amr2_shared import systemd
from amr2_shared.errors import StoreError, reason

log = logging.getLogger(__name__)
FILE = register.RESULTS.pattern
SPAN_S, SPANS_AT_ONCE = 64, 20
"""As the schema's triggers have them."""
_LOCK_PATIENCE_S = 0.05
_LOG_BYTES = 4_096_000
_STEPS_BETWEEN_SIGNS_OF_LIFE = 1_000_000
# A process's connections share the index of the log. If one of them opens that while it cannot be
# written, no other can write until all have closed. So such a connection lasts for one query, and
# holds this lock meanwhile.
_READING_UNWRITABLE = threading.Lock()

# Entry n takes a database from version n to n + 1. Released entries never change.
MIGRATIONS = (
    """
    CREATE TABLE periods (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        time REAL NOT NULL,
        summary TEXT NOT NULL
    );
    CREATE INDEX periods_by_time ON periods (time);
    CREATE TABLE results (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL,
        period INTEGER NOT NULL,
        time REAL NOT NULL,
        source_name TEXT NOT NULL,
        source TEXT NOT NULL,
        class_id INTEGER,
        label TEXT,
        confidence REAL,
        model TEXT,
        device TEXT,
        late INTEGER NOT NULL,
        error TEXT,
        seen_by TEXT NOT NULL
    );
    CREATE INDEX results_by_time ON results (time);
    CREATE TABLE receipts (
        path BLOB PRIMARY KEY,
        size INTEGER NOT NULL,
        mtime_ns INTEGER NOT NULL,
        digest BLOB NOT NULL,
        ok INTEGER NOT NULL,
        volume TEXT NOT NULL,
        time REAL NOT NULL
    ) WITHOUT ROWID;
    CREATE TABLE outputs (
        name TEXT PRIMARY KEY,
        position INTEGER NOT NULL
    ) WITHOUT ROWID;
    """,
    """
    ALTER TABLE results ADD COLUMN task TEXT;
    ALTER TABLE results ADD COLUMN unfamiliar INTEGER;
    ALTER TABLE results ADD COLUMN taken TEXT;
    ALTER TABLE results ADD COLUMN region TEXT;
    ALTER TABLE results ADD COLUMN reused INTEGER;
    CREATE INDEX results_by_label ON results (label, time);
    CREATE INDEX results_by_source ON results (source_name, time);
    CREATE INDEX results_by_region ON results (region, time) WHERE region IS NOT NULL;
    CREATE INDEX results_by_confidence ON results (CAST(confidence * 10 AS INTEGER), time);
    CREATE TABLE events (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL,
        time REAL NOT NULL,
        source_name TEXT NOT NULL,
        region TEXT,
        before TEXT,
        label TEXT NOT NULL,
        source TEXT NOT NULL,
        confidence REAL,
        taken TEXT,
        result_id TEXT
    );
    CREATE INDEX events_by_time ON events (time);
    CREATE TABLE states (
        source_name TEXT NOT NULL,
        region TEXT NOT NULL,
        label TEXT,
        candidate TEXT,
        run INTEGER NOT NULL,
        PRIMARY KEY (source_name, region)
    ) WITHOUT ROWID;
    CREATE TABLE state_pictures (
        source_name TEXT NOT NULL,
        region TEXT NOT NULL,
        picture BLOB NOT NULL,
        PRIMARY KEY (source_name, region)
    );
    CREATE TABLE earlier_receipts (
        path BLOB NOT NULL,
        size INTEGER NOT NULL,
        mtime_ns INTEGER NOT NULL,
        digest BLOB NOT NULL,
        ok INTEGER NOT NULL,
        volume TEXT NOT NULL,
        time REAL NOT NULL,
        PRIMARY KEY (path, size, mtime_ns)
    ) WITHOUT ROWID;
    CREATE TABLE notes (
        name TEXT PRIMARY KEY,
        value TEXT NOT NULL
    ) WITHOUT ROWID;
    """,
    # An index by region or label has a page for each value that every commit writes again. So
    # the filters go by keys, which say what occurs in each span of 64 seconds. They gather at the
    # end of new_keys, and move to the indexed table together, once in 20 spans. A value that
    # is new goes there at once, so that the indexes list every value.
    """
    DROP INDEX results_by_label;
    DROP INDEX results_by_source;
    DROP INDEX results_by_region;
    DROP INDEX results_by_confidence;
    CREATE TABLE result_keys (
        span INTEGER, source_name TEXT, region TEXT, label TEXT, tenth INTEGER,
        PRIMARY KEY (span, source_name, region, label, tenth)
    ) WITHOUT ROWID;
    CREATE INDEX keys_by_label ON result_keys (label, span);
    CREATE INDEX keys_by_source_name ON result_keys (source_name, span);
    CREATE INDEX keys_by_region ON result_keys (region, span);
    CREATE INDEX keys_by_tenth ON result_keys (tenth, span);
    CREATE TABLE new_keys (
        span INTEGER, source_name TEXT, region TEXT, label TEXT, tenth INTEGER,
        PRIMARY KEY (span, source_name, region, label, tenth)
    ) WITHOUT ROWID;
    INSERT OR IGNORE INTO result_keys
        SELECT CAST(time AS INTEGER) / 64, source_name, ifnull(region, ''), ifnull(label, ''),
            ifnull(CAST(confidence * 10 AS INTEGER), -1)
        FROM results;
    CREATE TRIGGER note_key AFTER INSERT ON results BEGIN
        INSERT OR IGNORE INTO new_keys VALUES (
            CAST(NEW.time AS INTEGER) / 64, NEW.source_name, ifnull(NEW.region, ''),
            ifnull(NEW.label, ''), ifnull(CAST(NEW.confidence * 10 AS INTEGER), -1)
        );
    END;
    CREATE TRIGGER index_new_value AFTER INSERT ON new_keys
    WHEN NOT EXISTS (SELECT 1 FROM result_keys WHERE label = NEW.label)
        OR NOT EXISTS (SELECT 1 FROM result_keys WHERE region = NEW.region)
        OR NOT EXISTS (SELECT 1 FROM result_keys WHERE source_name = NEW.source_name) BEGIN
        INSERT OR IGNORE INTO result_keys
        VALUES (NEW.span, NEW.source_name, NEW.region, NEW.label, NEW.tenth);
    END;
    CREATE TRIGGER index_keys AFTER INSERT ON new_keys
    WHEN (SELECT max(span) FROM new_keys) - (SELECT min(span) FROM new_keys) >= 20 BEGIN
        INSERT OR IGNORE INTO result_keys SELECT * FROM new_keys;
        DELETE FROM new_keys;
    END;
    ALTER TABLE events ADD COLUMN cause TEXT;
    """,
    photo_tables.MIGRATION,
    # A visit's results all have sequence numbers above its after_result, so they need no index.
    # It has pictures for as long as it waits for its event.
    """
    ALTER TABLE results ADD COLUMN visit TEXT;
    ALTER TABLE results ADD COLUMN visit_label TEXT;
    ALTER TABLE events ADD COLUMN visit TEXT;
    CREATE TABLE visits (
        id TEXT NOT NULL,
        camera TEXT NOT NULL,
        start REAL NOT NULL,
        end REAL NOT NULL,
        tally TEXT NOT NULL,
        announced TEXT,
        pictures TEXT,
        after_result INTEGER NOT NULL,
        time REAL NOT NULL,
        PRIMARY KEY (id, camera)
    );
    CREATE INDEX visits_by_camera ON visits (camera, start);
    CREATE INDEX visits_by_time ON visits (time);
    CREATE INDEX open_visits ON visits (id) WHERE pictures IS NOT NULL;
    """,
    # Alerts, and the timeline that store/timeline.py describes. Its source and region are ids.
    """
    ALTER TABLE events ADD COLUMN alert TEXT;
    ALTER TABLE events ADD COLUMN state TEXT;
    ALTER TABLE events ADD COLUMN since TEXT;
    CREATE TABLE runs (
        sequence INTEGER PRIMARY KEY,
        id INTEGER NOT NULL UNIQUE,
        start REAL NOT NULL,
        end REAL NOT NULL,
        steady_end REAL NOT NULL,
        boot TEXT NOT NULL,
        is_over INTEGER NOT NULL,
        last_period INTEGER NOT NULL
    );
    CREATE TABLE steps (
        source TEXT NOT NULL,
        region TEXT NOT NULL,
        time REAL NOT NULL,
        run INTEGER NOT NULL,
        state TEXT,
        class_id TEXT,
        is_change INTEGER NOT NULL
    );
    CREATE INDEX steps_by_view ON steps (source, region, time);
    CREATE TABLE durations (
        source TEXT NOT NULL,
        region TEXT NOT NULL,
        value TEXT NOT NULL,
        PRIMARY KEY (source, region)
    );
    """,
    # Places and numbers, as records/findings.py writes them.
    """
    ALTER TABLE results ADD COLUMN findings TEXT;
    ALTER TABLE events ADD COLUMN findings TEXT;
    """,
    # What each name stood for, as records/names.py describes.
    """
    CREATE TABLE namings (
        kind TEXT NOT NULL,
        scope TEXT NOT NULL,
        id TEXT NOT NULL,
        name TEXT NOT NULL,
        after_result INTEGER NOT NULL,
        after_event INTEGER NOT NULL
    );
    """,
    # A reading's label is its value. Those stay out of the keys, which would list every number.
    """
    DROP TRIGGER note_key;
    CREATE TRIGGER note_key AFTER INSERT ON results BEGIN
        INSERT OR IGNORE INTO new_keys VALUES (
            CAST(NEW.time AS INTEGER) / 64, NEW.source_name, ifnull(NEW.region, ''),
            CASE WHEN json_extract(NEW.findings, '$.value') IS NULL
                THEN ifnull(NEW.label, '') ELSE '' END,
            ifnull(CAST(NEW.confidence * 10 AS INTEGER), -1)
        );
    END;
    """,
    # How far a visit reaches before and after its event's photo, and whether a later event of the
    # same visit has taken this one's place.
    """
    ALTER TABLE events ADD COLUMN visit_before_s REAL;
    ALTER TABLE events ADD COLUMN visit_after_s REAL;
    ALTER TABLE events ADD COLUMN is_replaced INTEGER NOT NULL DEFAULT 0;
    CREATE INDEX events_by_visit ON events (visit) WHERE visit IS NOT NULL;
    UPDATE events SET
        visit_before_s = taken_at - (SELECT min(start) FROM visits WHERE id = visit),
        visit_after_s = (SELECT max(end) FROM visits WHERE id = visit) - taken_at,
        is_replaced = EXISTS (
            SELECT 1 FROM events later WHERE later.visit = events.visit
            AND later.region IS events.region AND later.sequence > events.sequence
        )
    WHERE visit IS NOT NULL;
    CREATE INDEX events_by_length ON events (visit_before_s + visit_after_s)
        WHERE visit IS NOT NULL;
    """,
)


def code_for(error: Exception) -> str | None:
    """The code of the StoreError that one of SQLite's failures becomes."""
    number = getattr(error, "sqlite_errorcode", 0) & 0xFF  # the higher bits tell only the variant
    if number in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return "locked"
    # Failures that are not about the file's content have a subclass of their own.
    return "damaged" if type(error) is sqlite3.DatabaseError else None


@contextlib.contextmanager
def store_errors(state_dir: Path) -> Iterator[None]:
    """Turn SQLite's and the disk's failures into a StoreError with a remedy."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        cause, code = reason(error), code_for(error)
        if code == "locked":
            remedy = "close the program that holds it"
        elif code == "damaged":
            remedy = "restore it from a backup, or move it away to start afresh"
        else:
            remedy = "check that the disk has room and that state_dir is writable"
        raise StoreError(f"cannot use {state_dir / FILE} ({cause}); {remedy}", code=code) from None


def check_integrity(database: sqlite3.Connection) -> None:
    """Read every page. Raises sqlite3.DatabaseError."""
    if database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
        raise sqlite3.DatabaseError("database disk image is malformed")


def identity(state_dir: Path) -> tuple[int, int] | None:
    """Changes if the database is removed or replaced, which an open connection would not notice."""
    try:
        status = (state_dir / FILE).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _unwritable(state_dir: Path) -> Path | None:
    """The folder, or the first of the database's files, that is there and cannot be written."""
    paths = (state_dir, *(state_dir / f"{FILE}{ending}" for ending in ("", "-wal", "-shm")))
    # The log may appear or vanish between two looks, so the answer needs a third.
    barred = (path for path in paths if not os.access(path, os.W_OK) and os.access(path, os.F_OK))
    return next((path for path in barred if not os.access(path, os.W_OK)), None)


def open_for_writing(state_dir: Path) -> sqlite3.Connection:
    """Create or upgrade the database. Each commit is on the disk when it returns."""
    with store_errors(state_dir), contextlib.ExitStack() as on_failure:
        if path := _unwritable(state_dir):  # SQLite would open it for reading, without a word
            raise OSError(f"{path.name} is read-only")
        with _READING_UNWRITABLE:
            pass  # a query from before it became writable is over
        connection = sqlite3.connect(
            state_dir / FILE, timeout=_LOCK_PATIENCE_S, isolation_level=None
        )
        on_failure.callback(connection.close)
        version = _version(connection, state_dir)
        # A commit writes each page that it touches whole. An existing file keeps its own size.
        connection.execute("PRAGMA page_size = 1024")
        connection.execute("PRAGMA journal_mode = WAL")
        (page_bytes,) = connection.execute("PRAGMA page_size").fetchone()
        connection.execute(f"PRAGMA wal_autocheckpoint = {_LOG_BYTES // page_bytes}")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA cache_size = -512")
        connection.execute("PRAGMA secure_delete = FAST")  # Debian's writes zeros to freed pages
        connection.execute(f"PRAGMA journal_size_limit = {2 * _LOG_BYTES}")
        _upgrade(connection, version)
        connection.execute("PRAGMA temp_store = MEMORY")  # a trigger's journal stays off the disk
        on_failure.pop_all()
        return connection


def _upgrade(connection: sqlite3.Connection, version: int) -> None:
    """Months of results take minutes on a Pi, and systemd must not give up meanwhile."""
    if 0 < version < len(MIGRATIONS):
        log.info("upgrading %s, which takes a while if it is large", FILE)
    connection.set_progress_handler(_ask_for_time, _STEPS_BETWEEN_SIGNS_OF_LIFE)
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    connection.set_progress_handler(None, 0)


def _ask_for_time() -> None:
    systemd.notify("EXTEND_TIMEOUT_USEC=600000000")


def open_for_reading(state_dir: Path) -> sqlite3.Connection | None:
    """None if nothing has been stored yet. Works without the right to write to the folder."""
    path = state_dir.absolute() / FILE
    with store_errors(state_dir):
        try:
            path.stat()
        except FileNotFoundError:
            return None
        try:
            return _read_only(path, "mode=ro")
        except sqlite3.OperationalError as error:
            if code_for(error) == "locked" or path.with_name(f"{FILE}-wal").exists():
                raise
            return _read_only(path, "immutable=1")  # no log, so no writer, and none can be made


def _read_only(path: Path, option: str) -> sqlite3.Connection | None:
    with contextlib.ExitStack() as on_failure:
        connection = sqlite3.connect(f"{path.as_uri()}?{option}", timeout=2.0, uri=True)
        on_failure.callback(connection.close)
        if _version(connection, path.parent) == 0:
            return None
        connection.execute("PRAGMA cache_size = -512")
        on_failure.pop_all()
        return connection


def _version(connection: sqlite3.Connection, state_dir: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise NewerStoreError(
            f"{state_dir / FILE} has schema version {version}, from a newer amr2; upgrade amr2"
        )
    return version


class NewerStoreError(StoreError):
    """Waiting will not help."""


class Reading:
    """A read-only connection that opens once there is a database. It serves one thread."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._identity: tuple[int, int] | None = None
        self._connection: sqlite3.Connection | None = None
        self._needs_temporary_tables = False

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _later_rows(self, query: str, *arguments: object) -> list[Any]:
        """From a table that a database of version 1 lacks until the daemon has opened it."""
        return self._rows(query, *arguments) if self._rows("PRAGMA user_version") > [(1,)] else []

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        if (current := identity(self._state_dir)) != self._identity:
            self.close()
            self._identity = current
        if not (self._connection or self._needs_temporary_tables):
            with _READING_UNWRITABLE:
                if _unwritable(self._state_dir):
                    with contextlib.closing(self):
                        return self._query(query, arguments)
        return self._query(query, arguments)

    def _query(self, query: str, arguments: tuple[object, ...]) -> list[Any]:
        try:
            self._connection = self._connection or open_for_reading(self._state_dir)
            with store_errors(self._state_dir):
                return (
                    self._connection.execute(query, arguments).fetchall()
                    if self._connection
                    else []
                )
        except StoreError:
            self.close()
            raise
