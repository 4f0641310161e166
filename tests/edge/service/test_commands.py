"""An answer on demand, and pausing. The periods are so long that none passes in a test."""

import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import requests

from amr2_edge.config import load_config
from amr2_edge.daemon import Daemon
from amr2_edge.health.doctor import Doctor
from amr2_edge.service.asks import MOST_AT_ONCE
from amr2_shared.images import decode
from harness.processes import PATIENCE_S, wait_for
from harness.site import Site
from harness.web import serving
from tests.support.broker import Broker, catch_up, heard
from tests.support.cameras import encoded, replaying_camera
from tests.support.garage import REGIONS


@pytest.fixture
def camera(scene):
    """It counts its requests, and answers them while ``is_open`` is set."""
    own = SimpleNamespace(picture=scene.frame("cup"), requests=0, is_open=threading.Event())
    own.is_open.set()

    def handle(request):
        own.requests += 1
        own.is_open.wait(PATIENCE_S)
        request.reply(200 if own.picture else 500, own.picture or b"")

    with serving(handle) as own.url:
        yield own
        own.is_open.set()


class Station(Site):
    def __init__(self, folder, scene, source, **settings):
        scene.task.save(folder / "things.task")
        room = {"name": "room", "regions": REGIONS, "min_confidence": 0.0} | source
        settings = {"period": 3600, "task": "things.task", "workers": 1} | settings
        super().__init__(folder, scene.models, sources=[room], solver="native", **settings)

    @contextlib.contextmanager
    def running(self):
        self.daemon, ready = Daemon(load_config(self.config)), threading.Event()
        with ThreadPoolExecutor(1) as pool:
            loop = pool.submit(self.daemon.run, None, ready.set)
            try:
                wait_for(lambda: ready.is_set() or loop.done(), "the daemon")
                yield self
            finally:
                self.daemon.stop()
                loop.result()

    def post(self, path, status=200, data=None, **query):
        query = {"deadline": 60} | query
        reply = requests.post(self.daemon.page_url + path, data, params=query, timeout=PATIENCE_S)
        assert status in (None, reply.status_code), reply.text
        return reply.json() if status else reply

    def states(self):
        return [(each["state"], each["cause"]) for each in self.daemon.states()]


def snapshot(camera, **keys):
    return {"type": "snapshot", "url": camera.url} | keys


def test_a_camera_that_looks_only_when_asked_answers_for_this_moment(tmp_path, scene, camera):
    with Station(tmp_path, scene, snapshot(camera, only_when_asked=True)).running() as site:
        first = site.post("/ask", source="room")
        assert [(r["region"], r["label"]) for r in first] == [("left", "cup"), ("right", "launch")]
        camera.picture = scene.frame("launch", "cup")
        second = site.post("/ask")
        assert site.states() == [("launch", None), ("cup", None)]
        assert [result.as_json() for result in site.results()] == first + second
        assert camera.requests == 2

        camera.picture = None
        assert "HTTP 500" in site.post("/ask", 503)["error"]
        camera.picture = scene.frame("cup")
        assert site.post("/ask")[0]["label"] == "cup"


def test_a_stream_gives_its_picture_between_two_that_are_due(tmp_path, scene):
    packets = encoded([decode(scene.frame("cup"))] * 50)
    with replaying_camera(packets) as stream:
        source = {"type": "stream", "url": stream, "interval": 3600}
        with Station(tmp_path, scene, source).running() as site:
            assert [site.post("/ask")[0]["label"] for _ in range(2)] == ["cup", "cup"]


def test_an_image_in_the_body_serves_any_source_and_bad_requests_say_why(tmp_path, scene):
    with Station(tmp_path, scene, {"type": "folder", "path": "inbox"}).running() as site:
        answers = site.post("/ask", data=scene.frame("launch", "cup"))
        assert [each["label"] for each in answers] == ["launch", "cup"]
        assert "send an image as the body" in site.post("/ask", 400)["error"]
        assert "no source 'rom'" in site.post("/ask", 404, source="rom")["error"]
        site.post("/ask", 400, data=scene.frame("cup")[:900])
        for deadline in ("soon", 0, 61, "nan"):
            assert "deadline" in site.post("/ask", 400, deadline=deadline)["error"]
        assert [result.id for result in site.results()] == [each["id"] for each in answers]


def test_too_many_at_once_are_turned_away(tmp_path, scene, camera):
    camera.is_open.clear()
    site = Station(tmp_path, scene, snapshot(camera, only_when_asked=True, timeout=60))
    with site.running(), ThreadPoolExecutor(MOST_AT_ONCE + 1) as pool:
        asks = [pool.submit(site.post, "/ask", None) for _ in range(MOST_AT_ONCE + 1)]
        (refused,) = wait_for(lambda: [each.result() for each in asks if each.done()], "a refusal")
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
        camera.is_open.set()
        assert sorted(each.result().status_code for each in asks) == [200] * MOST_AT_ONCE + [429]


def test_a_paused_camera_is_not_contacted_even_after_a_restart(tmp_path, scene, camera):
    site = Station(tmp_path, scene, snapshot(camera, interval=0.1, confirm=1))
    with site.running():
        site.post("/ask")
        source = site.daemon.sources["room"]
        for _ in range(2):
            assert site.post("/pause") == {"source_name": "room", "paused": True}
        wait_for(lambda: site.states() == [("unknown", "paused")] * 2, "the states")
        wait_for(lambda: not source._thread.is_alive(), "the camera to be let go")
        before = camera.requests
        assert "resume it first" in site.post("/ask", 409)["error"]
        assert [part.problem for part in site.daemon.vitals()[1] if part.problem] == []
    assert (site.events()[-1].label, site.events()[-1].cause) == ("unknown", "paused")
    assert "paused" in str(list(Doctor(load_config(site.config)).findings()))
    with site.running():
        assert site.states() == [("unknown", "paused")] * 2
        assert (camera.requests, list(site.daemon.sources)) == (before, [])
        site.post("/resume", source="room")
        wait_for(lambda: camera.requests > before, "a picture")
        wait_for(lambda: site.states() == [("unknown", "no answer yet")] * 2, "the states")
        site.post("/ask")
        assert site.states() == [("cup", None), ("launch", None)]


@pytest.mark.parametrize("has_commands", [True, False])
def test_mqtt_can_ask_and_pause_unless_retained_or_switched_off(
    tmp_path, scene, camera, has_commands
):
    broker, pause, ask = (
        Broker(tmp_path),
        *(f"amr2/shed/command/{v}/room" for v in ("pause", "ask")),
    )
    source, outputs = snapshot(camera, only_when_asked=True), [broker.output(commands=has_commands)]
    with broker.running() as client:
        client.publish(pause, "ON", retain=True)
        catch_up(client)
        with Station(tmp_path, scene, source, outputs=outputs).running() as site:
            wait_for(lambda: heard(client, "amr2/shed/state/room/left"), "the daemon")
            controls = heard(client, "homeassistant/(button|switch)/.*/config")
            topics = {json.loads(each)["command_topic"] for each in controls}
            assert topics == ({pause, ask} if has_commands else set())
            assert ("amr2/shed/command/+/+" in broker.log) == has_commands
            if has_commands:
                client.publish(ask, "PRESS")
                wait_for(lambda: "cup" in heard(client, "amr2/shed/state/room/left"), "the answer")
                for said in ("ON", "OFF"):
                    client.publish(pause, said)
                    wait_for(lambda said=said: heard(client, "amr2/shed/paused/room")[-1] == said)
                assert heard(client, "amr2/shed/paused/room") == ["OFF", "ON", "OFF"]
                assert (camera.requests, len(site.results())) == (1, 2)
