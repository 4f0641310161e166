"""Counts, binary sensors, times and alerts, as Home Assistant is told of them."""

import json
from dataclasses import replace

import jinja2
import pytest

from amr2_edge.outputs.home_assistant.announcements import (
    Announcement,
    configurations,
    retained_states,
)
from amr2_edge.records.alert import AlertState
from amr2_edge.records.event import Key, SensorState, TaskName, state_for
from amr2_edge.records.identity import ViewId

NOON = "2026-05-01T12:00:00.000+00:00"


def region(name, state=None, classes=("free", "taken"), task="/a/bay.task", ids=None, **details):
    named = TaskName(task.rpartition("/")[2].removesuffix(".task"), task, ids or classes)
    states = tuple(map(state_for, classes))
    return SensorState(Key("yard", name), states, state=state, task=named, **details)


def entities(*subjects, announced=None):
    found = list(map(json.loads, configurations("ha", "t", subjects, True, announced).values()))
    assert len({each["name"] for each in found}) == len(found)
    return {each["name"]: each for each in found}


def values(*subjects, ending=" count"):
    states = retained_states("t", subjects)
    found = entities(*subjects).items()
    return {name: states[each["state_topic"]] for name, each in found if name.endswith(ending)}


def ids(*subjects):
    return [each["unique_id"] for each in entities(*subjects).values()]


def binary(subject, announced=None):
    found = entities(subject, announced=announced).values()
    return [each for each in found if "payload_on" in each]


def test_the_counts_add_up_to_the_regions():
    states = ["free"] * 30 + ["taken"] * 7 + ["unknown", None, "a deleted class"]
    bays = [region(f"bay {n}", state) for n, state in enumerate(states)]
    wanted = {"yard free count": "30", "yard taken count": "7", "yard unknown count": "3"}
    assert values(*bays) == wanted


def test_a_dead_camera_knows_no_bay_and_does_not_say_that_none_is_free():
    bays = [region(name, "free", is_alive=False) for name in "ab"]
    found = entities(*bays)
    assert values(*bays)["yard unknown count"] == "2"
    assert {"topic": "t/alive/yard"} in found["yard free count"]["availability"]
    for name in ("yard unknown count", "yard a event"):
        assert found[name]["availability"] == [{"topic": "t/status"}]


def test_only_regions_of_one_source_with_one_task_are_counted_together():
    elsewhere = replace(region("c"), key=Key("lot", "c"), id=ViewId("lot", "c"))
    no_task = [SensorState(Key("yard", name)) for name in "de"]
    assert values(region("a"), region("b", task="/a/gate.task"), elsewhere, *no_task) == {}


@pytest.mark.parametrize(("other", "title"), [("/a/van.task", "van"), ("/b/bay.task", "bay 2")])
def test_two_tasks_on_one_source_are_counted_apart(other, title):
    bays = [region(name, "free") for name in "abc"] + [region(n, "free", task=other) for n in "de"]
    found = values(*bays)
    assert (found["yard bay free count"], found[f"yard {title} free count"]) == ("3", "2")
    assert len(found) == 6


def test_a_class_called_unknown_is_counted_apart_from_the_unknown():
    classes = ("unknown", "cat", "dog")
    found = values(*(region(n, s, classes) for n, s in [("a", "unknown (class)"), ("b", "cat")]))
    assert (found["yard unknown (class) count"], found["yard unknown count"]) == ("1", "0")


def test_no_id_changes_with_a_name_or_with_the_tasks_folder():
    alerts = (AlertState("overstay", "taken", 60),)
    before = [region(name, alerts=alerts) for name in "ab"]
    renamed = {"classes": ("vacant", "used"), "ids": ("free", "taken"), "task": "/b/bay.task"}
    after = [
        replace(region(name, alerts=alerts, **renamed), key=Key("lot", 2 * name)) for name in "ab"
    ]
    assert ids(*after) == ids(*before)
    assert {"lot vacant count", "lot aa used", "lot bb overstay"} < entities(*after).keys()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("on", "off", "device_class"),
    [
        ("open", "closed", "opening"),
        ("Open", "Shut", "opening"),
        ("occupied", "free", "occupancy"),
        ("taken", "free", None),
        ("present", "absent", None),
        ("parcel", "no_parcel", None),
        ("deer", "blank", None),
        ("not empty", "empty", None),
        ("open", "not open", None),
        ("light on", "light off", None),
        ("open", "blocked", None),
        ("cat", "dog", None),
    ],
)
def test_a_binary_sensor_is_named_for_the_class_that_is_on(on, off, device_class, order):
    (sensor,) = binary(region("door", classes=(on, off)[::order]))
    assert (sensor["name"], sensor["payload_on"]) == (f"yard door {on}", on)
    assert (sensor["payload_off"], sensor.get("device_class")) == (off, device_class)
    assert sensor["state_topic"] == "t/state/yard/door"


def test_a_task_of_three_classes_has_none():
    assert binary(region("door", classes=("open", "ajar", "closed"))) == []


def test_new_names_do_not_turn_a_binary_sensor_upside_down():
    before = region("door", classes=("a", "b"))
    messages = configurations("ha", "t", [before]).items()
    announced = {topic: Announcement.read(text) for topic, text in messages}
    (sensor,) = binary(region("door", classes=("closed", "open"), ids=("a", "b")), announced)
    assert sensor["unique_id"] == binary(before)[0]["unique_id"]
    assert (sensor["name"], sensor.get("device_class")) == ("yard door closed", None)


def test_since_is_a_time_or_no_state():
    found = values(region("a", "free", since=NOON), region("b"), ending=" since")
    assert found == {"yard a since": NOON, "yard b since": "None"}


@pytest.mark.parametrize(("is_on", "since", "shown"), [(True, NOON, "ON"), (False, None, "OFF")])
def test_an_alert_on_one_region_is_a_binary_sensor_with_the_alerts_name(is_on, since, shown):
    door = region("door", alerts=(AlertState("door left open", "open", 600, is_on, since),))
    sensor = entities(door)["door left open"]
    value = json.loads(retained_states("t", [door])[sensor["state_topic"]])
    state, attributes = (
        jinja2.Template(sensor[key]).render(value_json=value)
        for key in ("value_template", "json_attributes_template")
    )
    assert (state, json.loads(attributes)) == (shown, {"since": since})
