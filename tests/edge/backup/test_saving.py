"""A backup is whole and private, and has secrets only if they are asked for."""

import json
import os
import shutil
import sqlite3
import threading
import tomllib

import pytest

from amr2_edge.backup import saving
from amr2_edge.backup.restore import restore_by_command
from amr2_edge.config import load_config
from amr2_edge.container.configuration import Configuration
from amr2_edge.container.volume import Volume
from amr2_edge.store.examples import Examples
from harness.processes import amr2, is_locked
from tests.support.backups import (
    LAMPS,
    download,
    empty_site,
    lamp,
    members_of,
)
from tests.support.stepped import Stepped


def save(site, path, with_secrets=False):
    return saving.save_as(path, load_config(site.config), site.config, with_secrets)


def test_a_backup_is_private_and_never_takes_a_files_place(old, tmp_path):
    amr2("backup", path := tmp_path / "b.amr2", "--config", old.site.config)
    assert (list(tmp_path.iterdir()), path.stat().st_mode & 0o777) == ([path], 0o600)
    before = path.read_bytes()
    assert "exists already" in amr2("backup", path, "--config", old.site.config, status=2).stderr
    assert path.read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_no_secret_of_the_file_is_saved_unless_it_is_asked_for(tmp_path, encoding):
    text = """period = 1 # the old password was SECRET1
        state_dir = "state"
        [web]
        token = "SECRET2"
        [[servers]]
        url = "http://127.0.0.1:1"
        token_file = "token"
        [[sources]]
        type = "stream"
        url = "rtsp://SECRET3:SECRET4@127.0.0.1:1/stream1"
        options = { headers = "SECRET5", rtsp_transport = "tcp" }
        [[sources]]
        type = "snapshot"
        name = "Tür"
        url = 'http://127.0.0.1:1/snap.cgi?pwd=SECRET6'
        headers.X-Key = '''SECRET7'''
        [[outputs]]
        type = "mqtt"
        host = "127.0.0.1"
        "password" = "SECRET8"
    """.replace("\n", "\r\n")
    (config := tmp_path / "edge.toml").write_bytes(text.encode(encoding))
    (tmp_path / "token").write_text("SECRET9")
    (tmp_path / "state").mkdir()
    for name, with_secrets in (("plain", False), ("secret", True)):
        saving.save_as(tmp_path / f"{name}.amr2", load_config(config), config, with_secrets)
        restore_by_command(tmp_path / f"{name}.amr2", tmp_path / name / "edge.toml")
    members = members_of(tmp_path / "plain.amr2")
    assert not [name for name, data in members.items() if b"SECRET" in data.replace(b"\0", b"")]
    assert {each["place"] for each in json.loads(members["state/identity.json"])["sources"]} == {""}
    plain, secret = (load_config(tmp_path / name / "edge.toml") for name in ("plain", "secret"))
    assert (plain.sources, plain.servers, plain.outputs) == ((), (), ())
    assert len(plain.web.required_token()) == 48
    original = load_config(config)
    assert (secret.sources, secret.web) == (original.sources, original.web)
    assert secret.servers[0].find_token() == "SECRET9"


def test_with_secrets_the_files_own_text_comes_back(tmp_path):
    text = '# mine\nperiod = 1\nstate_dir = "state"\n[[sources]]\ntype = "folder"\npath = "in"\n'
    (config := tmp_path / "edge.toml").write_text(text)
    (tmp_path / "state").mkdir()
    saving.save_as(tmp_path / "b.amr2", load_config(config), config, with_secrets=True)
    restore_by_command(tmp_path / "b.amr2", tmp_path / "new" / "edge.toml")
    assert (tmp_path / "new" / "edge.toml").read_text() == text


def test_the_container_keeps_the_way_to_its_page(old, tmp_path, monkeypatch):
    (volume := tmp_path / "data").mkdir()
    container = Configuration.take_from_environment(Volume(volume))
    monkeypatch.setattr("amr2_edge.config._readers", {str(volume / "edge.toml"): container.read})
    restore_by_command(old.secret, volume / "edge.toml")
    saving.save_as(tmp_path / "b.amr2", container.read(), volume / "edge.toml", with_secrets=False)
    assert container.read().web.required_token().encode() not in (tmp_path / "b.amr2").read_bytes()
    assert tomllib.loads((volume / "edge.toml").read_text())["web"] == {}
    assert [task.name for task in Examples(volume / "state").tasks()] == ["lamp"]


def test_a_backup_is_whole_while_the_user_labels_and_teaches(tmp_path, edge_models, monkeypatch):
    monkeypatch.setattr(saving, "_PAGES_AT_ONCE", 1)

    def work():
        for seed in range(10, 22):
            site.ask("POST", "/tasks/1/files", params={"label": "go"}, data=lamp("green", seed))
            site.teach(1)

    with Stepped(tmp_path, edge_models[:1]).start() as site:
        site.make_task("lamp", LAMPS, [site.draw("inbox", "left")])
        (user := threading.Thread(target=work)).start()
        during = [download(site) for _ in range(6)]
        user.join()
        counts = []
        for number, data in enumerate([*during, download(site)]):
            (path := tmp_path / f"{number}.amr2").write_bytes(data)
            restore_by_command(path, tmp_path / str(number) / "edge.toml")
            examples = Examples(tmp_path / str(number) / "state")
            assert set(examples.check()) == set(examples.task_files())
            counts.append(len(examples.labelled(examples.task(1))))
    assert counts == sorted(counts) and counts[-1] == 20


def test_saving_keeps_the_locks_that_its_process_holds(old, tmp_path):
    database = sqlite3.connect(path := old.site.state / "examples.db")
    try:
        database.execute("BEGIN IMMEDIATE")
        save(old.site, tmp_path / "b.amr2")
        assert is_locked(path)
    finally:
        database.close()


def test_a_lost_teaching_does_not_keep_the_examples_from_being_saved(old, tmp_path, edge_models):
    site = empty_site(tmp_path, edge_models)
    shutil.copytree(old.site.state, site.state)
    os.truncate(Examples(site.state).task_files()[0], 100)
    summary, (note,) = save(site, tmp_path / "b.amr2")
    assert "8 examples" in summary and "teach it again" in note
    assert restore_by_command(tmp_path / "b.amr2", tmp_path / "n" / "edge.toml").summary == summary
