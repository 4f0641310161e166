"""The sensor does not depend on its disk. These use a live camera and the deferred commit."""

import contextlib
import json
import shutil
import sqlite3
import time

import pytest
from PIL import Image

from amr2_edge.service import unsaved
from amr2_shared.images import as_jpeg, decode
from harness.processes import PATIENCE_S, wait_for
from harness.web import serving
from tests.support.broker import Broker, heard
from tests.support.disks import small_disk
from tests.support.garage import CUP_LEFT

SOON = CUP_LEFT | {"after": 5}


@pytest.fixture
def hook():
    """A webhook's table, and the events that it has received."""
    received = []

    def take(request):
        received.append(json.loads(request.body))
        request.reply()

    with serving(take) as url:
        yield {"type": "webhook", "url": url, "send": "events"}, received


def live(scene, folder, **settings):
    site = scene.site(folder, [SOON], **{"period": 1} | settings)
    site.lets_results_wait = True
    return site


def story(events):
    return [(each.get("alert"), each["to"]) for each in events if each["region"] == "left"]


@contextlib.contextmanager
def locked(site):
    with contextlib.closing(sqlite3.connect(site.state / "results.db")) as intruder:
        intruder.execute("BEGIN EXCLUSIVE")
        yield


def settle(site):
    """Until every output has dealt with all that is stored."""
    site.show("room", site.scene.frame("launch"), 6)
    senders, last = site.daemon._recorder.senders, len(site.events())
    wait_for(lambda: all(last in each.positions.values() for each in senders), "the outputs")


@pytest.mark.parametrize("fault", ["locked", "full"])
def test_events_and_alerts_arrive_once_while_the_store_fails(tmp_path, scene, hook, fault):
    output, received = hook
    with contextlib.ExitStack() as stack:
        disk = fault == "full" and stack.enter_context(small_disk(tmp_path / "state", 16))
        site = stack.enter_context(live(scene, tmp_path, outputs=[output]).start())
        settle(site)
        with disk.full() if disk else locked(site):
            stored = len(site.events())
            for label in ["cup"] * 7 + ["launch"]:
                if disk:
                    disk.fill()
                site.see(label)
                assert site.now()["state"] == label
            told = [(None, "launch"), (None, "cup"), ("cup left", "on")]
            told += [(None, "launch"), ("cup left", "off")]
            wait_for(lambda: story(received) == told, "the events")
            assert len(site.events()) == stored
            assert any("Results are held" in each for each in site.problems())
        settle(site)
        assert received == [event.as_json() for event in site.events()]
        assert len(site.results()) == 2 * 20
        site.step_until(lambda: site.problems() == [], "every part to work again")
    if not disk:  # which is gone by now
        with site.start():
            settle(site)
            assert story(received) == told


def test_large_frames_are_let_go_and_memory_is_bounded(tmp_path, scene, monkeypatch):
    monkeypatch.setattr(unsaved, "MOST_RESULTS", 20)
    noise = Image.effect_noise((1920, 1080), 40).convert("RGB")

    def frame(label):
        picture = Image.blend(decode(scene.frame(label)).resize(noise.size), noise, 0.1)
        return as_jpeg(picture) + bytes(2**20)

    frames = {label: frame(label) for label in ("cup", "launch")}
    with live(scene, tmp_path).start() as site:
        with locked(site):
            site.show("room", frames["launch"], 40)
            site.show("room", frames["cup"], 3)
            assert site.now()["state"] == "cup"
            assert "camera results had to be dropped" in " ".join(site.problems())
            assert "raise interval" not in " ".join(site.problems())
        site.step()
        assert site.changes() == [
            ("left", None, "launch"),
            ("right", None, "launch"),
            ("left", "launch", "cup"),
        ]
        results = site.results()
        assert len(results) < 25
        assert {event.result_id for event in site.events()} <= {each.id for each in results}
    with live(scene, tmp_path).start() as site:
        assert site.now()["state"] == "cup"
        assert all(each.picture for each in site.daemon.pipeline.subjects())


def test_a_files_event_waits_for_the_store(tmp_path, scene, hook):
    output, received = hook
    site = scene.site(tmp_path, [], {"type": "folder", "after": "delete"}, outputs=[output])
    site.lets_results_wait = True
    with site.start():
        with locked(site):
            site.drop(scene.frame("cup"))
            site.step_until(lambda: site.now()["state"] == "cup", "the state")
            site.step(3)
            assert (received, len(list(site.inbox.iterdir()))) == ([], 1)
        site.step_until(lambda: len(received) == 2 and not any(site.inbox.iterdir()))
        assert len(site.results()) == 2


def test_home_assistant_is_told_of_the_fault_and_gets_its_alert(tmp_path, scene):
    broker = Broker(tmp_path)
    with (
        broker.running() as client,
        live(scene, tmp_path, outputs=[broker.output()]).start() as site,
    ):

        def storage():
            return heard(client, "amr2/shed/storage/daemon")

        site.see("launch")
        wait_for(lambda: storage() == ["ok"], "the entity's value")
        (entity,) = map(json.loads, set(heard(client, "homeassistant/sensor/.*_storage/config")))
        assert entity["state_topic"] == "amr2/shed/storage/daemon"
        with locked(site):
            site.show("room", scene.frame("cup"), 7)
            wait_for(lambda: heard(client, "amr2/shed/alert-trigger/.*"), "the alert")
            assert storage() == ["ok", "failing"]
            assert heard(client, "amr2/shed/state/room/left")[-1] == "cup"
        site.step()
        wait_for(lambda: storage() == ["ok", "failing", "ok"], "the recovery")


def test_a_camera_works_from_the_start_with_a_store_that_cannot_be_read(tmp_path, scene, hook):
    output, received = hook
    with live(scene, tmp_path, outputs=[output]).start() as site:
        settle(site)
    database, before = site.state / "results.db", len(received)
    whole = database.read_bytes()
    database.write_bytes(b"no database" * 1000)
    with site.start():
        site.show("room", scene.frame("cup"), 7)
        told = [(None, "cup"), ("cup left", "on")]
        wait_for(lambda: story(received[before:]) == told, "the events")
        database.write_bytes(whole)
        site.show("room", scene.frame("cup"), 12)
        assert [site.now(name)["state"] for name in ("left", "right")] == ["cup", "launch"]
        assert site.alerts() == [("cup left", "left", "on")]
        settle(site)
        assert received == [event.as_json() for event in site.events()]


def test_a_disk_that_results_have_filled_is_freed_from_the_page(tmp_path, scene):
    with small_disk(tmp_path / "state", 8) as disk, live(scene, tmp_path).start() as site:
        site.clock.wall_ahead_s -= 3 * 86_400
        site.show("room", scene.frame("launch"), 6)

        def store():
            parts = site.ask("GET", "/status.json")["parts"]
            return next(each for each in parts if each["name"] == "results.db")

        def grow():
            """By a few thousand results, and ever fewer as the room runs out."""
            count = max(20, shutil.disk_usage(disk.folder).free // 4000)
            with contextlib.closing(sqlite3.connect(site.state / "results.db")) as old, old:
                names = [row[1] for row in old.execute("PRAGMA table_info(results)")][1:]
                copy = f"SELECT {', '.join(names)} FROM results LIMIT 1"
                old.executemany(f"INSERT INTO results ({', '.join(names)}) {copy}", [()] * count)
            site.show("room", scene.frame("launch"), 5)
            assert site.daemon.worker.wait(PATIENCE_S, "disk")

        while not store()["note"]:
            assert store()["problem"] is None
            grow()
        assert "keep results for fewer days" in store()["note"]
        while not store()["problem"]:
            grow()
        assert "the disk is full" in store()["problem"]
        kept = len(site.results())
        site.show("room", scene.frame("launch"), 20)
        assert len(site.results()) == kept  # nobody has said that they may go

        site.clock.wall_ahead_s = time.time() - site.clock.now()
        site.ask("PUT", "/setup/retention", json={"days": 1})
        site.see("cup")
        site.step_until(lambda: not store()["problem"], "the store to work again")
        assert site.changes()[-1] == ("left", "launch", "cup")
        assert len(site.results()) < kept


def test_an_observer_that_raises_is_shown_and_the_sensor_goes_on(tmp_path, scene, caplog):
    with live(scene, tmp_path).start() as site:
        site.daemon.reviewer.observe = lambda *_: 1 / 0
        site.see("launch")
        site.see("cup")
        assert site.changes()[-1] == ("left", "launch", "cup")
        assert [each.partition(";")[0] for each in site.problems()] == [
            "review: it failed (ZeroDivisionError)"
        ]
        assert caplog.text.count("Traceback") == 1
