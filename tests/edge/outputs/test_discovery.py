"""What Home Assistant is told, with no broker."""

import json

import jinja2
import pytest

from amr2_edge.outputs.home_assistant.announcements import (
    Announcement,
    configurations,
    event_payload,
    retained_states,
    slug,
)
from amr2_edge.records.event import Event, Key, SensorState, state_for
from amr2_edge.records.identity import ViewId

DOOR, INBOX = Key("yard", "door"), Key("inbox", None)


def entities(*subjects):
    found = configurations("homeassistant", "amr2/shed", subjects)
    return {topic: json.loads(text) for topic, text in found.items()}


def by_name(*subjects):
    return {entity["name"]: entity for entity in entities(*subjects).values()}


def test_ids_and_discovery_topics_are_those_that_the_second_release_made():
    released = [
        ("sensor", "inbox_label"),
        ("sensor", "inbox_confidence"),
        ("sensor", "inbox_state"),
        ("event", "inbox_event"),
        ("image", "inbox_picture"),
        ("sensor", "yard_door_a6ea7eaf_state"),
        ("event", "yard_door_a6ea7eaf_event"),
        ("image", "yard_door_a6ea7eaf_picture"),
        ("sensor", "front_door_1__ca1766e3_state"),
        ("event", "front_door_1__ca1766e3_event"),
        ("image", "front_door_1__ca1766e3_picture"),
    ]
    found = entities(SensorState(INBOX), SensorState(DOOR), SensorState(Key("front door/#1", "é")))
    assert {topic: entity["unique_id"] for topic, entity in found.items()} == {
        f"homeassistant/{kind}/amr2_shed/{name}/config": f"amr2_shed_{name}"
        for kind, name in released
    }


def test_a_new_name_changes_what_is_shown_and_read_but_no_id():
    before = entities(SensorState(DOOR))
    after = entities(SensorState(Key("garden", "gate"), id=ViewId(*DOOR)))
    assert {t: e["unique_id"] for t, e in after.items()} == {
        t: e["unique_id"] for t, e in before.items()
    }
    state = next(iter(after.values()))
    assert (state["name"], state["state_topic"]) == (
        "garden gate state",
        "amr2/shed/state/garden/gate",
    )
    assert {"topic": "amr2/shed/alive/garden"} in state["availability"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (DOOR, Key("yard/door", None)),
        (Key("yard/door", None), DOOR),
        (Key("a/b", "c"), Key("a", "b/c")),
        (DOOR, Key(slug("yard/door"), None)),
    ],
)
def test_of_two_with_the_same_usual_id_the_first_keeps_it_and_both_are_shown(first, second):
    alone, both = entities(SensorState(first)), entities(SensorState(first), SensorState(second))
    assert alone.items() <= both.items()
    count = len(alone) + len(entities(SensorState(second)))
    assert len({entity["unique_id"] for entity in both.values()}) == count


@pytest.mark.parametrize("name", ["unknown", "unavailable", "None"])
@pytest.mark.parametrize("has_task", [True, False])
def test_a_class_with_a_reserved_name_is_a_state_like_any_other(name, has_task):
    state, shown = state_for(name), f"{name} (class)"
    subject = SensorState(INBOX, (state, "open") if has_task else None, state=state)
    found = by_name(subject)
    assert retained_states("t", [subject])["t/state/inbox"] == shown
    assert found["inbox state"].get("options") == ([shown, "open"] if has_task else None)
    event = json.loads(event_payload(Event(*INBOX, "open", state, "a.jpg"), subject))
    assert (event["event_type"], event["to"]) == (shown if has_task else "changed", state)
    assert event["event_type"] in found["inbox event"]["event_types"]


@pytest.mark.parametrize("classes", [None, ("unknown (class)", "None")])
def test_having_no_trusted_state_is_not_taken_for_such_a_class(classes):
    for state in (None, "unknown"):
        subject = SensorState(INBOX, classes, state=state)
        assert retained_states("t", [subject])["t/state/inbox"] == "None"
    event = json.loads(event_payload(Event(*INBOX, "open", "unknown", "a.jpg"), subject))
    assert event["event_type"] == "unknown"
    assert "unknown" in by_name(subject)["inbox event"]["event_types"]


@pytest.mark.parametrize(
    ("label", "shown"),
    [
        ("unknown", "unknown (class)"),
        ("unavailable", "unavailable (class)"),
        ("None", "None (class)"),
        (" None ", "None (class)"),
        ("Unknown", "Unknown"),
        ("none", "none"),
        pytest.param("x" * 300, "x" * 255, id="long"),
        (None, "None"),
    ],
)
def test_the_latest_label_marks_reserved_names_too(label, shown):
    template = jinja2.Template(by_name(SensorState(INBOX))["inbox label"]["value_template"])
    assert template.render(value_json={"label": label}) == shown


@pytest.mark.parametrize(
    "payload",
    [b"", b"\xff", b"[]", b'{"amr2": 1}', b'{"amr2": {"view": []}}', b'{"availability": [1]}'],
)
def test_a_discovery_message_that_makes_no_sense_says_nothing(payload):
    assert Announcement.read(payload) == Announcement({})
