"""Counts, alerts and held events in the real Home Assistant; ``scripts/check-home-assistant``
runs these tests.
"""

import contextlib
import hashlib
import itertools
import json
import shutil
import signal
import tomllib
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace

import pytest

import amr2
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.records.alert import AlertState
from amr2_edge.records.event import Event, Key, SensorState, TaskName
from amr2_edge.records.identity import ViewId
from amr2_edge.store.reader import Reader
from harness.processes import wait_for
from harness.reference import ROOT
from harness.site import Site
from harness.web import serving
from tests.support.broker import heard
from tests.support.home import NEEDS_HOME_ASSISTANT, installed, output_of, show
from tests.support.scenes import examples

pytestmark = NEEDS_HOME_ASSISTANT

NOON = "2026-05-01T12:00:00.250+00:00"
EVERY_EVENT = {
    "alias": "Every event",
    "mode": "queued",
    "trigger": {
        "platform": "state",
        "entity_id": "event.amr2_shed_card_event",
        "not_from": "unavailable",
        "not_to": ["unavailable", "unknown"],
    },
    "action": {
        "service": "notify.mobile_app_my_phone",
        "data": {"message": "{{ trigger.to_state.attributes.source }}"},
    },
}


@pytest.fixture
def home(tmp_path):
    with installed(tmp_path) as home:
        yield home


def test_a_car_park_has_counts_binary_sensors_times_and_alerts_that_follow_it(home):
    def bays(*states, taken="taken", source="yard", alerts=()):
        task = TaskName("bay", "bay.task", ("free", "taken"))
        return [
            SensorState(
                *(Key(source, f"bay{n}"), ("free", taken), True, state),
                id=ViewId("yard", f"bay{n}"),
                task=task,
                since=state and NOON,
                alerts=alerts,
            )
            for n, state in enumerate(states, 1)
        ]

    def counts(**numbers):
        for name, number in numbers.items():
            home.shows(f"sensor.yard_{name}_count", str(number))

    home.start()
    overstay = AlertState("overstay", "taken", 3600)
    with output_of(home, "one") as output:
        show(output, *bays("free", "taken", None, alerts=(overstay,)))
        counts(free=1, taken=1, unknown=1)
        for bay, state in (("bay1", "off"), ("bay2", "on"), ("bay3", "unknown")):
            assert "device_class" not in home.shows(f"binary_sensor.yard_{bay}_taken", state)
        home.shows("sensor.yard_bay2_since", "2026-05-01T12:00:00+00:00")
        home.shows("sensor.yard_bay3_since", "unknown")
        home.shows("binary_sensor.yard_bay2_overstay", "off")

        first, second, third = bays("free", "taken", "free", alerts=(overstay,))
        second = replace(second, alerts=(replace(overstay, is_on=True, since=NOON),))
        show(output, first, second, third)
        counts(free=2, taken=1, unknown=0)
        assert home.shows("binary_sensor.yard_bay2_overstay", "on")["since"] == NOON
        home.process.wait_until(lambda: len(home.entities()) == 29, "all its entities")
        before = home.entities()

        show(output, *(replace(each, is_alive=False) for each in (first, second, third)))
        counts(free="unavailable", unknown=3)
        home.catch_up()
        home.shows("binary_sensor.yard_bay2_overstay", "on")

        show(output, *bays("used", "used", "free", taken="used", source="lot", alerts=(overstay,)))
        counts(free=1, taken=2, unknown=0)
        home.shows("sensor.yard_taken_count", "amr2 shed lot used count", "friendly_name")
        home.shows("binary_sensor.yard_bay1_taken", "on")
        home.shows("binary_sensor.yard_bay1_taken", "amr2 shed lot bay1 used", "friendly_name")
        assert (home.entities(), home.removed()) == (before, set())

        show(output, *bays("used", taken="used", source="lot"))
        home.process.wait_until(lambda: len(home.entities()) == 7, "the others to go")
        gone = ("count", "overstay", "bay2", "bay3")
        assert not [each for each in home.entities().values() if any(x in each for x in gone)]


def test_each_event_reaches_an_automation_once_however_either_side_restarts(tmp_path, home):
    """All are visits by an elk, so each has the same type as the one before."""
    made = []

    @contextlib.contextmanager
    def running():
        with contextlib.closing(MqttSettings(**home.broker.output()).open_in(tmp_path, [])) as out:
            show(out, SensorState(Key("card", None), ("elk", "nothing"), state="elk"))
            yield out

    def visits(output, *names):
        made.extend(names)
        output.send_events([Event("card", None, "elk", "elk", name) for name in names])
        wait_for(lambda: len(heard(home.client, "amr2/shed/event(/card)?")) == 2 * len(made))

    def tend_until(output, condition):
        home.process.wait_until(lambda: output.tend() or condition(), "its events")

    def all_arrive(output):
        tend_until(output, lambda: len(home.notifications()) >= len(made))
        home.catch_up()
        assert [each["message"] for each in home.notifications()] == made

    def stop(output, how):
        home.stop(how)
        wait_for(lambda: output.tend() or "Home Assistant is away" in (output.note or ""))

    (home.folder / "every.automations").write_text(json.dumps([EVERY_EVENT]))
    with running() as output:  # as after a power cut, amr2 is first and has heard no will
        visits(output, "before its first start")
        wait_for(lambda: output.tend() or heard(home.client, "amr2/shed/trigger/card"))
        home.start()
        all_arrive(output)
        visits(output, "a", "burst", "of", "visits")
        all_arrive(output)

        stop(output, signal.SIGTERM)
        visits(output, "while it is stopped")
        home.start(is_slow=True)
        home.broker.wait_for_subscriber("amr2/shed/trigger/card")
        visits(output, "before its automations run")
        home.finish_starting()
        all_arrive(output)

        stop(output, signal.SIGKILL)
        visits(output, "after its crash")
    with running() as output:
        visits(output, "after a restart of amr2")
        home.start()
        all_arrive(output)
    with running() as output:
        visits(output, "after another, with Home Assistant running")
        all_arrive(output)


def test_the_recipe_sends_door_left_open_with_the_picture_of_the_open_door(
    tmp_path, home, edge_models, photos
):
    """The second time, the door opens and closes again while Home Assistant is away."""
    recipe = tomllib.loads((ROOT / "config/garage-door.toml").read_text())
    shutil.copy(ROOT / "config/door-left-open.yaml", home.folder / "door.automations")
    models, camera = edge_models[-1:], SimpleNamespace(frame=photos["coffee"])
    amr2.teach(examples(photos, coffee="closed", rocket="open"), models=models).save(
        tmp_path / "door.task"
    )

    def shows(entity, state):
        def latest():
            return [row for row in home.rows() if row["entity"] == entity][-1:]

        home.process.wait_until(lambda: [row["state"] for row in latest()] == [state], entity)
        return latest()[0]

    def move_the_door(frame, alert):
        """Returns the alert's event, and the digest of the door's picture."""
        camera.frame, before = frame, len(site.events())
        (event,) = daemon.wait_until(
            lambda: [e for e in site.events()[before:] if e.alert and e.label == alert], alert
        )
        wait_for(lambda: event.id in "".join(heard(home.client, "amr2/garage/event")))
        with contextlib.closing(Reader(site.state)) as reader:
            (picture,) = reader.state_pictures().values()
        return event, hashlib.sha256(picture).hexdigest()

    def sent(count):
        home.process.wait_until(lambda: len(home.notifications()) >= count, "a notification")
        home.catch_up()
        assert len(home.notifications()) == count
        return home.notifications()[-1]

    home.start()
    with serving(lambda request: request.reply(200, camera.frame)) as url:
        (source,), (output,), (alert,) = recipe["sources"], recipe["outputs"], recipe["alerts"]
        site = Site(
            tmp_path,
            models,
            sources=[source | {"url": url, "interval": 0.2, "timeout": 120, "frozen_after": 3600}],
            outputs=[output | home.broker.output(topic=output["topic"])],
            alerts=[alert | {"after": 2}],
        )
        with site.start() as daemon:
            door = shows("binary_sensor.amr2_garage_garage_door_open", "off")
            assert door["device_class"] == "opening"
            event, picture = move_the_door(photos["rocket"], "on")
            opened = datetime.fromisoformat(event.since)
            assert sent(1)["picture"] == picture
            assert sent(1)["message"] == f"The garage door was opened at {opened:%H:%M}."
            shows("binary_sensor.amr2_garage_door_left_open", "on")
            since = opened.replace(microsecond=0).isoformat()
            shows("sensor.amr2_garage_garage_door_since", since)

        with site.start() as daemon:  # the alert is still on, and is not sent again
            move_the_door(photos["coffee"], "off")
            shows("binary_sensor.amr2_garage_door_left_open", "off")
            sent(1)
            rows = (row for row in home.rows() if row["entity"].endswith("_door_left_open"))
            known = [row["state"] for row in rows if row["state"] in ("on", "off")]
            assert [state for state, _ in itertools.groupby(known)] == ["off", "on", "off"]
            home.stop()
            _, again = move_the_door(examples(photos, rocket="open")["open"][0], "on")
            _, closed = move_the_door(photos["coffee"], "off")
            home.start()
            assert len({picture, again, closed}) == 3
            assert sent(2)["picture"] == again
