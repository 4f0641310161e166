"""The folder source with real files, real decoding and SQLite, on a clock that the test moves."""

import os
import shutil

import pytest

from amr2_edge.records.job import Result
from amr2_edge.sources.folder import source as folder_module
from amr2_shared.images import decode
from tests.support.folders import picture


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "BMP", "GIF", "TIFF", "AVIF"])
@pytest.mark.parametrize("first", [0, 3, 0.5, "preallocated"])
def test_a_file_written_in_parts_gives_one_right_result(watch, kind, first):
    folder, data = watch(), picture(100, kind)
    if first == "preallocated":
        start = data[: len(data) // 2 * (kind in ("JPEG", "PNG"))].ljust(len(data), b"\0")
    else:
        start = data[: int(len(data) * first) if first < 1 else first]
    folder.write("a.jpg", start)
    assert folder.periods(3) == []
    folder.write("a.jpg", data)
    assert folder.periods() == [("a.jpg", 100)]


def test_a_file_completed_while_its_first_half_waits_in_a_batch_gives_one_result(watch):
    folder, data = watch(), picture(100, "PNG")
    folder.write("a.png", data[:999])
    folder.look()
    folder.write("a.png", data[999:], "ab")
    assert folder.periods() == [("a.png", 100)]


@pytest.mark.parametrize("labelled_between", [True, False])
def test_closing_twice_touching_or_a_trailer_gives_no_second_result(watch, labelled_between):
    folder, data = watch(), picture(100)
    folder.write("a.jpg", data)
    outcomes = folder.period() if labelled_between else folder.look() or []
    for again in (data, data + b"\0" * 100):
        folder.write("a.jpg", again)
        os.utime(folder.inbox / "a.jpg", (len(again), len(again)))
        outcomes += folder.periods(3)
    folder.restart()
    assert outcomes + folder.periods(3) == [("a.jpg", 100)]


def test_an_upload_that_starts_over_before_its_result_gives_one(watch):
    folder, data = watch(), picture(100)
    for written in (data, data[:999], b"", data):
        folder.write("a.jpg", written)
        folder.look()
    assert folder.periods() == [("a.jpg", 100)]


def test_a_date_beyond_what_sqlite_holds_does_no_harm(watch):
    folder = watch(after="delete")
    folder.write("a.jpg", picture(100))
    os.utime(folder.inbox / "a.jpg", (0, 10.5e9))  # the year 2302
    assert folder.periods(3) == [("a.jpg", 100)]
    assert not any(folder.inbox.iterdir())


def test_a_file_that_never_completes_is_an_error_once_it_has_stood_still_for_the_grace(watch):
    folder, data = watch(grace=5), picture(100)
    for end in (200, 400, 600):
        folder.write("a.jpg", data[:end])
        assert folder.periods(4) == []
    assert folder.periods() == [("a.jpg", "error")]
    folder.restart()
    assert folder.periods() == []


def test_a_snapshot_rewritten_in_place_gives_a_result_for_each_version_seen(watch):
    folder = watch()
    for width in (100, 101, 102):
        folder.write("snapshot.jpg", picture(width))
        folder.look()
    assert folder.period() == [("snapshot.jpg", width) for width in (100, 101, 102)]
    folder.restart()
    folder.write("snapshot.jpg", picture(103))
    assert folder.periods(3) == [("snapshot.jpg", 103)]


def test_a_backlog_in_dated_subfolders_goes_oldest_first(watch):
    folder = watch()
    names = ["2026/12/02/b.jpg", "2026/12/01/z.jpg", "a.jpg"]
    for age, name in enumerate(names):
        folder.write(name, picture(100))
        os.utime(folder.inbox / name, (age, age))
    assert [name for name, _ in folder.periods(2)] == names


def test_litter_and_links_are_ignored_but_any_name_of_an_image_will_do(watch, tmp_path):
    folder, data = watch(), picture(100)
    odd = os.fsdecode(b"\xff\n\x1b[0m.JPG")
    for name in (
        "a.jpg.part",
        "b.tmp",
        "._c.jpg",
        "Thumbs.db",
        "d.mjpeg",
        "@eaDir/e.jpg",
        odd,
        "bare",
    ):
        folder.write(name, data)
    folder.write("clip.mp4", b"\0\0\0\x18ftypisom" + bytes(99))
    folder.write("notes.txt", b"hello")
    (tmp_path / "outside.jpg").write_bytes(data)
    os.mkfifo(folder.inbox / "pipe.jpg")
    links = {"lastsnap.jpg": odd, "loop": ".", "broken.jpg": "no", "linked.jpg": "../outside.jpg"}
    for link, target in links.items():
        (folder.inbox / link).symlink_to(target)
    assert sorted(folder.periods()) == [("bare", 100), ("linked.jpg", 100), (odd, 100)]
    (folder.inbox / "a.jpg.part").rename(folder.inbox / "a.jpg")
    assert folder.periods(2) == [("a.jpg", 100)]
    folder.restart()
    assert folder.periods(2) == []


def test_a_file_that_vanishes_is_labelled_if_held_and_else_dropped(watch, monkeypatch):
    folder, data = watch(), picture(100)
    monkeypatch.setattr(folder_module, "_MOST_HELD_BYTES", len(data))
    for name in ("a.jpg", "b.jpg"):
        folder.write(name, data)
        folder.look()
        (folder.inbox / name).unlink()
    assert folder.periods() == [("a.jpg", 100)]
    folder.write("b.jpg", data)
    assert folder.periods(2) == [("b.jpg", 100)]


@pytest.mark.parametrize("bare_mount_point", [True, False])
def test_a_folder_that_is_unmounted_and_returns_repeats_nothing(watch, tmp_path, bare_mount_point):
    folder = watch(retention_s=1e-6)
    folder.write("old.jpg", picture(100))
    assert folder.periods(2) == [("old.jpg", 100)]
    folder.inbox.rename(tmp_path / "disk")
    if bare_mount_point:
        folder.inbox.mkdir()
    assert folder.period(4000) + folder.period(4000) == []
    assert (folder.source.trouble.cause is None) == bare_mount_point
    (tmp_path / "disk/new.jpg").write_bytes(picture(101))
    (tmp_path / "disk").rename(folder.inbox)
    assert folder.periods() == [("new.jpg", 101)]
    assert folder.source.trouble.cause is None


def test_retention_forgets_files_that_are_gone_and_never_one_that_is_kept(watch):
    folder = watch(retention_s=1e-6)
    for name in ("gone.jpg", "kept.jpg"):
        folder.write(name, picture(100))
    folder.period()
    (folder.inbox / "gone.jpg").unlink()
    folder.period(4000)
    folder.restart()
    assert folder.periods(3) == []
    database = folder.writer.connect()
    assert database.execute("SELECT count(*) FROM results").fetchone() == (0,)
    assert database.execute("SELECT path FROM receipts").fetchall() == [(b"inbox/kept.jpg",)]


@pytest.mark.parametrize("crash", [False, True])
def test_files_are_deleted_only_once_their_result_is_stored(watch, crash):
    folder, data = watch(after="delete"), picture(100)
    folder.write("a.jpg", data)
    folder.write("bad.jpg", b"<html>this is not an image</html>")
    folder.look()
    folder.look()
    assert (folder.inbox / "a.jpg").exists()
    assert len(folder.period()) == 2
    if crash:
        folder.restart()
    folder.look()
    assert [path.name for path in folder.inbox.iterdir()] == ["bad.jpg"]
    folder.write("a.jpg", data)
    assert folder.periods(3) == [("a.jpg", 100)]


def test_moving_overwrites_nothing_and_spares_a_newer_version(watch):
    folder = watch(after="move", move_to="inbox/done")
    for width in (100, 101):
        folder.write("day/a.jpg", picture(width))
        assert folder.periods(3) == [("day/a.jpg", width)]
    folder.write("day/a.jpg", picture(102))
    folder.period()
    folder.write("day/a.jpg", picture(103))
    assert folder.periods(3) == [("day/a.jpg", 103)]
    moved = (folder.inbox / "done/day").iterdir()
    assert sorted(decode(path.read_bytes()).width for path in moved) == [100, 101, 103]


def test_a_large_backlog_is_offered_in_bounded_parts_and_marked_late(watch, monkeypatch):
    monkeypatch.setattr(folder_module, "_MOST_JOBS", 10)
    folder, data = watch(), picture(100)
    for number in range(25):
        folder.write(f"{number}.jpg", data)
    lateness = []
    for _ in range(3):
        folder.look()
        jobs = folder.source.take()
        lateness.append([job.late for job in jobs])
        for job in jobs:
            folder.source.on_stored(job, Result(job.source))
    assert lateness == [[False] * 10, [True] * 10, [True] * 5]


def test_a_scan_does_not_visit_every_finished_file_yet_finds_an_old_one_rewritten(
    watch, monkeypatch
):
    folder = watch()
    folder.write("0.jpg", picture(100))
    for number in range(1, 3000):
        shutil.copyfile(folder.inbox / "0.jpg", folder.inbox / f"{number}.jpg")
    assert len(folder.periods(5)) == 3000
    visits, lstat = [], os.lstat
    monkeypatch.setattr(os, "lstat", lambda path: visits.append(path) or lstat(path))
    folder.write("new.jpg", picture(101))
    assert folder.period() == [("new.jpg", 101)]
    assert len(visits) < 600
    folder.write("5.jpg", picture(102))
    assert folder.periods(25) == [("5.jpg", 102)]
