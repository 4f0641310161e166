"""Home Assistant's MQTT discovery: the messages that announce the entities, and their ids.

An entity's id and discovery topic are made from the id of its source or region, so they outlast a
change of name. Its display name and the topics that it reads are made from the names.
"""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple, Self

from amr2_edge.outputs.home_assistant.entities import (
    ANY_CHANGE,
    Entity,
    entities_of,
    name_of,
    retained_states,
)
from amr2_edge.outputs.topics import NO_STATE, node_of, shown, slug, state_topic, topic_of
from amr2_edge.records.event import UNKNOWN, Event, Key, SensorState
from amr2_edge.records.identity import ViewId

__all__ = [
    "Announcement",
    "configurations",
    "discovery",
    "event_payload",
    "event_type",
    "node_of",
    "retained_states",
    "slug",
    "state_topic",
    "topic_of",
    "withdrawn_states",
]

_MARK = "amr2"
"""The key of what amr2 notes for itself in a discovery message. Home Assistant ignores it."""


class Announcement(NamedTuple):
    """One entity's discovery message."""

    fields: dict[str, Any]
    daemons: frozenset[str] = frozenset()
    """The ids of the daemons that have this entity. Earlier releases list none."""
    view: ViewId | None = None
    """The source or region that it shows. Earlier releases do not say."""
    topics: frozenset[str] = frozenset()
    """Those that the entity reads."""

    @classmethod
    def read(cls, payload: str | bytes) -> Self:
        """Anybody can publish one, so a message that makes no sense counts as saying nothing."""
        try:
            fields = json.loads(payload)
            mark = fields.get(_MARK, {})
            topics = [value for key, value in fields.items() if key.endswith("_topic")]
            topics += [each["topic"] for each in fields.get("availability", ())]
            view = ViewId(*mark["view"]) if mark else None
            daemons = frozenset(map(str, mark.get("daemons", ())))
            return cls(fields, daemons, view, frozenset(topics))
        except (ValueError, TypeError, AttributeError, KeyError, RecursionError):
            return cls({})

    def listing(self, daemons: Collection[str]) -> str:
        """The same message, saying that these daemons have the entity."""
        return json.dumps(self.fields | {_MARK: {"view": self.view, "daemons": sorted(daemons)}})


def _object_ids(entity: Entity) -> tuple[str, str]:
    """Its usual id, and a spare one for when another entity has that.

    The usual id does not tell the source ``yard/door`` from the region ``door`` of ``yard``.
    It cannot be changed, because installations have their history under it.
    """
    usual = slug("/".join(each for each in entity.subject.id if each is not None))
    digest = hashlib.sha256(json.dumps(entity.subject.id).encode()).hexdigest()[:12]
    return f"{usual}_{entity.part}", f"{usual}_{digest}_{entity.part}"


def discovery(prefix: str, topic: str, source_names: Sequence[str]) -> dict[str, str]:
    """The retained messages, by topic, for sources with no regions and no task."""
    return configurations(prefix, topic, [SensorState(Key(name, None)) for name in source_names])


def configurations(
    prefix: str,
    topic: str,
    subjects: Sequence[SensorState],
    with_labels: bool = True,
    announced: Mapping[str, Announcement] | None = None,
) -> dict[str, str]:
    """The retained messages of discovery, by topic. Entities already ``announced`` keep their ids.

    Otherwise, of two entities with the same usual id, the first gets it.
    """
    node, announced = node_of(topic), announced or {}
    device = {"identifiers": [node], "name": topic.replace("/", " "), "sw_version": version("amr2")}
    holders = {where: each.view for where, each in announced.items() if each.view}

    def place(entity: Entity, object_id: str) -> str:
        return f"{prefix}/{entity.component}/{node}/{object_id}/config"

    def exists(entity: Entity) -> bool:
        return entity.subject.id in (holders.get(place(entity, id)) for id in _object_ids(entity))

    entities = list(entities_of(topic, subjects, with_labels, exists))
    for entity in entities:  # an earlier release shows whose an entity is by the topics it reads
        where, view = place(entity, _object_ids(entity)[0]), entity.subject.id
        own = {topic_of(topic, kind, Key(*view)) for kind in (entity.part, "trigger")}
        if where in announced and own & announced[where].topics:
            holders.setdefault(where, view)

    found = {}
    for entity in entities:
        (usual, spare), subject = _object_ids(entity), entity.subject
        has_usual = (
            holders.get(place(entity, spare)) != subject.id
            and holders.setdefault(place(entity, usual), subject.id) == subject.id
        )
        object_id = usual if has_usual else spare
        camera = topic_of(topic, "alive", Key(subject.key.source_name, None))
        alive = [f"{topic}/status", *[camera] * entity.needs_camera]
        found[place(entity, object_id)] = json.dumps(
            {
                "name": name_of(subject.key, entity.part),
                "unique_id": f"{node}_{object_id}",
                "availability": [{"topic": each} for each in alive],
                "availability_mode": "all",
                "device": device,
                **entity.details,
                _MARK: {"view": subject.id},
            }
        )
    return found


def withdrawn_states(
    topic: str, before: Sequence[SensorState], after: Sequence[SensorState]
) -> dict[str, str]:
    """Send these first. Home Assistant fails on an entity whose state is no longer an option."""
    classes = {subject.id: subject.classes for subject in after}
    return {
        topic_of(topic, "state", old.key): NO_STATE
        for old in before
        if (new := classes.get(old.id)) and new != old.classes and old.state not in new
    }


def event_type(state: str, subject: SensorState | None) -> str:
    """The new state, if that is ``unknown`` or one of a task's classes."""
    if state == UNKNOWN:
        return UNKNOWN
    return shown(state) if subject and state in (subject.classes or ()) else ANY_CHANGE


def event_payload(event: Event, subject: SensorState | None) -> str:
    return json.dumps({"event_type": event_type(event.label, subject)} | event.as_json())
