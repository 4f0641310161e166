"""The tables by which results and events are found by the time at which their photo was taken.

A live frame was taken when it was stored, so it has no row here and costs nothing. A photo's row
has ``at``, in seconds since 1970. If ``is_clock``, that is the reading of a camera's clock, which
names no zone. It is then kept as though it were UTC, and each reader sees it in their own zone.

``photo_keys`` says which labels, sources, regions and tenths of confidence occur in each span of
1024 seconds. A camera that keeps filling a folder therefore seldom adds one.

These are parts of a migration, so what they do must not change once it is released.
"""

from amr2_edge.records.stamp import BELIEVED_YEARS

PHOTO_SPAN_S = 1024
PHOTOS_OF = {"results": "photo_results", "events": "photo_events"}
KEYS = {
    "label": "{0}.label",
    "region": "{0}.region",
    "source_name": "{0}.source_name",
    "tenth": "CAST({0}.confidence * 10 AS INTEGER)",
}


def _span(at: str) -> str:
    return f"((CAST({at} AS INTEGER) - ({at} < CAST({at} AS INTEGER))) >> 10)"


def _exif_time(taken: str) -> str:
    earliest, latest = BELIEVED_YEARS
    seconds = f"CAST(strftime('%s', {taken}) AS INTEGER)"
    return f"CASE WHEN {taken} >= '{earliest}' AND {taken} < '{latest}' THEN {seconds} END"


def _is_clock(taken: str) -> str:
    return f"({_exif_time(taken)} IS NOT NULL AND length({taken}) = 19)"


def _file_date(receipts: str) -> str:
    """A file that was written again later has a later receipt, which says nothing of this row."""
    return (
        f"(SELECT mtime_ns / 1e9 FROM {receipts} WHERE path = CAST(r.source AS BLOB) "
        "AND time <= r.time AND mtime_ns != 0 ORDER BY time DESC LIMIT 1)"
    )


def photos_from_before(table: str, is_version_1: bool = False, schema: str = "main") -> str:
    """Make one of ``PHOTOS_OF``, in one pass over the rows that were stored without it."""
    photos, taken = PHOTOS_OF[table], "NULL" if is_version_1 else "r.taken"
    receipts = ["receipts"] if is_version_1 else ["receipts", "earlier_receipts"]
    at = f"coalesce({_exif_time(taken)}, {', '.join(map(_file_date, receipts))})"
    return f"""
    CREATE TABLE {schema}.{photos} (
        sequence INTEGER PRIMARY KEY, is_clock INTEGER NOT NULL, at REAL NOT NULL
    );
    INSERT OR IGNORE INTO {photos} SELECT sequence, {_is_clock(taken)}, {at} FROM {table} r;
    CREATE INDEX {schema}.{photos}_by_time ON {photos} (is_clock, at);
    """


def _kept_in_step(table: str) -> str:
    photos, is_clock = PHOTOS_OF[table], _is_clock("NEW.taken")
    return f"""
    ALTER TABLE {table} ADD COLUMN taken_at REAL;
    CREATE TRIGGER note_{photos} AFTER INSERT ON {table} WHEN NEW.taken_at IS NOT NULL BEGIN
        INSERT INTO {photos} VALUES (
            NEW.sequence, {is_clock},
            CASE WHEN {is_clock} THEN {_exif_time("NEW.taken")} ELSE NEW.taken_at END
        );
    END;
    CREATE TRIGGER forget_{photos} AFTER DELETE ON {table} BEGIN
        DELETE FROM {photos} WHERE sequence = OLD.sequence;
    END;
    """


def _add_keys(photo: str, rows: str) -> str:
    """A NULL makes no key, since the statement ignores it."""
    return "".join(
        f"INSERT OR IGNORE INTO photo_keys SELECT {photo}.is_clock, {_span(f'{photo}.at')}, "
        f"'{name}', {value.format('r')} FROM {rows} r.sequence = {photo}.sequence;"
        for name, value in KEYS.items()
    )


MIGRATION = f"""
    {photos_from_before("results")} {_kept_in_step("results")}
    {photos_from_before("events")} {_kept_in_step("events")}
    CREATE TABLE photo_keys (
        is_clock INTEGER, span INTEGER, name TEXT, value, PRIMARY KEY (is_clock, span, name, value)
    ) WITHOUT ROWID;
    {_add_keys("p", "photo_results p CROSS JOIN results r ON")}
    CREATE UNIQUE INDEX photo_keys_by_value ON photo_keys (name, value, is_clock, span);
    CREATE TRIGGER note_photo_keys AFTER INSERT ON photo_results BEGIN
        {_add_keys("NEW", "results r WHERE")}
    END;
    CREATE TRIGGER forget_photo_keys AFTER DELETE ON photo_results WHEN NOT EXISTS (
        SELECT 1 FROM photo_results WHERE is_clock = OLD.is_clock
        AND at >= {_span("OLD.at")} * 1024 AND at < ({_span("OLD.at")} + 1) * 1024
    ) BEGIN
        DELETE FROM photo_keys WHERE is_clock = OLD.is_clock AND span = {_span("OLD.at")};
    END;
    CREATE TABLE live_sources (name TEXT PRIMARY KEY) WITHOUT ROWID;
    INSERT INTO live_sources SELECT DISTINCT source_name FROM results
        WHERE sequence NOT IN (SELECT sequence FROM photo_results);
    CREATE TRIGGER note_live_source AFTER INSERT ON results WHEN NEW.taken_at IS NULL BEGIN
        INSERT OR IGNORE INTO live_sources VALUES (NEW.source_name);
    END;
    """
