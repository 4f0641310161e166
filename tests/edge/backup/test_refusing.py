"""A restore is all or nothing, and overwrites nothing."""

import contextlib
import io
import json
import shutil
import signal
import sqlite3
import stat
import subprocess
import sys
import warnings
import zipfile

import pytest

from amr2_edge.backup.archive import BadBackupError
from amr2_edge.backup.restore import restore_by_command
from amr2_edge.store.examples import Examples
from amr2_shared.errors import UsageError
from tests.support import set_up
from tests.support.backups import empty_site, files_in, members_of, repack, sensors, upload


def with_members(change, **options):
    def spoil(path):
        change(members := members_of(path))
        repack(path, members, **options)

    return spoil


def with_member(name, data=b"x"):
    return with_members(lambda members: members.update({name: data}))


def with_json(name, change):
    def edit(members):
        change(value := json.loads(members[name]))
        members[name] = json.dumps(value).encode()

    return with_members(edit)


def with_entry(**values):
    return with_json("state/set-up.json", lambda it: it["entries"][0]["values"].update(values))


def with_sql(script):
    def edit(members):
        with contextlib.closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(members["state/examples.db"])
            database.executescript(script)
            members["state/examples.db"] = database.serialize()

    return with_members(edit)


def with_task(change):
    def edit(members):
        name = next(name for name in members if name.endswith(".task"))
        if (data := change(members.pop(name))) is not None:
            members[name] = data

    return with_members(edit)


def swollen(task):
    with zipfile.ZipFile(file := io.BytesIO(task), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(2**24))
    return file.getvalue()


def link():
    info = zipfile.ZipInfo("state/tasks/99.task")
    info.external_attr = (stat.S_IFLNK | 0o777) << 16
    return info


def twice(path):
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(path, "a") as archive:
        archive.writestr("state/regions.json", archive.read("state/regions.json"))


def with_other_content(path):
    members = members_of(path)
    members["state/regions.json"] = members["state/regions.json"].replace(b"left", b"loft")
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def with_a_task_in_a_region(drawn):
    next(iter(drawn["regions"].values()))[0]["task"] = "other.task"


def with_many_regions(drawn):
    drawn["regions"]["a"] = [{"name": str(n), "box": [0, 0, 1, 1]} for n in range(201)]


FAULTS = {
    "empty": (lambda path: path.write_bytes(b""), "cut short"),
    "truncated": (lambda path: path.write_bytes(path.read_bytes()[:-900]), "cut short"),
    "bit": (lambda p: p.write_bytes(p.read_bytes().replace(b"JFIF", b"JFIX", 1)), "checksum"),
    "checksum": (with_other_content, "state/regions.json does not match its checksum"),
    "newer": (with_members(len, version=2), "newer amr2; upgrade"),
    "unlisted": (with_members(len, members={}), "manifest"),
    "traversal": (with_member("state/../../escaped"), "which no backup has"),
    "absolute": (with_member("/state/regions.json"), "which no backup has"),
    "results": (with_member("state/results.db"), "which no backup has"),
    "link": (with_member(link(), b"../regions.json"), "is a link"),
    "duplicate": (twice, "twice"),
    "bomb": (with_members(len, compression=zipfile.ZIP_DEFLATED), "compressed"),
    "inner bomb": (with_task(swollen), ".task is damaged"),
    "huge text": (with_member("state/regions.json", bytes(2**23 + 1)), "too large"),
    "no ids": (with_members(lambda it: it.pop("state/identity.json")), "lacks state/identity"),
    "no database": (with_member("state/examples.db", b"x" * 5000), "examples.db is damaged"),
    "newer database": (with_sql("PRAGMA user_version = 99"), "newer amr2"),
    "trigger": (
        with_sql("CREATE TRIGGER t AFTER INSERT ON actions BEGIN DELETE FROM images; END"),
        "triggers or views",
    ),
    "view": (with_sql("CREATE VIEW dismissed AS SELECT 1"), "triggers or views"),
    "example": (with_sql("UPDATE images SET file = x'00' WHERE id = 1"), "an example is damaged"),
    "step": (with_sql("UPDATE actions SET value = '[1]' WHERE id = 2"), "examples.db is damaged"),
    "bad task": (with_task(lambda data: data[:-99]), ".task is damaged"),
    "lost task": (with_task(lambda _: None), "task files"),
    "bad heads": (with_member("learnt/page-1/heads-1.npz"), "learnt/page-1 is damaged"),
    "file key": (with_entry(save_to="frames"), "outside what the page may set up"),
    "file url": (with_entry(type="stream", url="file:///a"), "outside what the page may set up"),
    "region's task": (with_json("state/regions.json", with_a_task_in_a_region), "names a file"),
    "regions": (with_json("state/regions.json", with_many_regions), "more regions"),
    "newer set-up": (with_json("state/set-up.json", lambda it: it.update(version=9)), "newer"),
    "configuration": (
        with_json("file/configuration.json", lambda it: it["keys"].update(period=-1)),
        "period",
    ),
}


def spoilt(old, folder, fault):
    shutil.copy(old.secret, path := folder / "bad.amr2")
    FAULTS[fault][0](path)
    return path


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_archive_leaves_nothing_behind(old, tmp_path, fault):
    path = spoilt(old, tmp_path, fault)
    with pytest.raises(BadBackupError, match=FAULTS[fault][1]):
        restore_by_command(path, tmp_path / "new" / "edge.toml")
    assert list(tmp_path.iterdir()) == [path]


def test_the_page_refuses_them_too_and_then_takes_a_good_one(old, tmp_path, edge_models):
    with empty_site(tmp_path / "new", edge_models).start() as site:
        before = sensors(site), sorted(site.folder.rglob("*"))
        for fault in ("empty", "bit", "trigger", "file key", "region's task"):
            refusal = upload(site, spoilt(old, tmp_path, fault).read_bytes(), 400)
            assert FAULTS[fault][1] in refusal["error"]
        assert (sensors(site), sorted(site.folder.rglob("*"))) == before
        upload(site, old.secret.read_bytes())
        assert sensors(site) == old.sensors


def test_an_archive_chooses_no_place_outside_the_configurations_folder(old, tmp_path):
    shutil.copy(old.plain, path := tmp_path / "b.amr2")
    with_member("file/0.task", Examples(old.site.state).task_files()[0].read_bytes())(path)

    def aim(saved):
        saved["keys"] |= {"state_dir": "../state", "task": "../.profile"}
        saved["tasks"] = ["../.profile"]

    with_json("file/configuration.json", aim)(path)
    restore_by_command(path, tmp_path / "new" / "edge.toml")
    found = {
        str(each.relative_to(tmp_path)) for each in (*tmp_path.glob("*/*"), *tmp_path.glob("*"))
    }
    assert found == {"b.amr2", "new", "new/edge.toml", "new/state", "new/profile.task"}


@pytest.mark.parametrize("place", ["outside", "media/missing"])
def test_the_page_gets_no_folder_that_it_could_not_have_chosen(old, tmp_path, edge_models, place):
    def aim(stored):
        stored["entries"][0]["values"] = {"type": "folder", "name": "yard", "path": str(folder)}

    folder = tmp_path / place
    shutil.copy(old.secret, path := tmp_path / "b.amr2")
    with_json("state/set-up.json", aim)(path)
    with empty_site(tmp_path, edge_models, web={"port": 0, "folder_roots": ["media"]}).start() as s:
        (note,) = upload(s, path.read_bytes())["notes"]
        s.step()
        assert "'yard': It is not in use" in note
        assert (list(s.daemon.setup.watching), folder.exists()) == (["porch"], False)


def test_an_installation_with_work_of_its_own_is_left_alone(old, tmp_path, edge_models):
    with empty_site(tmp_path, edge_models, sources=[{"type": "upload"}]).start() as site:
        with pytest.raises(UsageError, match="a daemon is running"):
            restore_by_command(old.plain, site.config)
        key = site.ask("POST", "/restore")["key"]
        site.ask("PUT", f"/restore/{key}/5", 409, data=b"a gap")
        site.ask("PUT", f"/restore/{key}/0", data=old.plain.read_bytes())
        site.draw("upload", "mine")
        assert "its own regions" in site.ask("POST", f"/restore/{key}", 409)["error"]
        set_up.add_camera(site, old.place)
        assert "its own sources and regions" in site.ask("POST", "/restore", 409)["error"]
    before = files_in(tmp_path)
    with pytest.raises(UsageError, match="or name a new state_dir"):
        restore_by_command(old.plain, site.config)
    assert files_in(tmp_path) == before


def test_the_file_can_switch_the_pages_restore_off(tmp_path, edge_models):
    with empty_site(tmp_path, edge_models, web={"port": 0, "setup": False}).start() as site:
        for method, path in (("POST", ""), ("PUT", "/a/0"), ("POST", "/a")):
            assert "setup = false" in site.ask(method, f"/restore{path}", 403)["error"]
        site.ask("POST", "/backup")


def test_a_disk_without_room_is_found_before_the_upload(tmp_path, edge_models):
    with empty_site(tmp_path, edge_models).start() as site:
        size = shutil.disk_usage(tmp_path).total
        assert "make room" in site.ask("POST", "/restore", 503, params={"size": size})["error"]


KILLED = """
import os, sys
from pathlib import Path
from amr2_edge.backup.restore import restore_by_command
archive, config, moment, left = *sys.argv[1:4], [int(sys.argv[4])]
def watch(event, arguments):
    if event == "os.rename" and any(moment in str(each) for each in arguments[:2]):
        left[0] -= 1
        if not left[0]:
            os.kill(os.getpid(), 9)
sys.addaudithook(watch)
restore_by_command(Path(archive), Path(config))
"""


@pytest.mark.parametrize(("rename", "is_restored"), [(1, False), (2, True), (4, True)])
def test_a_kill_leaves_all_of_it_or_nothing(old, tmp_path, edge_models, rename, is_restored):
    with empty_site(tmp_path, edge_models).start() as site:
        before = sensors(site)
    command = [sys.executable, "-c", KILLED, old.secret, site.config, "/.restored", str(rename)]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    with site.start():
        assert sensors(site) == (old.sensors if is_restored else before)
        assert len(site.ask("GET", "/tasks.json")) == is_restored
    assert not [*site.state.glob(".*.part"), *site.state.glob(".restored")]


def test_the_file_brings_no_more_entries_than_the_page_takes(old, tmp_path, edge_models):
    alerts = [{"name": f"a{n}", "source": "yard", "state": "go", "after": 1} for n in range(100)]
    shutil.copy(old.secret, path := tmp_path / "b.amr2")
    with_json("file/configuration.json", lambda it: it["keys"].update(alerts=alerts))(path)
    with empty_site(tmp_path, edge_models).start() as site:
        notes = upload(site, path.read_bytes())["notes"]
        assert "'a99' was not restored, because the page takes no more alerts." in notes
        assert len(set_up.entries(site, "alerts")) == 100
