"""The history in the order in which pictures were taken, against plain sorting and filtering."""

import contextlib
import random
import sqlite3
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from amr2_edge.moments import Window, moment_of, read_window
from amr2_edge.records.job import Result
from amr2_edge.store.by_taken import ByTaken
from amr2_edge.store.database import FILE, MIGRATIONS
from amr2_edge.store.history import Filter
from amr2_edge.store.writer import Writer
from harness.history import frame_at

PARIS = ZoneInfo("Europe/Paris")
NIGHT = datetime(2019, 3, 31, 0, 0)  # in which summer time begins
START = NIGHT.replace(tzinfo=PARIS).timestamp()


def entry(moment, results):
    return frame_at(moment)._replace(results=results)


def some_result(chance, number):
    """A live frame, or a photo with one of the three kinds of date. Many share a second."""
    name, seconds = chance.choice(["door", "clock", "offset", "file"]), chance.randrange(40) * 450
    taken = {
        "clock": (NIGHT + timedelta(seconds=seconds)).isoformat(),
        "offset": datetime.fromtimestamp(START + seconds, UTC).isoformat(),
    }
    return Result(
        *(f"{name}/{number}", 0, chance.choice(["elk", "Renard", "none"]), chance.random()),
        source_name=name,
        region=chance.choice([None, "x"]),
        taken=taken.get(name),
        taken_at=None if name == "door" else START + seconds,
    )


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """The history, and its rows with when each was taken and stored, oldest first."""
    folder, chance, rows, entries = tmp_path_factory.mktemp("mixed"), random.Random(1), [], []
    for stored in (START + 225 * n for n in range(80)):
        entries.append(entry(stored, [some_result(chance, len(rows) + n) for n in range(15)]))
        for result in entries[-1].results:
            taken = result.taken and moment_of(datetime.fromisoformat(result.taken), PARIS)
            rows.append((taken or result.taken_at or stored, len(rows), stored, result))
    with contextlib.closing(Writer(folder)) as writer:
        writer.commit(entries)
    with contextlib.closing(ByTaken(folder, PARIS)) as history:
        yield history, sorted(rows)


@pytest.mark.parametrize(
    "taken", [Window(), read_window("2019-03-31T01:00", "2019-03-31T02:30", zone=PARIS)]
)
@pytest.mark.parametrize(
    ("wanted", "passes"),
    [
        (Filter(), lambda r: True),
        (Filter(labels=["ELK", "renard"]), lambda r: r.label != "none"),
        (Filter(labels=["never"]), lambda r: False),
        (Filter(sources=["door", "clock", "clock"]), lambda r: r.source_name in ("door", "clock")),
        (Filter(["file"], ["x"]), lambda r: (r.source_name, r.region) == ("file", "x")),
        (Filter(min_confidence=0.35, max_confidence=0.6), lambda r: 0.35 <= r.confidence <= 0.6),
        (Filter(since=START + 4500, until=START + 9000), lambda r: True),
    ],
)
def test_pages_neither_skip_nor_repeat_a_row(mixed, wanted, passes, taken):
    history, rows = mixed
    found, before = [], None
    while page := history.taken_page("results", wanted, 23, before, taken):
        assert len(found) % 23 == 0, "only the last page may be short"
        found, before = found + [result.source for _, result in page], page[-1][0]
    assert found == [
        result.source
        for moment, _, stored, result in reversed(rows)
        if moment in taken and wanted.since <= stored < wanted.until and passes(result)
    ]


def test_all_of_it_can_be_read_oldest_first(mixed):
    history, rows = mixed
    found = history.in_order_taken("results", Window(), Window())
    assert [result.source for result in found] == [result.source for *_, result in rows]


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
def test_a_cameras_clock_reads_the_same_in_every_zone(mixed, zone):
    history, rows = mixed
    window = read_window("2019-03-31T01:00", "2019-03-31T01:00", zone=ZoneInfo(zone))
    with contextlib.closing(ByTaken(history._state_dir, ZoneInfo(zone))) as abroad:
        page = abroad.taken_page("results", Filter(["clock"]), 99, taken=window)
    assert len(page) == sum(r.taken == "2019-03-31T01:00:00" for *_, r in rows) > 0
    assert {result.taken_at for _, result in page} == {window.since}


def test_a_first_page_does_not_visit_every_row(tmp_path):
    """A card is imported while a camera runs, and only its oldest photos are rare."""

    def photo(number):
        name, sure = ("usual", 0.9) if number >= 30 else ("rare", 0.05)
        taken = (NIGHT + timedelta(seconds=60 * number)).isoformat()
        return Result("a", 0, name, sure, source_name=name, region=name, taken=taken, taken_at=1)

    live = Result("b", 0, "shut", 1, source_name="door")
    with contextlib.closing(Writer(tmp_path)) as writer:
        batches = [[live, *map(photo, range(n, n + 20))] for n in range(0, 10_000, 20)]
        writer.commit([entry(2e9 + 10 * n, batch) for n, batch in enumerate(batches)])
    rare, steps = ["rare"], []
    filters = [Filter(), Filter(rare), Filter(regions=rare), Filter(max_confidence=0.1)]
    filters.append(Filter(["door", "rare"], labels=["usual", "rare"]))
    with contextlib.closing(ByTaken(tmp_path)) as history:
        history.values("label")
        history._connection.set_progress_handler(lambda: steps.append(1), 100)
        for wanted in [*filters, Filter(labels=rare), Filter(labels=["usual"])]:
            for taken in (Window(), Window(until=START + 3 * 86_400)):
                steps.clear()
                assert len(history.taken_page("results", wanted, 20, taken=taken)) == 20
                assert 100 * len(steps) < 30_000, wanted  # a visit takes ten steps or more


def count(database, table):
    return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_a_live_camera_adds_nothing_to_the_tables_of_photos(tmp_path):
    with contextlib.closing(Writer(tmp_path)) as writer:
        writer.commit([frame_at(1e9), frame_at(1e9 + 1)])
        tables = ("results", "photo_results", "photo_keys", "live_sources")
        assert [count(writer.connect(), table) for table in tables] == [80, 0, 0, 1]


def test_retention_counts_from_the_import_and_leaves_nothing_behind(tmp_path):
    now, photo = time.time(), Result("new", 0, "elk", 1, source_name="card", taken_at=1e9)
    with contextlib.closing(Writer(tmp_path, 1000)) as writer:
        earlier = replace(photo, source="expired", label="fox", taken_at=now)
        writer.commit([entry(now - 2000, [earlier]), entry(now, [photo])])
        writer.commit([entry(now, [])])
        assert [count(writer.connect(), t) for t in ("photo_results", "photo_keys")] == [1, 3]
    with contextlib.closing(ByTaken(tmp_path)) as history:
        assert [r.source for _, r in history.taken_page("results", Filter(), 9)] == ["new"]


@pytest.mark.parametrize("version", [1, 2])
def test_rows_of_a_release_are_dated_before_and_after_the_upgrade(tmp_path, version):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as old:
        old.executescript("".join(MIGRATIONS[:version]) + f"PRAGMA user_version = {version};")
        old.executemany(
            "INSERT INTO results (id, period, time, source_name, source, label, late, seen_by) "
            "VALUES ('', 1, 2e9, 'card', ?, 'elk', 0, '[]')",
            [("live",), ("été.jpg",), ("exif.jpg",), ("written again.jpg",)],
        )
        old.executemany(
            "INSERT INTO receipts VALUES (?, 1, ?, '', 1, '', ?)",
            [("été.jpg".encode(), 10**18, 2e9), (b"written again.jpg", 10**17, 2e9 + 5)],
        )
        expected = [("été.jpg", 1e9), ("live", None), ("exif.jpg", None)]
        expected.append(("written again.jpg", None))
        if version == 2:
            old.execute("UPDATE results SET taken = ? WHERE sequence = 3", (NIGHT.isoformat(),))
            old.execute(
                "INSERT INTO events (id, time, source_name, label, source, taken) "
                "SELECT id, time, source_name, label, source, taken FROM results"
            )
            expected[1:3] = [("exif.jpg", START), ("live", None)]
        old.commit()
    for _ in ("before", "after"):
        with contextlib.closing(ByTaken(tmp_path, PARIS)) as history:
            for kind in ("results", "events")[:version]:
                found = history.in_order_taken(kind, Window(), Window())
                assert [(each.source, each.taken_at) for each in found] == expected
                page = history.taken_page(kind, Filter(labels=["elk"] * (version - 1)), 9)
                assert [(each.source, each.taken_at) for _, each in page] == expected[::-1]
        with contextlib.closing(Writer(tmp_path)) as writer:
            writer.connect()
