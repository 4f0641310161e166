"""Regions, states and events in the daemon."""

import csv
import json
import random
import time
import tomllib
from collections import Counter
from types import SimpleNamespace

import pytest
from PIL import Image

import amr2
from amr2_edge.config import load_config
from amr2_shared.images import as_jpeg, decode
from harness import processes, scenes
from harness.link import link_to
from harness.processes import json_lines, wait_for
from harness.reference import ROOT
from harness.site import Site
from harness.web import serving
from tests.support.broker import Broker, heard
from tests.support.cameras import mjpeg_camera
from tests.support.scenes import crops, examples

pytestmark = pytest.mark.slow

HALVES = [
    {"name": "left", "box": [0, 0, 0.5, 1], "task": "t.task"},
    {"name": "right", "box": [0.5, 0, 1, 1]},
]


@pytest.fixture
def frame(tmp_path, photos, edge_models, server):
    """Teaches ``t.task``. Makes frames with one photo on the left, and a coffee on the right."""
    amr2.teach(examples(photos), models=edge_models, servers=[server.url]).save(tmp_path / "t.task")

    def make(left, seed=0):
        picture = Image.new("RGB", (1200, 400))
        picture.paste(decode(crops(photos[left], 1)[0]).resize((600, 400)))
        picture.paste(decode(photos["coffee"]), (600, 0))
        return as_jpeg(scenes.as_a_camera_sees(picture, seed))

    return make


def test_regions_give_events_that_outlast_a_restart(tmp_path, edge_models, server, frame, roomy_s):
    outputs = [{"type": "jsonl", "path": "events.jsonl", "send": "events", "labels": ["launch"]}]
    with link_to(server.url) as link:
        site = Site(
            tmp_path,
            edge_models,
            {"regions": HALVES},
            period=roomy_s,
            servers=[{"url": link.url}],
            outputs=outputs,
        )
        for part in (["coffee"] * 4 + ["rocket", "coffee", "rocket", "rocket"], ["rocket"] * 2):
            files = [frame(name) for name in part]
            with site.start():
                link.sizes.clear()
                names = [site.drop(data)[0] for data in files]
                wait_for(lambda last=names[-1]: last in site.sources())
    assert 0 < max(link.sizes) < 0.8 * len(files[0])  # only a region travels
    assert {(r.region, r.task) for r in site.results()} == {("left", "t"), ("right", None)}
    events = json_lines(processes.amr2("events", "--config", site.config, "--json"))
    assert [(e["region"], e["from"], e["to"], e["source"][-5]) for e in events] == [
        ("left", None, "cup", "2"),
        ("right", None, "espresso", "2"),
        ("left", "cup", "launch", "8"),
    ]
    assert json.loads((tmp_path / "events.jsonl").read_text()) == events[-1]
    table = processes.amr2("events", "--config", site.config, "--csv", "--region", "left").stdout
    assert [row["to"] for row in csv.DictReader(table.splitlines())] == ["cup", "launch"]


def test_each_region_has_one_result_through_kills(tmp_path, edge_models, photos):
    strips = [{"name": str(n), "box": [n / 40, 0, n / 40 + 0.2, 1]} for n in range(30)]
    options = {"regions": strips, "after": "delete"}
    site = Site(tmp_path, edge_models, options, period=0.1, workers=1)
    names = site.drop(b"<html>not an image at all</html>")
    for seed in range(5):
        names += site.drop(photos["coffee"], 4)
        with site.start() as daemon:
            time.sleep(random.Random(seed).uniform(0.2, 0.7))
            daemon.kill()
        assert set(Counter(site.sources()).values()) <= {30}
    with Site(tmp_path, edge_models[:1], options).start():  # the small model ends it sooner
        wait_for(lambda: len(list(site.inbox.iterdir())) == 1, "the files to be deleted")
    found = sorted((result.source, result.region) for result in site.results())
    assert found == sorted((name, strip["name"]) for name in names for strip in strips)


def test_a_quiet_camera_stores_nothing_and_a_frozen_or_dead_one_shows(tmp_path, edge_models, frame):
    quiet, broker = [frame("coffee", seed) for seed in range(8)], Broker(tmp_path)
    camera = SimpleNamespace(frames=quiet, served=0)

    def handle(request):
        camera.served += 1
        request.reply(200, camera.frames[camera.served % len(camera.frames)])

    with serving(handle) as url, broker.running() as client:
        client.publish("homeassistant/sensor/amr2_shed/old_label/config", "{}", retain=True)
        source = {
            "type": "snapshot",
            "name": "yard",
            "url": url,
            "interval": 0.1,
            "frozen_after": 1,
        }
        source |= {"regions": HALVES[:1], "skip_unchanged": True}
        site = Site(tmp_path, edge_models[1:], sources=[source], outputs=[broker.output()])
        with site.start() as daemon:
            wait_for(lambda: "cup" in heard(client, "amr2/shed/state/yard/left"))
            wait_for(lambda: heard(client, ".*/old_label/config")[-1] == "", "the ghost to go")
            wait_for(lambda: heard(client, "amr2/shed/trigger/yard/left"), "its last message")
            before, until = (len(site.periods()), len(client.heard)), camera.served + 20
            wait_for(lambda: camera.served > until)
            assert (len(site.periods()), client.heard[before[1] :]) == (before[0], [])
            camera.frames = [frame("rocket")]
            daemon.wait_for_log("it is frozen")
            wait_for(lambda: heard(client, "amr2/shed/alive/yard") == ["online", "offline"])
            wait_for(lambda: "unknown" in str(heard(client, "amr2/shed/event/yard/left")))
    (sensor,) = map(json.loads, heard(client, ".*/yard_left_.*_state/config"))
    assert (sensor["device_class"], sensor["options"]) == ("enum", ["cup", "launch"])
    events = map(json.loads, heard(client, "amr2/shed/event/yard/left"))
    assert [event["event_type"] for event in events] == ["cup", "launch", "unknown"]
    assert site.events()[-1].cause == "frozen"
    assert len(list(filter(None, heard(client, "amr2/shed/picture/yard/left")))) == 2


def test_a_filter_ends_the_label_and_a_repeated_one_is_not_published(tmp_path, edge_models, photos):
    broker = Broker(tmp_path)
    site = Site(tmp_path, edge_models, outputs=[broker.output(labels=["espresso"])])
    with broker.running() as client, site.start():
        site.drop(photos["coffee"], 3)
        site.wait_for_results(3)
        site.drop(photos["cat"])
        wait_for(lambda: len(heard(client, "amr2/shed/source/inbox")) == 2)
    assert [json.loads(text)["label"] for text in heard(client, "amr2/shed/source/inbox")] == [
        "espresso",
        None,
    ]
    assert len(heard(client, "amr2/shed/result")) == 3


def test_a_clip_gives_frames_with_their_offsets(tmp_path, reference):
    files, clip = scenes.road_frames(), reference / "carpark/three-passes.mp4"
    amr2.teach({label: [files[n] for n in own[::12]] for label, own in scenes.ROAD.items()}).save(
        tmp_path / "t.task"
    )
    (tmp_path / "torn.mp4").write_bytes(clip.read_bytes()[:2000])
    options = ("--task", tmp_path / "t.task", "--every", 2, "--json")
    *frames, torn = json_lines(processes.amr2("classify", clip, tmp_path, *options, status=1))
    assert [each["offset"] for each in frames] == list(range(0, 31, 2))
    assert [each["offset"] for each in frames if each["label"] == "traffic"][:2] == [6, 8]
    assert "video cannot be read" in torn["error"]


@pytest.mark.parametrize("name", ["garage-door", "car-park", "bird-feeder", "trail-camera"])
def test_each_recipe_gives_an_event(tmp_path, edge_models, photos, name):
    """With its camera and its outputs moved to loopback, and its period shortened."""
    recipe, taught = (
        tomllib.loads((ROOT / f"config/{name}.toml").read_text()),
        examples(photos, coffee="cup", rocket="nothing"),
    )
    for file in filter(None, load_config(ROOT / f"config/{name}.toml").tasks):
        amr2.teach(taught, models=edge_models).save(tmp_path / file.name)
    broker = Broker(tmp_path)

    with (
        serving(lambda request: request.reply(200, photos["coffee"])) as url,
        mjpeg_camera(photos["coffee"]) as stream,
        broker.running(),
    ):
        (source,) = recipe["sources"]
        source |= (
            {"url": stream.url if source["type"] == "stream" else url, "interval": 0.1}
            if "url" in source
            else {"path": "inbox"}
        )
        for output in recipe.get("outputs", ()):
            output |= {"mqtt": broker.output(), "webhook": {"url": url}}.get(output["type"], {})
        site = Site(tmp_path, edge_models, **recipe | {"period": 0.3})
        site.drop(photos["coffee"], 3)
        with site.start() as daemon:
            wait_for(site.events, "an event")
    assert "WARNING output" not in daemon.log
