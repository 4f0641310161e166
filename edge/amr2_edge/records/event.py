"""The state of a source or region, and a change of it."""

import enum
import uuid
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from amr2_edge.records.alert import AlertState
from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.identity import ViewId
from amr2_edge.records.stamp import iso_time
from amr2_edge.records.track_record import TrackRecord
from amr2_shared.text import well_formed

UNKNOWN = "unknown"
CLASS_MARK = " (class)"
"""Follows the name of a class that would otherwise be read as having no state."""


def state_for(label: str) -> str:
    """The state that a class gives. Only a class that is itself called ``unknown`` differs."""
    return label + CLASS_MARK * (label == UNKNOWN)


def label_of(state: str) -> str:
    """The class that gives this state."""
    return UNKNOWN if state == state_for(UNKNOWN) else state


class Key(NamedTuple):
    """The names of a source and of one of its regions, as results and events carry them."""

    source_name: str
    region: str | None


class State(NamedTuple):
    label: str | None = None
    """None until the first one is confirmed."""
    candidate: str | None = None
    """Another label, which the last ``run`` results in a row have given."""
    run: int = 0


@dataclass(frozen=True, slots=True)
class Event:
    source_name: str
    region: str | None
    before: str | None
    label: str
    source: str
    """The image that confirmed it. ``confidence`` and ``taken`` are that image's."""
    confidence: float | None = None
    taken: str | None = None
    result_id: str | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    time: str | None = None
    """Set once it is stored."""
    cause: str | None = None
    """Why the state has become unknown."""
    alert: str | None = None
    """The name of an alert. Then no state has changed, and ``label`` is ``on`` or ``off``."""
    state: str | None = None
    """Of an alert: the state that has lasted too long."""
    since: str | None = None
    """Of an alert: when that state began."""
    taken_at: float | None = field(default=None, kw_only=True, compare=False)
    """As its image's result has it. Where it is None, ``time`` stands for it."""
    visit: str | None = field(default=None, kw_only=True)
    """The visit whose answer it gives. Its image is then that visit's best photo."""
    visit_before_s: float | None = field(default=None, kw_only=True, compare=False)
    """Once it is stored: how long before its image that visit began."""
    visit_after_s: float | None = field(default=None, kw_only=True, compare=False)
    """Once it is stored: how long after its image that visit ended."""
    findings: Findings | None = field(default=None, kw_only=True)
    """The places that were found in its image, and the counts or the value of the new state."""

    def describe(self) -> str:
        """One line for the log."""
        where = " ".join(filter(None, (self.source_name, self.region)))
        if self.alert:
            return f"alert {self.alert} for {where} is now {self.label}"
        if self.visit:
            return f"visit {self.visit} at {where}: {self.label}"
        return f"{where} is now {self.label}"

    def as_json(self) -> dict[str, Any]:
        """The public form, the same in every command and output."""
        record = {
            "source_name": well_formed(self.source_name),
            "region": self.region,
            "from": self.before,
            "to": self.label,
            "time": self.time,
            "source": well_formed(self.source),
            "confidence": self.confidence,
            "id": self.id,
            "result_id": self.result_id,
        }
        optional = {"taken": self.taken, "cause": self.cause, "visit": self.visit}
        optional |= {"alert": self.alert, "state": self.state, "since": self.since}
        if self.taken_at is not None:
            optional["taken_at"] = iso_time(self.taken_at)
            if self.visit_before_s is not None and self.visit_after_s is not None:
                optional["visit_start"] = iso_time(self.taken_at - self.visit_before_s)
                optional["visit_end"] = iso_time(self.taken_at + self.visit_after_s)
        record |= {key: value for key, value in optional.items() if value}
        return record | (self.findings.as_json() if self.findings else {})


class Change(NamedTuple):
    """A state to store; with an event and its picture, if the label is another."""

    key: ViewId
    state: State
    event: Event | None = None
    picture: bytes = b""


class TaskName(NamedTuple):
    """What a task is called, and the ids that it and its classes keep when they are renamed."""

    name: str
    id: str
    class_ids: tuple[str, ...]


class Storage(enum.StrEnum):
    """Whether results can be stored."""

    OK = "ok"
    NEARLY_FULL = "nearly full"
    FAILING = "failing"


@dataclass(frozen=True)
class SensorState:
    """A source or region as it is now."""

    key: Key
    classes: tuple[str, ...] | None = None
    """The states that its task can give, if it has a task."""
    is_alive: bool = True
    state: str | None = None
    picture: bytes = b""
    """With marks drawn into it, if places were found."""
    id: ViewId = field(default=ViewId("", None), kw_only=True)
    """It stays the same when the source or region is renamed. By default it is ``key``."""
    cause: str | None = field(default=None, kw_only=True)
    """Why its state is unknown, or may be out of date."""
    source_cause: str | None = field(default=None, kw_only=True)
    """What keeps its whole source from seeing as it should."""
    storage: Storage | None = field(default=None, kw_only=True)
    """The state is true whatever this is, but its history may have a gap."""
    commands: tuple[str, ...] = field(default=(), kw_only=True)
    """What its source can be told: ``ask``, ``pause`` or both."""
    to_review: int = field(default=0, kw_only=True)
    """How many of the questions that wait for the user are about it."""
    track_record: TrackRecord | None = field(default=None, kw_only=True)
    """That of its task on its whole source, if that is a task which is checked."""
    task: TaskName | None = field(default=None, kw_only=True)
    """The task that ``classes`` belong to."""
    since: str | None = field(default=None, kw_only=True)
    """When its state began, if it has one."""
    alerts: tuple[AlertState, ...] = field(default=(), kw_only=True)
    """Every alert that watches it, whether on or off."""
    findings: Findings | None = field(default=None, kw_only=True)
    """The steadied counts or value of its state, and the places that were found in ``picture``."""
    quantities: tuple[Quantity, ...] = field(default=(), kw_only=True)
    """The numbers that ``findings`` has whenever the state is known."""

    def __post_init__(self) -> None:
        if not self.id.source:
            object.__setattr__(self, "id", ViewId(*self.key))
