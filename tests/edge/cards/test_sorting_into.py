"""``--sort-into``, without any model."""

import errno
import os
import shutil

import pytest

from amr2_edge.cards.answers import labels_of_files
from amr2_edge.cards.names import folder_names
from amr2_edge.cards.sorting import check_target, sort_into
from amr2_edge.records.job import Result
from amr2_edge.sensors.visits import Judge, with_visits
from amr2_shared.errors import OutputError, UsageError
from tests.support.cards import HOUR, seen

FILES = {"100/A.JPG": b"one", "100/B.JPG": b"two", "101/A.JPG": b"six", "102/A.JPG": b"six"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.fixture
def card(tmp_path, monkeypatch):
    monkeypatch.setenv("AMR2_CACHE_DIR", str(tmp_path / "cache"))
    card = tmp_path / "card"
    for name, data in FILES.items():
        (card / name).parent.mkdir(parents=True, exist_ok=True)
        (card / name).write_bytes(data)
        os.utime(card / name, (1e9, 1e9))
    before = {path: path.stat().st_ctime_ns for path in card.rglob("*")}
    yield card
    assert contents(card) == FILES
    assert {path: path.stat().st_ctime_ns for path in card.rglob("*")} == before


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def sort(card, out):
    def run(*labels, link=False):
        given = {str(card / name): label for name, label in zip(FILES, labels, strict=False)}
        return sort_into(out, given, ["elk", "fox"], link)

    return run


def test_equal_names_get_a_copy_each_with_its_date_and_a_second_run_adds_none(sort, out):
    assert [sort("elk", None, "elk", "elk").new for _ in range(2)] == [4, 0]
    assert contents(out) == {
        "elk/A.JPG": b"one",
        "doubtful/B.JPG": b"two",
        "elk/A-101.JPG": b"six",
        "elk/A-102.JPG": b"six",
    }
    assert {path.stat().st_mtime for path in out.rglob("*.JPG")} == {1e9}


def test_no_file_is_overwritten(sort, out):
    (out / "elk").mkdir(parents=True)
    (out / "elk/A.JPG").write_bytes(b"own")
    (out / "elk/A-100.JPG").symlink_to(out / "gone")
    sort("elk")
    assert contents(out) == {"elk/A.JPG": b"own", "elk/A-100-2.JPG": b"one"}


def test_after_teaching_again_a_copy_moves_unless_the_user_has_moved_it(sort, out):
    sort(None, None)
    (out / "lynx").mkdir()
    (out / "doubtful/B.JPG").rename(out / "lynx/B.JPG")
    done = sort("elk", "fox")
    assert (done.new, done.moved, done.left_elsewhere) == (0, 1, 1)
    assert contents(out) == {"elk/A.JPG": b"one", "lynx/B.JPG": b"two"}


def test_links_are_made_on_request_and_become_copies_without_it(sort, card, out):
    assert [sort("elk", "fox", link=True).new for _ in range(2)] == [2, 0]
    assert (out / "elk/A.JPG").readlink() == card / "100/A.JPG"
    sort("elk", "elk")
    assert contents(out) == {"elk/A.JPG": b"one", "elk/B.JPG": b"two"}
    assert not any(path.is_symlink() for path in out.rglob("*"))


def test_a_full_disk_leaves_no_part_of_a_photo_and_the_next_run_goes_on(sort, out, monkeypatch):
    def fill_up(original, copy):
        copy.write(data := original.read())
        if data == b"two":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfileobj", fill_up)
        with pytest.raises(OutputError, match=r"after 1 of 2 files .*make room"):
            sort("elk", "fox")
    assert contents(out) == {"elk/A.JPG": b"one"}
    assert sort("elk", "fox").new == 1


def test_a_target_that_would_change_the_card_is_refused(card, tmp_path):
    (tmp_path / "alias").symlink_to(card)
    for target in (card, card / "sorted", tmp_path / "alias/new/sorted"):
        with pytest.raises(UsageError, match="name a folder outside"):
            check_target(target, [card])
    with pytest.raises(UsageError, match="name a folder outside"):
        check_target(tmp_path, [card], ["card"])
    with pytest.raises(UsageError, match="holds photos to be sorted"):
        sort_into(card, {str(card / "100/A.JPG"): "100"}, [])


def test_a_card_beside_the_label_folders_is_not_taken_for_one(card, tmp_path):
    (tmp_path / "loose").mkdir()
    (tmp_path / "loose/C.JPG").write_bytes(b"ten")
    assert sort_into(tmp_path, {str(tmp_path / "loose/C.JPG"): "elk"}, []).new == 1


def test_any_label_gets_a_folder_of_its_own_inside_the_target():
    labels = ["a/b", "a_b", "..", ".x", "Elk", "elk", "doubtful", "CON", "鹿", "é" * 200, "sp."]
    names = folder_names(labels)
    assert len({name.casefold() for name in names.values()}) == len(labels) + 1
    assert (names["a_b"], names["鹿"], names[None]) == ("a_b", "鹿", "doubtful")
    for name in names.values():
        assert "/" not in name
        assert name == name.strip(". ")
        assert 0 < len(name.encode()) < 255


def test_a_photo_goes_with_its_visit_and_a_doubtful_nothing_is_not_nothing():
    results = [seen(0), seen(1, elk=0.9), seen(HOUR, elk=0.3), seen(2 * HOUR)]
    results += [seen(3 * HOUR, offset=0), Result("card/clip.mp4", error="breaks off")]
    alone = labels_of_files(results, Judge())
    assert list(alone.values()) == ["nothing", "elk", None, "nothing", None]
    together = labels_of_files(with_visits(results, 60, Judge()), Judge())
    assert together == alone | {"card/0.jpg": "elk"}
