"""Home Assistant's backups, of an app that runs and of one that is stopped."""

import contextlib
import shutil
import sqlite3
import tarfile

import pytest

from amr2_edge.container import hot_backup
from amr2_edge.container.volume import Volume
from amr2_shared.errors import StoreError
from harness.supervisor import back_up

FILES = {"set-up.json": "secret", "pictures/a.jpeg": "a", "pictures/b.jpeg": "b", "held/x.db": "?"}


@pytest.fixture
def volume(tmp_path):
    volume = Volume(tmp_path / "data")
    for name, text in FILES.items():
        (volume.state / name).parent.mkdir(parents=True, exist_ok=True)
        (volume.state / name).write_text(text * 999)
    (volume.state / "set-up.json").chmod(0o600)
    return volume


def connect(volume):
    return contextlib.closing(sqlite3.connect(volume.state / "results.db", isolation_level=None))


def restored(archive):
    with tarfile.open(archive) as tar:
        tar.extractall(folder := archive.with_name("restored"), filter="tar")
    hot_backup.settle(volume := Volume(folder))
    return volume


def has_its_files(volume):
    assert not (volume.state.is_symlink() or volume.state_copy.exists())
    assert (volume.state / "set-up.json").stat().st_mode & 0o777 == 0o600
    return all((volume.state / name).read_text() == text * 999 for name, text in FILES.items())


def test_a_backup_is_of_one_moment_while_the_state_goes_on_changing(volume, tmp_path):
    def run_inside(_program, command):
        {"before-backup": hot_backup.begin, "after-backup": hot_backup.settle}[command](volume)

    def meanwhile():
        live.execute("INSERT INTO results VALUES ('later')")
        shutil.rmtree(volume.state / "pictures", ignore_errors=True)

    with connect(volume) as live:
        live.executescript("PRAGMA journal_mode = WAL; CREATE TABLE results AS SELECT 'in the log'")
        back_up(volume.folder, tmp_path / "a.tar", run_inside, meanwhile)
        live.execute("INSERT INTO results VALUES ('last')")
        with connect(volume) as reader:
            assert reader.execute("SELECT * FROM results").fetchall()[-2:] == [
                ("later",),
                ("last",),
            ]
    assert not (volume.state.is_symlink() or volume.state_copy.exists())
    new = restored(tmp_path / "a.tar")
    assert has_its_files(new)
    with connect(new) as reader:
        assert reader.execute("SELECT * FROM results").fetchall() == [("in the log",)]


def test_a_stopped_app_is_backed_up_whole(volume, tmp_path):
    hot_backup.begin(volume)
    hot_backup.settle(volume)
    back_up(volume.folder, tmp_path / "a.tar")
    assert has_its_files(restored(tmp_path / "a.tar"))


def test_a_power_cut_during_a_backup_keeps_the_newer_state(volume):
    hot_backup.begin(volume)
    (volume.state / "regions.json").write_text("newer")
    hot_backup.settle(volume)
    assert has_its_files(volume)
    assert (volume.state / "regions.json").read_text() == "newer"


@pytest.mark.parametrize("changes", [2, 99])
def test_a_set_up_that_changes_meanwhile_is_copied_again(volume, monkeypatch, changes):
    def copy_and_teach(file, target):
        copy_file(file, target)
        if file.name == "a.jpeg" and (number := next(numbers, None)):
            for task in tasks.iterdir():
                task.unlink()
            (tasks / f"{number}.task").touch()

    copy_file, numbers = hot_backup._copy_file, iter(range(1, changes + 1))
    (tasks := volume.state / "tasks").mkdir()
    monkeypatch.setattr(hot_backup, "_copy_file", copy_and_teach)
    if changes == 2:
        hot_backup.begin(volume)
        assert [each.name for each in (volume.state_copy / "tasks").iterdir()] == ["2.task"]
    else:
        with pytest.raises(StoreError, match="try again"):
            hot_backup.begin(volume)
        assert has_its_files(volume)
