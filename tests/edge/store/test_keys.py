"""The keys by which History filters: after an upgrade, under retention, and what they cost."""

import contextlib
import sqlite3
import time

import pytest

from amr2_edge.health.disk import bytes_written
from amr2_edge.store import writer as writer_module
from amr2_edge.store.database import FILE, MIGRATIONS
from amr2_edge.store.history import Filter, History
from amr2_edge.store.writer import Writer
from harness.history import fill, frame_at


def test_version_2_is_filtered_alike_before_and_after_its_upgrade(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / FILE)) as old:
        old.executescript("".join(MIGRATIONS[:2]) + "PRAGMA user_version = 2;")
        old.executemany(
            "INSERT INTO results (id, period, time, source_name, source, label, confidence, "
            "region, late, seen_by) VALUES (?, 1, ?, 'lot', 'x', ?, ?, ?, 0, '[]')",
            [
                (n, 31.5 * n, *[("a", 0.5, "r"), ("b", 1, None), [None] * 3][n % 3])
                for n in range(90)
            ],
        )
        old.commit()
    cases = {
        Filter(labels=("A",)): 87,
        Filter(regions=("r",), sources=("lot",)): 87,
        Filter(min_confidence=0.9): 88,
    }
    for _ in ("before", "after"):
        with contextlib.closing(History(tmp_path)) as history:
            for wanted, newest in cases.items():
                found = [int(result.id) for _, result in history.result_page(wanted, 99)]
                assert found == list(range(newest, -1, -3))
            assert [history.values(c) for c in ("label", "region")] == [["a", "b"], ["r"]]
        with contextlib.closing(Writer(tmp_path)) as writer:
            assert writer.connect().execute("SELECT count(*) FROM result_keys").fetchone()[0]


def test_keys_expire_with_their_results_and_values_still_in_use_stay(tmp_path):
    now, old = time.time(), frame_at(1e9)
    with contextlib.closing(Writer(tmp_path)) as writer:
        writer.commit([old, frame_at(now - 2000)._replace(results=old.results[:1])])
        writer.commit([frame_at(now)._replace(results=old.results[1:2])])
    with contextlib.closing(Writer(tmp_path, 1000)) as writer:
        writer.commit([frame_at(now)._replace(results=[])])
    with contextlib.closing(History(tmp_path)) as history:
        assert history.values("region") == ["bay 1"]
        assert len(history.result_page(Filter(regions=["bay 1"]), 9)) == 1


@pytest.mark.slow
def test_the_store_leaves_room_in_1200_bytes_a_result_while_it_deletes(tmp_path, monkeypatch):
    kept_s, seconds = 1400, 1400
    fill(tmp_path, 1e9, kept_s)
    before = bytes_written()
    with contextlib.closing(Writer(tmp_path, kept_s)) as writer:
        for start in range(0, seconds, 5):
            monkeypatch.setattr(writer_module, "expired_before", lambda *_, at=start: 1e9 + at)
            writer.commit([frame_at(1e9 + kept_s + start + n) for n in range(5)])
    if not before or bytes_written() == before:
        pytest.skip("the kernel does not count writes to this folder")
    assert (bytes_written() - before) / (40 * seconds) < 1000
