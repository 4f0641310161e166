"""The container's entry point, as real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import requests

from amr2_edge.container import health
from amr2_edge.container.volume import Volume
from amr2_edge.health.status import Part
from amr2_edge.health.status_socket import Answer, answering
from amr2_models.loading import resolve
from harness.processes import PATIENCE_S, wait_for
from tests.support import set_up
from tests.support.broker import Broker, heard
from tests.support.container import Container


def test_it_starts_behind_a_token_reloads_and_stops(tmp_path, edge_models, photos):
    container = Container(tmp_path, edge_models)
    assert "does not answer" in container.check_health(status=1).stderr
    with set_up.answering(photos["coffee"]) as camera, container.start() as daemon:
        assert requests.get(container.url, timeout=PATIENCE_S).status_code == 401
        assert container.run("token").stdout == f"{container.token}\n"
        assert "amr2-container token" in daemon.log and container.token not in daemon.log

        container.configure(sources=[{"type": "snapshot", "url": camera.url, "name": "yard"}])
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_until(container.results, "a result")
        status = json.loads(container.run("status", "--json").stdout)
        assert [part["name"] for part in status["parts"] if part["kind"] == "source"] == ["yard"]
        assert not [part for part in status["parts"] if part["kind"] in ("page", "configuration")]
        assert list((container.data / "cache/profiles").iterdir())

        container.configure(web={"port": 1})  # which the running daemon does not take up
        container.check_health()
        assert daemon.stop() == 0
    container.check_health(status=1)


def test_health_follows_the_loop_and_nothing_else(tmp_path):
    volume, parts = Volume(tmp_path), [Part(kind="source", name="yard", problem="it is away")]
    volume.state.mkdir()
    with answering(volume.state, lambda: Answer(parts=parts)):
        assert health.problem(volume) is None
        parts.append(Part(kind="daemon", name="daemon", problem="its loop has made no progress"))
        assert health.problem(volume) == "its loop has made no progress"


def test_the_health_check_imports_no_library():
    code = "import sys, amr2_edge.container.health; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pydantic", "numpy", "requests", "typer"} & set(modules)


def test_a_server_gets_its_own_token_and_never_the_pages(tmp_path, edge_models):
    container = Container(tmp_path, edge_models)
    for own, expected in (("", None), ("its-own", "Bearer its-own")):
        with set_up.answering(b"", 401) as server:
            env = {"AMR2_SERVER_URL": server.url, "AMR2_SERVER_TOKEN": own}
            with container.start(AMR2_TOKEN="of-the-page", **env) as daemon:
                daemon.wait_for_log("AMR2_SERVER_TOKEN")
                assert [each["address"] for each in set_up.entries(container)] == [server.url]
            assert {each.login for each in server.requests} == {expected}
    assert not (container.data / "token").exists()


def test_a_container_that_is_made_anew_is_the_same_device(tmp_path, edge_models):
    broker = Broker(tmp_path)
    output = {key: value for key, value in broker.output().items() if key != "topic"}
    container = Container(tmp_path, edge_models, outputs=[output])
    with broker.running() as client:
        for starts, name in enumerate(("3f2a9c", "b81e07"), 1):
            with container.start(TEST_HOST_NAME=f"host{name}"):
                wait_for(lambda n=starts: len(heard(client, "amr2/.*/daemon")) >= n)
    (topic,) = {topic for topic, _ in client.heard if topic.endswith("/daemon")}
    assert topic.startswith("amr2/edge") and "host" not in topic


@pytest.fixture
def open_folder():
    """One that any user can reach, unlike pytest's."""
    with tempfile.TemporaryDirectory(prefix="amr2-container-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture
def for_any_user(open_folder, edge_models):
    """A container whose Python and models user 10001 can read."""
    if os.geteuid() != 0:
        pytest.skip("needs root")
    shutil.copytree(
        resolve(edge_models[0]).path.parent,
        open_folder / "image/models",
        ignore=lambda _, names: [name for name in names if name.startswith("resnet50")],
        copy_function=shutil.copyfile,
    )
    packages = [path for path in sys.path if path and not path.startswith(sys.base_prefix)]
    env = {"PYTHONPATH": os.pathsep.join(packages), "AMR2_CACHE_DIR": str(open_folder / "image")}
    for python in (sys.executable, "/usr/bin/python{}.{}".format(*sys.version_info)):
        code = "import os; os.setuid(10001); import sqlite3, numpy, amr2_edge.config"
        if Path(python).exists():
            tried = subprocess.run([python, "-c", code], env=env, capture_output=True, cwd="/")
            if tried.returncode == 0:
                command = [python, "-m", "amr2_edge.container"]
                container = Container(open_folder, edge_models, command)
                container.env |= env
                return container
    pytest.skip("needs a Python that other users may read")


def test_root_hands_the_volume_over_and_leaves_no_file_of_its_own(for_any_user, open_folder):
    container, outside = for_any_user, open_folder / "outside"
    data = container.data
    outside.mkdir()
    (outside / "file").touch()
    (data / "state").symlink_to("state-in-use")  # as Home Assistant restores it
    (data / "state-copy").mkdir()
    (data / "state-copy/restored").touch()
    (data / "state-copy/link").symlink_to(outside)
    (data / "options.json").write_text('{"period": 0.4}')
    for name in ("options.json", "edge.toml"):
        (data / name).chmod(0o600)
    with set_up.refusing() as port:
        away = {"SUPERVISOR_TOKEN": "sesame", "AMR2_SUPERVISOR_URL": f"http://127.0.0.1:{port}"}
        with container.start(AMR2_INGRESS_PEER="127.0.0.2", **away) as daemon:
            process = Path(f"/proc/{daemon.process.pid}")
            lines = dict(
                line.split(":", 1) for line in (process / "status").read_text().splitlines()
            )
            assert set(f"{lines['Uid']} {lines['Gid']}".split()) == {"10001"}
            assert "0" not in lines["Groups"].split()
            assert (process / "status").stat().st_uid == 10001
            assert json.loads(container.run("status", "--json").stdout)["period_s"] == 0.4
            container.run("before-backup")
            container.check_health()
            assert (data / "state-copy/restored").stat().st_uid == 10001
            container.run("after-backup")
            assert daemon.stop() == 0
    of_root = [path for path in (data, *data.rglob("*")) if path.lstat().st_uid != 10001]
    assert of_root == [data / "options.json"]
    assert {path.stat().st_uid for path in (outside, outside / "file")} == {0}


def test_another_user_needs_the_volume_and_root_leaves_it_theirs(for_any_user):
    container = for_any_user
    code = "import os, runpy; os.setgid(1234); os.setuid(1234); "
    code += "runpy.run_module('amr2_edge.container', run_name='__main__')"
    as_another = [container.command[0], "-c", code]
    assert "chown -R 1234:1234" in container.run(command=as_another, status=2).stderr
    (container.data / "state").mkdir()
    for path in (container.data, container.data / "state"):
        os.chown(path, 1234, 1234)
    assert container.run("token").stdout == container.run("token", command=as_another).stdout
    assert (container.data / "token").stat().st_uid == 1234
