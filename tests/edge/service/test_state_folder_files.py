"""The state folder holds only what its register declares, and nothing is left there for ever."""

import subprocess
import sys
from functools import partial

from amr2_edge.outputs.home_assistant.held_file import held_path
from amr2_edge.setup.upkeep import NAME
from amr2_edge.store import register, sights
from amr2_shared import files
from harness.processes import PATIENCE_S
from tests.support import set_up
from tests.support.backups import LAMPS, download, empty_site, furnish, upload
from tests.support.broker import Broker
from tests.support.stepped import Stepped

KILLED_WRITER = """
import os, sys, pathlib
from amr2_shared.files import atomic_file
writers = [atomic_file(pathlib.Path(name)) for name in sys.argv[1:]]
for each in writers:
    os.write(each.__enter__().fileno(), b"password")
os.kill(os.getpid(), 9)
"""


def kill_while_writing(*paths):
    assert (
        subprocess.run([sys.executable, "-c", KILLED_WRITER, *paths], check=False).returncode == -9
    )


def drafts_in(folder):
    return [*folder.rglob(".*.part")]


def test_a_daemon_that_uses_its_features_leaves_only_files_of_the_register(tmp_path, small):
    expected = (
        *(register.IDENTITY, register.REGIONS, register.SET_UP, register.EXAMPLES, register.TASK),
        *(register.TASKS_IN_USE, register.RESULTS, register.PICTURE, register.PLACES),
        *(register.SIGHT, register.HELD, register.REFUSED, register.PORT, register.DESTINATION),
    )
    with (
        (broker := Broker(tmp_path)).running(),
        set_up.answering(LAMPS["stop"][0]) as place,
        set_up.answering(b"", 422) as refusing,
    ):
        outputs = [broker.output(), {"type": "webhook", "url": refusing.url}]
        sources = [{"type": "folder", "path": "inbox", "settle": 0.0, "after": "delete"}]
        sources += [{"type": "upload", "save_to": "saved"}]
        with Stepped(tmp_path, small, sources=sources, outputs=outputs).start() as site:
            furnish(site, place)
            site.label(LAMPS["go"][0])
            site.ask("POST", "/upload", 202, data=LAMPS["go"][1])
            download(site)
            for each in expected:
                site.step_until(partial(each.files, site.state), each.pattern)
    assert register.unknown_files(site.state) == []
    (site.state / "sight/notes.txt").touch()
    assert register.unknown_files(site.state) == ["sight/notes.txt"]


def test_a_file_that_is_declared_for_backups_arrives_in_a_restore(tmp_path, small, monkeypatch):
    monkeypatch.setattr(register, "ALL", [*register.ALL])
    saved, left = (
        register.Stored("new/*.json", None),
        register.Stored("left.json", "it is not needed"),
    )
    with empty_site(tmp_path / "old", small).start() as old:
        register.write(saved.path(old.state, "a"), b"[1]")
        register.write(left.path(old.state), b"[2]")
        backup = download(old)
    with empty_site(tmp_path / "new", small).start() as new:
        upload(new, backup)
    assert saved.path(new.state, "a").read_bytes() == b"[1]"
    assert not left.files(new.state)


def test_a_start_removes_the_drafts_that_a_kill_left_in_any_folder(tmp_path, small):
    site = empty_site(tmp_path, small)
    paths = [each.path(site.state, 1, 2) for each in register.ALL]
    kill_while_writing(*paths, register.SET_UP.path(site.state / register.LAST_GOOD))
    assert len(drafts_in(site.state)) == len(paths) + 1
    for name in (".backup-a1b2c3d4/state/set-up.json", ".a1b2c3d4/examples.db", ".personal/own"):
        register.write(site.state / name, b"x")
    with site.start():
        pass
    assert register.unknown_files(site.state) == [".personal/own"]


def test_elsewhere_a_later_process_removes_old_drafts_and_not_new_ones(tmp_path, monkeypatch):
    kill_while_writing(tmp_path / "new/a.task", tmp_path / "old/a.task")
    files.write_atomically(tmp_path / "new/b.task", b"")
    later = files.time.time() + files.ABANDONED_AFTER_S + 1
    monkeypatch.setattr(files.time, "time", lambda: later)
    files.write_atomically(tmp_path / "old/b.task", b"")
    assert [path.parent.name for path in drafts_in(tmp_path)] == ["new"]


def settle(site):
    site.step()
    assert site.daemon.worker.wait(PATIENCE_S, NAME)


def test_a_removed_camera_leaves_no_memory_of_its_scene(tmp_path, small):
    with set_up.answering(LAMPS["stop"][0]) as place, empty_site(tmp_path, small).start() as site:
        yard = furnish(site, place)
        site.step_until(lambda: len(register.SIGHT.files(site.state)) == 2, "both memories")
        set_up.remove(site, yard)
        site.step_until(lambda: not sights.path_of(site.state, yard).exists(), "it to be forgotten")
        settle(site)
        assert len(register.SIGHT.files(site.state)) == 1


def test_nothing_is_removed_while_the_set_up_cannot_be_read(tmp_path, small, caplog):
    site = empty_site(tmp_path, small)
    leftovers = [sights.path_of(site.state, "gone"), held_path(site.state, "gone")]
    for path in (*leftovers, register.SET_UP.path(site.state)):
        register.write(path, b"{")
    with site.start():
        settle(site)
        assert all(path.exists() for path in leftovers)
        register.SET_UP.path(site.state).unlink()
        site.step_until(lambda: not any(path.exists() for path in leftovers), "their removal")
    assert "gone.db is removed with the events in it" in caplog.text


def test_a_copy_that_cannot_be_written_is_shown_and_made_later(tmp_path, small):
    copy = register.REGIONS.path(tmp_path / "state" / register.LAST_GOOD)
    with Stepped(tmp_path, small).start() as site:
        site.draw("inbox", "first")
        settle(site)
        copy.unlink()
        copy.mkdir()  # no file can take its place
        site.draw("inbox", "second")
        settle(site)
        assert any(f"cannot write {copy}" in each for each in site.problems())
        copy.rmdir()
        site.step_until(lambda: not site.problems(), "the copy")
    assert copy.read_bytes() == register.REGIONS.path(site.state).read_bytes()
