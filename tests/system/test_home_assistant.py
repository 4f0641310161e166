"""Run by ``scripts/check-home-assistant``.

Home Assistant gets a change as several messages, and shows each entity's when it can. So a test
waits for every entity that it will look at, and never for a length of time.
"""

import contextlib
import json
import os
from types import SimpleNamespace

import pytest

from amr2_edge.records.event import Key, SensorState
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Result
from harness.processes import amr2, wait_for
from harness.site import Site
from harness.web import serving
from tests.support.broker import heard
from tests.support.home import NEEDS_HOME_ASSISTANT, installed, output_of, show
from tests.support.scenes import crops, examples

pytestmark = NEEDS_HOME_ASSISTANT

FIRST, SECOND = "058b2a0", "1484183"
INBOX = {"type": "folder", "path": "inbox"}


@pytest.fixture
def home(tmp_path):
    with installed(tmp_path) as home:
        home.start()
        yield home


@pytest.fixture
def models(edge_models):
    """One model, for with two the answer depends on which of them there was time for."""
    return edge_models[-1:]


@pytest.fixture
def camera(home, photos):
    """It holds each frame back until the last has its result, so no machine is too slow for it."""
    camera = SimpleNamespace(frame=photos["coffee"], status=200, answered=-1)

    def answered():
        return sum('"table"' in text for text in heard(home.client, ".*/result"))

    def handle(request):
        with contextlib.suppress(AssertionError):  # a daemon that stops may drop a frame
            wait_for(lambda: answered() > camera.answered or camera.status != 200, patience_s=10)
        camera.answered = answered()
        request.reply(camera.status, camera.frame)

    with serving(handle) as url:
        camera.source = {
            "type": "snapshot",
            "name": "yard",
            "url": url,
            "interval": 0.1,
            "timeout": 120,
            "frozen_after": 3600,
            "regions": [{"name": "table", "box": [0.2, 0.2, 0.8, 0.8], "task": "t.task"}],
        }
        yield camera


def release(commit):
    folder = f"{os.environ['AMR2_RELEASES']}/{commit}"
    return {"PYTHONPATH": ":".join(f"{folder}/{part}" for part in ("edge", "models", "shared"))}


def teach_with_the_second_release(folder, by_class, models):
    for label, files in by_class.items():
        (folder / "examples" / label).mkdir(parents=True)
        for number, data in enumerate(files):
            (folder / "examples" / label / f"{number}.jpg").write_bytes(data)
    arguments = (folder / "examples", "--out", folder / "t.task", "--model", *models)
    amr2("teach", *arguments, env=release(SECOND))


def test_it_shows_states_events_and_pictures_and_a_quiet_scene_writes_no_row(
    tmp_path, home, models, camera, photos
):
    def shows_picture(entity, topic):
        """A picture is sent with its state, but Home Assistant may show it later."""
        home.process.wait_until(lambda: home.client.sizes.get(topic, 0) > 1000, topic)
        home.shows(entity, home.client.sizes[topic], "bytes")

    def results_sent():
        return [json.loads(text)["source"] for text in heard(home.client, "amr2/shed/result")]

    teach_with_the_second_release(tmp_path, examples(photos), models)
    output = home.broker.output(labels=["espresso", "cup", "launch"])
    site = Site(tmp_path, models, sources=[INBOX, camera.source], outputs=[output])
    with site.start():
        assert home.shows("sensor.yard_table_state", "cup")["options"] == ["cup", "launch"]
        for path in ("trigger/yard/table", "trigger/inbox", "picture/inbox"):
            home.broker.wait_for_subscriber(f"amr2/shed/{path}")
        camera.frame = photos["rocket"]
        home.shows("sensor.yard_table_state", "launch")
        assert home.shows("event.yard_table_event", "launch", "event_type")["from"] == "cup"

        site.drop(photos["coffee"])
        home.shows("sensor.inbox_label", "espresso")
        site.drop(crops(photos["camera"], 1)[0])
        home.shows("sensor.inbox_label", "unknown")  # the filter has ended the espresso
        site.drop(photos["coffee"], 5)
        home.shows("sensor.inbox_state", "espresso")
        confidence = home.shows("sensor.inbox_label", "espresso")["confidence"]
        home.shows("sensor.inbox_confidence", str(round(100 * confidence)))
        home.shows("event.inbox_event", "espresso", "to")
        shows_picture("image.inbox_picture", "amr2/shed/picture/inbox")
        shows_picture("image.yard_table_picture", "amr2/shed/picture/yard/table")

        home.catch_up()
        before, names = home.rows(), site.drop(photos["coffee"], 10)
        home.process.wait_until(lambda: set(names) <= set(results_sent()), "ten more results")
        sent = len(results_sent())
        home.process.wait_until(lambda: len(results_sent()) >= sent + 4, "four more frames")
        home.catch_up()
        assert home.rows()[len(before) :] == []

        home.shows("sensor.yard_sight", "ok")
        assert home.rows("sensor.yard_review")[-1]["state"].isdecimal()
        camera.status = 500
        home.shows("sensor.yard_table_state", "unavailable")
        home.shows("sensor.yard_sight", "offline")
        assert home.rows("sensor.inbox_label")[-1]["state"] == "espresso"
    home.shows("sensor.inbox_label", "unavailable")


@pytest.mark.parametrize("through_the_second", [False, True])
def test_an_upgrade_keeps_every_entity_and_removes_what_is_left_over(
    tmp_path, home, models, camera, photos, through_the_second
):
    """The topic is the default one, which a new installation would not get."""
    output = home.broker.output()
    del output["topic"]

    def configure(*sources):
        Site(tmp_path, models, sources=sources, outputs=[output])

    def wait_for_states(**wanted):
        def have():
            latest = {row["entity"]: row["state"] for row in home.rows()}
            return all(
                any(entity.endswith(end) and state == value for entity, state in latest.items())
                for end, value in wanted.items()
            )

        home.process.wait_until(have, str(wanted))

    teach_with_the_second_release(tmp_path, examples(photos), models)
    old = {"type": "folder", "path": "old"}
    site = Site(tmp_path, models, sources=[INBOX, old], outputs=[output])
    with site.start(env=release(FIRST)):
        site.drop(photos["coffee"])
        wait_for_states(inbox_label="espresso", old_label="unknown")
    assert len(before := home.entities()) == 4
    if through_the_second:
        configure(INBOX, old, camera.source)
        with site.start(env=release(SECOND)):
            wait_for_states(yard_table_state="cup")
            home.process.wait_until(lambda: len(home.entities()) == 13, "all its entities")
        before = home.entities()
    wait_for_states(inbox_label="unavailable")

    # This new source has the same usual ids as the region, and comes before it.
    configure(INBOX, {"type": "folder", "path": "other", "name": "yard/table"}, camera.source)
    kept = {unique: entity for unique, entity in before.items() if "_old_" not in entity}
    with site.start():
        wait_for_states(inbox_label="espresso", old_label=None)
        home.process.wait_until(lambda: len(home.entities()) == 24, "all its entities")
        assert kept.items() < home.entities().items()
        assert home.removed() == set(before.values()) - set(kept.values())
        if through_the_second:
            wait_for_states(yard_table_state="cup", yard_table_state_2="unknown")


def test_two_new_installations_with_one_host_name_are_two_devices(tmp_path, home, models, photos):
    def labels():
        latest = {row["entity"]: row["state"] for row in home.rows()}
        return sorted(state for entity, state in latest.items() if entity.endswith("_inbox_label"))

    output = home.broker.output()
    del output["topic"]
    one, two = (Site(tmp_path / name, models, outputs=[output]) for name in "ab")
    with one.start():
        with two.start():
            one.drop(photos["coffee"])
            home.process.wait_until(lambda: labels() == ["espresso", "unknown"], "two labels")
        home.process.wait_until(lambda: labels() == ["espresso", "unavailable"], "one to leave")
        assert home.removed() == set()


def test_two_installations_on_one_topic_keep_their_entities_and_say_so(
    tmp_path, home, models, photos
):
    one, two = (
        Site(tmp_path / name, models, {"name": name}, outputs=[home.broker.output()])
        for name in ("garage", "porch")
    )
    with one.start() as first:
        with two.start() as second:
            for site, daemon in ((one, first), (two, second)):
                daemon.wait_for_log("give one of them its own topic")
                site.drop(photos["coffee"])
            home.shows("sensor.garage_label", "espresso")
            home.shows("sensor.porch_label", "espresso")
        first.wait_for_log("no other amr2 uses its topic now")
        home.process.wait_until(
            lambda: heard(home.client, "amr2/shed/status")[-2:] == ["offline", "online"], "online"
        )
        home.catch_up()
        home.shows("sensor.garage_label", "espresso")
    assert home.removed() == set()


def test_renaming_a_source_a_region_or_a_class_keeps_the_entities(home):
    def subjects(source, region, first_class, state=None):
        details = {"classes": (first_class, "shut"), "state": state or first_class, "picture": b"j"}
        return [
            SensorState(Key(source, None), id=ViewId("hall", None), **details),
            SensorState(Key("yard", region), id=ViewId("yard", "door"), **details),
        ]

    with output_of(home, "one") as output:
        show(output, *subjects("hall", "door", "open"))
        output.follow([(Result("a.jpg", 0, "cat", 0.9, source_name="hall"), True)])
        home.shows("sensor.yard_door_state", "open")
        home.shows("sensor.hall_label", "cat")
        home.process.wait_until(lambda: len(home.entities()) == 12, "all its entities")
        before = home.entities()

        show(output, *subjects("hall", "door", "wide"))
        home.shows("sensor.yard_door_state", "wide")
        show(output, *subjects("lobby", "gate", "wide"))
        home.shows("sensor.yard_door_state", "amr2 shed yard gate state", "friendly_name")
        show(output, *subjects("lobby", "gate", "wide", state="shut"))
        home.shows("sensor.yard_door_state", "shut")
        home.shows("sensor.hall_state", "shut")
        for topic in ("source/lobby", "picture/lobby", "picture/yard/gate"):
            home.broker.wait_for_subscriber(f"amr2/shed/{topic}")
    assert not [topic for topic in home.broker.retained() if topic.endswith(("/door", "/hall"))]
    assert (home.entities(), home.removed()) == (before, set())


def test_classes_with_reserved_names_are_states_like_any_other(tmp_path, home, models, photos):
    names = {"coffee": "unknown", "rocket": "unavailable", "cat": "None"}
    by_class = examples(photos, **names)
    teach_with_the_second_release(tmp_path, by_class, models)
    site = Site(tmp_path, models, task="t.task", outputs=[home.broker.output()])
    with site.start():
        home.shows("sensor.inbox_state", "unknown")
        home.broker.wait_for_subscriber("amr2/shed/trigger/inbox")
        for label, files in by_class.items():
            site.drop(files[0], 3)
            options = home.shows("sensor.inbox_state", f"{label} (class)")["options"]
            home.shows("event.inbox_event", f"{label} (class)", "event_type")
            home.shows("sensor.inbox_label", f"{label} (class)")
    assert sorted(options) == sorted(f"{label} (class)" for label in by_class)


def test_so_are_such_labels_of_a_model_with_no_task(home):
    with output_of(home, "one") as output:
        for label in ("unavailable", "None"):
            show(output, SensorState(Key("inbox", None), state=label))
            output.follow([(Result("a.jpg", 0, label, 0.9, source_name="inbox"), True)])
            home.shows("sensor.inbox_state", f"{label} (class)")
            assert home.shows("sensor.inbox_label", f"{label} (class)")["label"] == label
        show(output, SensorState(Key("inbox", None), state="unknown"))
        home.shows("sensor.inbox_state", "unknown")
