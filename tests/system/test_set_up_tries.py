"""Trying what was typed before it is saved, and listing another system's cameras."""

import base64
import io
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from PIL import Image

from amr2_edge.web import tries
from harness.processes import PATIENCE_S, wait_for
from harness.web import serving
from tests.edge.sources.test_snapshots import tls_camera
from tests.support.broker import Broker
from tests.support.cameras import esp32_camera, mjpeg_camera, rtsp_camera
from tests.support.set_up import add, answering, entries, refusing, remove, try_out
from tests.support.stepped import Stepped, camera


@pytest.fixture(scope="module")
def running(tmp_path_factory, edge_models):
    folder = tmp_path_factory.mktemp("tries")
    with Stepped(folder, edge_models[:1], sources=[camera("porch")]).start() as site:
        yield site


@pytest.fixture
def site(running, monkeypatch):
    monkeypatch.setattr(tries, "PATIENCE_S", PATIENCE_S)
    return running


def size_of(tried):
    kind, _, data = tried["picture"].partition(",")
    assert (tried["works"], kind) == (True, "data:image/jpeg;base64")
    return Image.open(io.BytesIO(base64.b64decode(data))).size


def cameras(site, system, url, status=200, **more):
    return site.ask("POST", "/setup/cameras", status, json={"system": system, "url": url, **more})


def test_a_snapshot_shows_its_picture_or_says_why_not(site, photos):
    with answering(photos["cat"]) as place:
        assert min(size_of(try_out(site, "sources", type="snapshot", url=place.url))) <= 360
        for place.status, said in ((200, "no usable picture"), (401, "password"), (404, "404")):
            place.body = b"private words"
            tried = try_out(site, "sources", type="snapshot", url=place.url)
            assert (tried["works"], tried["picture"], tried["fingerprint"]) == (False, None, None)
            assert said in tried["message"]
            assert "private" not in tried["message"]
    with refusing() as port:
        tried = try_out(site, "sources", type="snapshot", url=f"http://127.0.0.1:{port}")
        assert "refused" in tried["message"]
    assert [each["name"] for each in entries(site)] == ["porch"]


def test_an_untrusted_certificate_is_offered_for_trust(site, tmp_path):
    with tls_camera(tmp_path) as own:
        tried = try_out(site, "sources", type="snapshot", url=own.url)
        assert (tried["fingerprint"], own.heard) == (own.fingerprint, [])
        assert "not trusted" in tried["message"]
        assert "=" not in tried["message"]
        made = add(site, "sources", type="snapshot", name="yard", url=own.url)
        site.step_until(lambda: "trust that certificate" in " ".join(site.problems()))
        remove(site, made)
        keys = {"type": "snapshot", "url": own.url, "fingerprint": tried["fingerprint"]}
        assert (try_out(site, "sources", **keys)["fingerprint"], len(own.heard)) == (None, 1)


@pytest.mark.parametrize("kind", [rtsp_camera, mjpeg_camera, esp32_camera])
def test_a_stream_shows_its_picture(site, photos, kind):
    with kind(photos["cat"]) as own:
        assert size_of(try_out(site, "sources", type="stream", url=own.url))


def test_a_streams_password_may_hold_any_character(site):
    def handle(request):
        logins.append(request.headers.get("Authorization"))
        request.reply(401, WWW_Authenticate='Basic realm="camera"')

    logins = []
    with serving(handle) as url:
        tried = try_out(site, "sources", type="stream", url=url, username="me", password="a@/:#% b")
    assert "password" in tried["message"]
    assert "Basic " + base64.b64encode(b"me:a@/:#% b").decode() in logins


def test_a_server_names_its_models_and_a_broker_judges_the_login(site, light_server, tmp_path):
    tried = try_out(site, "servers", url=light_server.url)
    assert (tried["works"], "offers" in tried["message"]) == (True, True)
    broker = Broker(tmp_path)
    with broker.running():
        assert try_out(site, "outputs", **broker.output())["works"]
        refused = try_out(site, "outputs", **broker.output(password="wrong"))
    assert (refused["works"], "user name and password" in refused["message"]) == (False, True)
    alert = {"source": "porch", "state": "unknown", "after": 1}
    assert try_out(site, "alerts", **alert)["works"]
    assert not try_out(site, "alerts", **alert, region="step")["works"]


def test_the_page_answers_while_tries_hang(site, photos, monkeypatch):
    def hang(request):
        asked.append(request.path)
        let_go.wait(PATIENCE_S)
        request.reply(200, photos["cat"])

    asked, let_go = [], threading.Event()
    with serving(hang) as url, ThreadPoolExecutor(2) as pages:
        monkeypatch.setattr(tries, "_SERVER_LIMIT_S", PATIENCE_S)
        try:
            waiting = [pages.submit(try_out, site, "servers", url=url) for _ in range(2)]
            wait_for(lambda: len(asked) == 2)
            assert "Try again" in try_out(site, "servers", 429, url=url)["error"]
            cameras(site, "frigate", url, 429)
            assert entries(site)
        finally:
            let_go.set()
        for each in waiting:
            each.result()
        let_go.clear()
        monkeypatch.setattr(tries, "PATIENCE_S", 0.05)
        try:
            assert try_out(site, "servers", url=url)["message"] == tries.SILENT
            assert cameras(site, "go2rtc", url, 400)["error"] == tries.SILENT
        finally:
            let_go.set()


STATES = [
    {"entity_id": "light.hall", "attributes": {}},
    {"entity_id": "camera.door", "attributes": {"friendly_name": "Door", "access_token": "hush"}},
]
SYSTEMS = {
    "home-assistant": (STATES, "/api/states", "Door", "/api/camera_proxy/camera.door"),
    "frigate": (
        {"cameras": {"drive": {"path": "rtsp://me:hush@camera"}}},
        *("/api/config", "drive", "/api/drive/latest.jpg"),
    ),
    "go2rtc": (
        {"a & b": {"url": "hush"}, "rtsp://me:hush@camera": {}},
        *("/api/streams", "a & b", "/api/frame.jpeg?src=a%20%26%20b"),
    ),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_another_systems_cameras_are_listed(site, system):
    answer, listing, title, path = SYSTEMS[system]
    with answering(json.dumps(answer).encode()) as place:
        found = cameras(site, system, place.url.removeprefix("http://"), token="t0ken")
        values = {"type": "snapshot", "name": title, "url": place.url + path}
        assert found == {"cameras": [{"title": title, "values": values}]}
        assert [(each.path, each.login) for each in place.requests] == [(listing, "Bearer t0ken")]
        for place.body in (b"<html>hush", b"5", b'["hush"]'):
            refused = cameras(site, system, place.url, 400, token="t0ken")
            assert (refused["field"], "hush" in refused["error"]) == ("url", False)
        place.status, place.requests = 401, []
        assert cameras(site, system, place.url, 400, token="wrong")["field"] == "token"
        assert len(place.requests) == 1
    with refusing() as port:
        away = cameras(site, system, f"127.0.0.1:{port}", 400, token="t0ken")
        assert "cannot be reached" in away["error"]


def test_home_assistant_is_not_asked_without_a_token(site):
    with answering(b"", 401) as place:
        assert cameras(site, "home-assistant", place.url, 400)["field"] == "token"
    assert place.requests == []
