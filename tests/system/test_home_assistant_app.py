"""The app, as a real process beside a stand-in for the Supervisor, and a real Mosquitto."""

import contextlib
import json
import os
import subprocess
import tarfile
import zipfile

import pytest
import requests

from amr2_edge.container.configuration import Configuration, offer_file
from amr2_edge.container.volume import Volume
from harness.processes import PATIENCE_S, wait_for
from harness.supervisor import INGRESS_PEER, Supervisor, back_up, ingress
from tests.support import set_up
from tests.support.broker import Broker, catch_up, heard
from tests.support.container import Container

CAMERAS = "/core/api/camera_proxy"


@pytest.fixture
def supervisor(photos):
    with Supervisor().running() as running:
        running.cameras["camera.garage"] = "Garage", lambda: photos["coffee"]
        yield running


@pytest.fixture
def app(tmp_path, edge_models, supervisor):
    container = Container(tmp_path, edge_models)
    container.env |= supervisor.environment_of_a_start()
    return container


def add_garage(app):
    (camera,) = app.ask("POST", "/setup/cameras", json={"system": "home-assistant"})["cameras"]
    set_up.add(app, "sources", **camera["values"], interval=0.1, skip_unchanged=False)


def own_broker(app):
    (found,) = (each for each in set_up.entries(app, "outputs") if each["from_home_assistant"])
    return found


def devices(broker):
    configs = [text for topic, text in broker.retained().items() if topic.endswith("/config")]
    return {json.loads(text)["device"]["name"] for text in configs}


def test_ingress_needs_no_token_and_nobody_else_passes_for_it(app, photos):
    app.configure(sources=[{"type": "upload"}])
    with app.start(), ingress(app.port) as (home, prefix), requests.Session() as browser:
        browser.get(home)
        page = browser.get(f"{home}{prefix}/", headers={"Authorization": "Basic b3RoZXI6b25l"})
        assert page.ok and "frame-ancestors 'self'" in page.headers["Content-Security-Policy"]

        large = photos["coffee"] + os.urandom(3 * 2**20)
        assert browser.post(f"{home}{prefix}/upload", large, headers={"Origin": home}).ok
        (result,) = wait_for(app.results)
        assert result.label == "espresso"
        picture = wait_for(lambda: browser.get(f"{home}{prefix}/thumbnails/{result.id}"))
        assert picture.content.startswith(b"\xff\xd8")

        for foreign in ({"Origin": "http://other.invalid"}, {"Sec-Fetch-Site": "cross-site"}):
            assert browser.post(f"{home}{prefix}/upload", large, headers=foreign).status_code == 403

        claims = dict.fromkeys(("X-Forwarded-For", "X-Real-IP", "Remote-Addr"), INGRESS_PEER)
        claims |= {"Forwarded": f"for={INGRESS_PEER}", "X-Ingress-Path": prefix}
        claims |= {"X-Hass-Source": "core.ingress", "X-Remote-User-Id": "0" * 32}
        claims["Authorization"] = f"Bearer {app.env['SUPERVISOR_TOKEN']}"
        for method, path in (("GET", "/"), ("GET", "/setup.json"), ("POST", "/setup/cameras")):
            reply = requests.request(method, app.url + path, headers=claims, timeout=PATIENCE_S)
            assert reply.status_code == 401
        assert app.ask("GET", "/setup.json")["is_app"]


def test_without_the_supervisor_ingress_is_nobody(app):
    with (
        app.start(SUPERVISOR_TOKEN=""),
        ingress(app.port) as (home, prefix),
        requests.Session() as browser,
    ):
        browser.get(home)
        assert "token" in browser.get(f"{home}{prefix}/setup.json").json()["error"]
        assert not app.ask("GET", "/setup.json")["is_app"]
        reply = app.ask("POST", "/setup/cameras", 400, json={"system": "home-assistant"})
        assert reply["field"] == "url"


def test_the_supervisors_token_goes_to_its_cameras_alone(app, supervisor, photos):
    with set_up.answering(photos["coffee"]) as other, app.start() as daemon:
        garage = f"{supervisor.url}{CAMERAS}/camera.garage"
        supervisor.cameras["camera.inward"] = "Inward", "/addons"
        supervisor.cameras["camera.outward"] = "Outward", other.url
        for name in ("inward", "outward"):
            url = garage.replace("garage", name)
            assert not set_up.try_out(app, "sources", type="snapshot", url=url)["works"]
        for url in (f"{garage}/../../config", f"{garage}%2F..", f"{garage}?a", supervisor.url):
            assert not set_up.try_out(app, "sources", type="snapshot", url=url)["works"]
        assert set_up.try_out(app, "sources", type="snapshot", url=garage)["works"]
        assert set_up.try_out(app, "sources", type="snapshot", url=other.url + CAMERAS)["works"]
        set_up.try_out(app, "servers", url=garage)
        for system, url in (("home-assistant", other.url), ("frigate", supervisor.url)):
            app.ask("POST", "/setup/cameras", 400, json={"system": system, "url": url})

        camera = set_up.add(
            app, "sources", type="snapshot", name="garage", url=garage, interval=0.1
        )
        daemon.wait_until(app.results, "a result")
        set_up.change(app, camera, send_secrets=True, url=f"{other.url}/moved")
        wait_for(lambda: any(each.path == "/moved" for each in other.requests))
        assert supervisor.token not in json.dumps(set_up.entries(app))
    assert {each.login for each in other.requests} == {None}
    assert {each.path for each in supervisor.asked if each.authorization} - {"/services/mqtt"} == {
        f"{CAMERAS}/camera.{name}" for name in ("garage", "inward", "outward")
    }
    assert not app.files_with(supervisor.token) and supervisor.token not in daemon.log


def test_a_supervisor_that_hangs_holds_up_neither_the_start_nor_the_end(app, supervisor):
    supervisor.answers.clear()
    with app.start() as daemon:
        wait_for(lambda: supervisor.asked)
        app.check_health()
        assert daemon.stop() == 0


def test_cameras_and_a_broker_that_come_later_are_found(app, supervisor, tmp_path):
    broker, supervisor.is_core_up = Broker(tmp_path), False
    with app.start() as daemon:
        wait_for(lambda: "Mosquitto" in (own_broker(app)["problem"] or ""))
        assert own_broker(app)["id"] is None and own_broker(app)["from_file"]
        refusal = app.ask("POST", "/setup/cameras", 400, json={"system": "home-assistant"})
        assert "may still be starting" in refusal["error"]
        supervisor.is_core_up = True
        add_garage(app)

        with broker.running() as client:
            supervisor.offer_broker(broker.port, "me", "hunter2")
            daemon.wait_until(lambda: heard(client, "amr2/.*/result"), "a result")
            wait_for(lambda: len(devices(broker)) == 1)
        users = tmp_path / "users"
        subprocess.run(["mosquitto_passwd", "-b", users, "addons", "another-one"], check=True)
        supervisor.offer_broker(broker.port, "addons", "another-one")
        with broker.running() as client:
            daemon.wait_until(lambda: heard(client, "amr2/.*/result"), "a result")
            wait_for(lambda: "u'addons'" in broker.log and not own_broker(app)["problem"])
    assert not app.files_with("another-one")


@pytest.mark.slow
@pytest.mark.parametrize("topic", [None, "amr2/shed"])
def test_the_same_broker_by_hand_doubles_nothing_and_can_go_again(app, supervisor, tmp_path, topic):
    broker = Broker(tmp_path)
    supervisor.offer_broker(broker.port, "me", "hunter2")

    def is_sent_once():
        catch_up(client)
        client.heard.clear()
        wait_for(lambda: len(heard(client, "amr2/.*/result")) >= 6)
        ids = [json.loads(each)["id"] for each in heard(client, "amr2/.*/result")]
        return len(set(ids)) == len(ids)

    def is_one_device_online(name):
        statuses = [text for own, text in broker.retained().items() if own.endswith("/status")]
        return devices(broker) == {name} and statuses == ["online"]

    with broker.running() as client, app.start():
        add_garage(app)
        (device,) = wait_for(lambda: devices(broker))
        by_hand = set_up.add(
            app, "outputs", name="mine", **broker.output(host="localhost", topic=topic)
        )
        wait_for(lambda: "'mine' does its work" in own_broker(app)["detail"])
        wait_for(lambda: is_one_device_online("amr2 shed" if topic else device))
        assert is_sent_once()

        set_up.remove(app, by_hand)
        wait_for(lambda: "comes from Home Assistant" in own_broker(app)["detail"])
        wait_for(lambda: is_one_device_online(device))
        assert is_sent_once()
        assert topic or "" not in heard(client, ".*/config")


@pytest.mark.parametrize("has_own", [True, False])
def test_another_broker_by_hand_gets_everything_too(app, supervisor, tmp_path, has_own):
    """If the Supervisor knows none, the user's is taken for Home Assistant's."""
    (tmp_path / "other").mkdir()
    own, other = Broker(tmp_path), Broker(tmp_path / "other")
    app.configure(outputs=[other.output()])
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(each.running()) for each in [other, own][: 1 + has_own]]
        if has_own:
            supervisor.offer_broker(own.port, "me", "hunter2")
        stack.enter_context(app.start())
        add_garage(app)
        wait_for(lambda: all(heard(client, "amr2/.*/result") for client in clients))
        wait_for(lambda: ("rests" in own_broker(app)["detail"]) != has_own)
        wait_for(lambda: not own_broker(app)["problem"])


@pytest.mark.slow
def test_commands_see_the_apps_set_up_and_a_backup_goes_through_ingress(
    app, supervisor, tmp_path, edge_models
):
    broker = Broker(tmp_path)
    supervisor.offer_broker(broker.port, "me", "hunter2")
    with broker.running(), requests.Session() as browser:
        with app.start(), ingress(app.port) as (home, prefix):
            add_garage(app)
            wait_for(app.results)
            checks = json.loads(app.run("doctor", "--json", status=None).stdout)["checks"]
            working = {each["subject"] for each in checks if each["verdict"] == "ok"}
            assert {"source Garage", "output Home Assistant's broker"} <= working
            assert "Garage" in app.run("states").stdout
            app.run("backup", tmp_path / "whole.amr2", "--with-secrets")
            with zipfile.ZipFile(tmp_path / "whole.amr2") as whole:
                assert not any(supervisor.token.encode() in whole.read(n) for n in whole.namelist())
            browser.get(home)
            key = browser.post(f"{home}{prefix}/backup").json()["key"]
            archive = browser.get(f"{home}{prefix}/backup/{key}").content

        (tmp_path / "new").mkdir()
        new = Container(tmp_path / "new", edge_models)
        with new.start(**supervisor.environment_of_a_start()), ingress(new.port) as (home, prefix):
            browser.get(home)
            key = browser.post(f"{home}{prefix}/restore").json()["key"]
            assert browser.put(f"{home}{prefix}/restore/{key}/0", archive).ok
            assert (reply := browser.post(f"{home}{prefix}/restore/{key}")).ok, reply.text
            assert wait_for(new.results)[0].source_name == "Garage"


@pytest.mark.slow
def test_the_sensors_go_on_during_home_assistants_backup_which_then_restores(
    app, supervisor, tmp_path, edge_models
):
    def go_on():
        if not counts:
            counts.append(len(app.results()))
            wait_for(lambda: len(app.results()) > counts[0] + 1)
            app.ask("PUT", "/setup/retention", json={"days": 9})
            app.check_health()

    counts = []
    with app.start():
        (camera,) = app.ask("POST", "/setup/cameras", json={"system": "home-assistant"})["cameras"]
        set_up.add(app, "sources", **camera["values"], interval=0.1, skip_unchanged=False)
        before = len(wait_for(app.results))
        back_up(app.data, tmp_path / "a.tar", lambda _, *words: app.run(*words), go_on)
        after = len(app.results())
        wait_for(lambda: len(app.results()) > after)
        parts = app.ask("GET", "/status.json")["parts"]
        assert [each for each in parts if each["problem"] and each["kind"] != "output"] == []

    (tmp_path / "new").mkdir()
    new = Container(tmp_path / "new", edge_models)
    with tarfile.open(tmp_path / "a.tar") as tar:
        tar.extractall(new.data, filter="tar")
    new.configure()
    with new.start(**supervisor.environment_of_a_start()):
        assert new.results()[:before] == app.results()[:before]
        assert new.ask("GET", "/setup.json")["retention"]["days"] == 30
        assert set_up.entries(new, "sources")[0]["name"] == "Garage"


def test_the_apps_users_can_reach_its_file(tmp_path, monkeypatch):
    (theirs := tmp_path / "config").mkdir()
    monkeypatch.setenv("AMR2_DATA", str(tmp_path))
    monkeypatch.setenv("AMR2_APP_CONFIG", str(theirs))
    monkeypatch.setenv("SUPERVISOR_TOKEN", "")
    assert Volume.find().config == tmp_path / "edge.toml"
    monkeypatch.setenv("SUPERVISOR_TOKEN", "unused")
    (tmp_path / "edge.toml").touch()
    offer_file(volume := Volume.find())
    assert (volume.config, list(theirs.iterdir())) == (tmp_path / "edge.toml", [])
    (tmp_path / "edge.toml").unlink()
    offer_file(volume)
    configuration = Configuration.take_from_environment(volume)
    assert len(configuration.read().outputs) == 1
    example = (theirs / "edge.toml").read_text().partition("#\n")[2].replace("# ", "")
    (theirs / "edge.toml").write_text(example)
    offer_file(volume)
    assert configuration.read().outputs[1].ca_file == theirs / "my-authority.pem"
