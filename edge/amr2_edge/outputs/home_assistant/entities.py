"""The entities that Home Assistant gets for the sources and regions, and the values that they read.

An entity's ``part`` goes into its id, so it is made from ids alone. Its name and its topics are
made from the names that the user sees.
"""

import hashlib
import itertools
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import PurePath
from typing import Any, NamedTuple

from amr2_edge.outputs.home_assistant import commands, two_classes
from amr2_edge.outputs.topics import (
    LONGEST_STATE,
    NO_STATE,
    RESERVED,
    alert_topic,
    shown,
    slug,
    state_topic,
    topic_of,
)
from amr2_edge.records.alert import OFF, ON, AlertState
from amr2_edge.records.cause import Cause
from amr2_edge.records.event import (
    CLASS_MARK,
    UNKNOWN,
    Key,
    SensorState,
    Storage,
    TaskName,
    label_of,
)
from amr2_edge.records.findings import NO_FINDINGS, Quantity
from amr2_edge.records.identity import ViewId
from amr2_edge.records.track_record import TrackRecord, together

ANY_CHANGE = "changed"
RETAINED_KINDS = (
    *("source", "state", "since", "picture", "alive", "sight", "review"),
    *("count", "alert", "alert-picture", "storage", "paused", "findings", "checks"),
)
"""The level below the output's topic, of every topic that holds a value."""
_LABEL = {
    "value_template": (
        "{% set label = (value_json.label or '') | trim %}"
        f"{{{{ label ~ '{CLASS_MARK}' if label in {list(RESERVED)} "
        f"else label[:{LONGEST_STATE}] or None }}}}"
    ),
    "icon": "mdi:image-search",
}
_CONFIDENCE = {
    "value_template": "{{ (100 * value_json.confidence) | round if value_json.label else None }}",
    "unit_of_measurement": "%",
    "state_class": "measurement",
}
_SEES = "ok"
_SIGHT = {
    "device_class": "enum",
    "options": [_SEES, *(c for c in Cause if c not in (Cause.UNFAMILIAR, Cause.UNSURE))],
    "icon": "mdi:cctv",
}
_STORAGE = {
    "name": "storage",
    "device_class": "enum",
    "options": list(Storage),
    "icon": "mdi:harddisk",
}
_DAEMON = SensorState(Key("daemon", None), id=ViewId("amr2 daemon", None))
_REVIEW = {"unit_of_measurement": "pictures", "icon": "mdi:help-box-multiple"}
_CHECKS = {"value_template": "{{ value_json.summary }}", "icon": "mdi:check-decagram"}
_OFTEN_WRONG = {
    "value_template": "{{ 'ON' if value_json.warning else 'OFF' }}",
    "device_class": "problem",
}
_COUNT = {"state_class": "measurement", "icon": "mdi:counter"}


class Entity(NamedTuple):
    subject: SensorState
    component: str
    part: str
    details: Mapping[str, Any]
    """Its keys in the discovery message."""
    needs_camera: bool = True
    """It is unavailable while its source is dead."""


class _Count(NamedTuple):
    source: SensorState
    part: str
    name: str
    levels: tuple[str, str]
    """The names of its task and its class."""
    number: int


def entities_of(
    topic: str, subjects: Sequence[SensorState], with_labels: bool, exists: Callable[[Entity], bool]
) -> Iterator[Entity]:
    """``exists`` says whether Home Assistant has been told of an entity already."""
    watched = Counter(alert.name for each in subjects for alert in each.alerts)
    for subject in subjects:
        if with_labels and subject.key.region is None:
            yield from _of_the_latest_label(topic, subject)
        yield from _of_a_view(topic, subject)
        yield from (_of_a_quantity(topic, subject, each) for each in subject.quantities)
        if either := _binary_sensors(topic, subject):
            # A new name for a class must not turn the user's automations upside down.
            yield next(filter(exists, either), either[0])
        for alert in subject.alerts:
            yield from _of_an_alert(topic, subject, alert, is_alone=watched[alert.name] == 1)
    for source in _sources(subjects):
        for part, details in (("sight", _SIGHT), ("review", _REVIEW)):
            reads = {"state_topic": topic_of(topic, part, source.key)}
            yield Entity(source, "sensor", part, reads | details, needs_camera=False)
        if source.track_record:
            reads = {"state_topic": topic_of(topic, "checks", source.key)}
            figures = {"json_attributes_topic": reads["state_topic"]}
            yield Entity(source, "sensor", "checks", reads | figures | _CHECKS, needs_camera=False)
            named = {"name": name_of(source.key, "often wrong")} | _OFTEN_WRONG
            yield Entity(source, "binary_sensor", "often_wrong", reads | named, needs_camera=False)
    for count in _counts(subjects):
        own = {"name": count.name, "state_topic": _count_topic(topic, count), **_COUNT}
        yield Entity(count.source, "sensor", count.part, own, count.levels[1] != UNKNOWN)
    for source in _all_sources(subjects):
        for control in commands.controls_of(topic, source):
            yield Entity(source, *control, needs_camera=False)
    if any(each.storage for each in subjects):
        reads = {"state_topic": topic_of(topic, "storage", _DAEMON.key)}
        yield Entity(_DAEMON, "sensor", "storage", reads | _STORAGE, needs_camera=False)


def retained_states(topic: str, subjects: Sequence[SensorState]) -> dict[str, str | bytes]:
    found: dict[str, str | bytes] = {}
    for subject in subjects:
        key, state = subject.key, _known_state(subject)
        if subject.storage:
            found[topic_of(topic, "storage", _DAEMON.key)] = subject.storage
        found[topic_of(topic, "state", key)] = NO_STATE if state is None else shown(state)
        if subject.task:
            found[topic_of(topic, "since", key)] = subject.since or NO_STATE
        if subject.quantities:
            findings = subject.findings if state is not None else None
            found[topic_of(topic, "findings", key)] = json.dumps(
                (findings or NO_FINDINGS).as_json()
            )
        found[topic_of(topic, "picture", key)] = subject.picture
        found[topic_of(topic, "alive", Key(key.source_name, None))] = (
            "online" if subject.is_alive else "offline"
        )
        for alert in subject.alerts:
            value = {"is_on": alert.is_on, "since": alert.since}
            found[alert_topic(topic, "alert", alert.name, key)] = json.dumps(value)
    for source in _all_sources(subjects):
        found |= commands.retained_of(topic, source)
    for source in _sources(subjects):
        found[topic_of(topic, "sight", source.key)] = source.source_cause or _SEES
        found[topic_of(topic, "review", source.key)] = str(source.to_review)
        if record := source.track_record:
            figures = asdict(record) | {"summary": record.summary}
            found[topic_of(topic, "checks", source.key)] = json.dumps(figures)
    return found | {_count_topic(topic, count): str(count.number) for count in _counts(subjects)}


def _known_state(subject: SensorState) -> str | None:
    state, classes = subject.state, subject.classes
    return state if state != UNKNOWN and (not classes or state in classes) else None


def name_of(key: Key, *more: str) -> str:
    return " ".join(each for each in (*key, *more) if each is not None)


def _of_the_latest_label(topic: str, subject: SensorState) -> Iterator[Entity]:
    latest = {"state_topic": state_topic(topic, subject.key.source_name)}
    attributes = {"json_attributes_topic": latest["state_topic"]}
    yield Entity(subject, "sensor", "label", latest | attributes | _LABEL)
    yield Entity(subject, "sensor", "confidence", latest | _CONFIDENCE)


def _of_a_view(topic: str, subject: SensorState) -> Iterator[Entity]:
    key = subject.key
    options = list(dict.fromkeys(map(shown, subject.classes or ())))
    kind = {"device_class": "enum", "options": options} if options else {}
    yield Entity(subject, "sensor", "state", {"state_topic": topic_of(topic, "state", key)} | kind)
    types = list(dict.fromkeys([*options, UNKNOWN, ANY_CHANGE]))
    event = {"state_topic": topic_of(topic, "trigger", key), "event_types": types}
    # An unavailable entity swallows its events, and a camera's death is one.
    yield Entity(subject, "event", "event", event, needs_camera=False)
    picture = {"image_topic": topic_of(topic, "picture", key), "content_type": "image/jpeg"}
    yield Entity(subject, "image", "picture", picture)
    if subject.task:
        # As an attribute of the state, it would make every change trigger an automation twice.
        since = {"state_topic": topic_of(topic, "since", key), "device_class": "timestamp"}
        yield Entity(subject, "sensor", "since", since)


def _of_a_quantity(topic: str, subject: SensorState, quantity: Quantity) -> Entity:
    """A number that is missing gives None, which Home Assistant shows as unknown."""
    part = name = str(quantity.key)
    number = f"value_json.get('{quantity.key}')"
    if quantity.class_id is not None:
        class_id, label = _classes(subject)[quantity.class_id]
        part, name = f"number_of_{slug(class_id)}", f"{label} count"
        number = f"({number} or {{}}).get({json.dumps(label_of(label), ensure_ascii=False)})"
    details = {
        "name": name_of(subject.key, name),
        "state_topic": topic_of(topic, "findings", subject.key),
        "value_template": f"{{{{ {number} }}}}",
        "state_class": "measurement",
    }
    unit = {"unit_of_measurement": quantity.unit} if quantity.unit else {}
    return Entity(subject, "sensor", part, details | unit)


def _binary_sensors(topic: str, subject: SensorState) -> list[Entity]:
    """The two that a task of two classes could have, the more natural one first."""
    if len(classes := _classes(subject)) != 2:
        return []
    if not two_classes.is_on_rather_than(classes[0][1], classes[1][1]):
        classes.reverse()
    found = []
    for (class_id, on), (_, off) in (classes, reversed(classes)):
        details = {
            "name": name_of(subject.key, on),
            "state_topic": topic_of(topic, "state", subject.key),
            "payload_on": shown(on),
            "payload_off": shown(off),
        }
        if kind := two_classes.device_class(on, off):
            details["device_class"] = kind
        found.append(Entity(subject, "binary_sensor", f"is_{slug(class_id)}", details))
    return found


def _of_an_alert(
    topic: str, subject: SensorState, alert: AlertState, is_alone: bool
) -> Iterator[Entity]:
    name = alert.name if is_alone else name_of(subject.key, alert.name)
    state, trigger, picture = (
        alert_topic(topic, kind, alert.name, subject.key)
        for kind in ("alert", "alert-trigger", "alert-picture")
    )
    by_component: dict[str, dict[str, Any]] = {
        "binary_sensor": {
            "name": name,
            "state_topic": state,
            "value_template": "{{ 'ON' if value_json.is_on else 'OFF' }}",
            "json_attributes_topic": state,
            "json_attributes_template": "{{ {'since': value_json.since} | tojson }}",
            "device_class": "problem",
        },
        "event": {"name": f"{name} event", "state_topic": trigger, "event_types": [ON, OFF]},
        "image": {"name": f"{name} picture", "image_topic": picture, "content_type": "image/jpeg"},
    }
    for component, details in by_component.items():
        part = f"alert_{slug(alert.name)}_{component}"
        yield Entity(subject, component, part, details, needs_camera=False)


def _classes(subject: SensorState) -> list[tuple[str, str]]:
    """The id of each, and the state that it gives."""
    task, states = subject.task, subject.classes
    return list(zip(task.class_ids, states, strict=True)) if task and states else []


def _whole_source(subject: SensorState, to_review: int = 0) -> SensorState:
    return SensorState(
        Key(subject.key.source_name, None),
        id=ViewId(subject.id.source, None),
        source_cause=subject.source_cause,
        commands=subject.commands,
        to_review=to_review,
    )


def _all_sources(subjects: Sequence[SensorState]) -> list[SensorState]:
    return [_whole_source(each) for each in {e.id.source: e for e in subjects}.values()]


def _sources(subjects: Sequence[SensorState]) -> list[SensorState]:
    """One for the whole of each source that has a task."""
    found: dict[str, SensorState] = {}
    records: dict[str, dict[str, TrackRecord]] = {}
    for each in (subject for subject in subjects if subject.classes is not None):
        so_far = found[each.id.source].to_review if each.id.source in found else 0
        found[each.id.source] = _whole_source(each, so_far + each.to_review)
        if each.task and each.track_record:
            records.setdefault(each.id.source, {})[each.task.id] = each.track_record
    for source, own in records.items():
        found[source] = replace(found[source], track_record=together(own.values()))
    return list(found.values())


def _counts(subjects: Sequence[SensorState]) -> Iterator[_Count]:
    """For each task that serves several regions of a source. They add up to those regions."""
    groups: dict[str, dict[TaskName, list[SensorState]]] = {}
    for each in subjects:
        if each.task and each.classes:
            groups.setdefault(each.id.source, {}).setdefault(each.task, []).append(each)
    for by_task in groups.values():
        counted = {task: regions for task, regions in by_task.items() if len(regions) > 1}
        titles = _told_apart(task.name for task in counted)
        # A task file's id is its path, and the entities must outlast a move of its folder.
        ids = _told_apart(PurePath(task.id).name for task in counted)
        for regions, title, task_id in zip(counted.values(), titles, ids, strict=True):
            source = _whole_source(regions[0])
            numbers = Counter(_known_state(each) if each.is_alive else None for each in regions)
            for class_id, state in [*_classes(regions[0]), (None, None)]:
                digest = hashlib.sha256(json.dumps([task_id, class_id]).encode()).hexdigest()
                label = state or UNKNOWN
                name = name_of(source.key, *[title] * (len(counted) > 1), label, "count")
                yield _Count(source, f"count_{digest[:12]}", name, (title, label), numbers[state])


def _told_apart(names: Iterable[str]) -> list[str]:
    """A name that has occurred before gets a number."""
    found: list[str] = []
    for name in names:
        numbered = (name if n == 1 else f"{name} {n}" for n in itertools.count(1))
        found.append(next(each for each in numbered if each not in found))
    return found


def _count_topic(topic: str, count: _Count) -> str:
    return "/".join([topic_of(topic, "count", count.source.key), *map(slug, count.levels)])
