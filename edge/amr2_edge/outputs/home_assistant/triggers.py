"""Gives events to Home Assistant's event entities, when they can trigger its automations.

These entities have topics of their own, so nobody else on the broker waits for Home Assistant.
"""

import json
import math
import time
from collections.abc import Callable, Sequence
from functools import cached_property

from amr2_edge.outputs.broker import Message
from amr2_edge.outputs.home_assistant.announcements import event_type
from amr2_edge.outputs.home_assistant.held_file import HeldFile
from amr2_edge.outputs.home_assistant.holding import Held, Holding
from amr2_edge.outputs.topics import alert_topic, topic_of
from amr2_edge.records.alert import ON
from amr2_edge.records.event import Event, Key, SensorState
from amr2_edge.records.identity import ViewId

# A new entity subscribes a little after it is announced.
_SETTLE_S = 3.0
# An entity's state is the time of its last event in milliseconds, so two must not share one.
_BETWEEN_EVENTS_S = 0.02
# An automation fetches an alert's picture after the event, and must not get the next alert's.
_BETWEEN_ALERTS_S = 2.0
_LONGEST_TURN_S = 0.5


class Triggers:
    def __init__(self, topic: str, file: HeldFile | None = None) -> None:
        self._topic, self._file = topic, file
        self._subjects: dict[ViewId, SensorState] = {}
        self._pictures: dict[tuple[ViewId, str], bytes] = {}  # by the view and the alert's name
        self._next_at: dict[str, float] = {}  # by topic
        self._settled_at = -math.inf
        self._waiting: int | None = None  # None unless Home Assistant is away

    @cached_property
    def holding(self) -> Holding:
        """It is read at its first use, when the output before this one has let go of the file."""
        return self._file.load() if self._file else Holding()

    @property
    def note(self) -> str | None:
        """For any thread."""
        if self._file and (note := self._file.note):
            return note
        if (waiting := self._waiting) is None:
            return None
        return f"Home Assistant is away, so its events are kept for it ({waiting} so far)"

    def show(self, subjects: Sequence[SensorState]) -> None:
        """An alert's picture is the last one of its state, whatever the view shows by now."""
        self._subjects = {each.id: each for each in subjects}
        self._pictures = {
            (each.id, alert.name): each.picture
            if alert.is_met_by(each.state, each.findings)
            else self._pictures.get((each.id, alert.name), b"")
            for each in subjects
            for alert in each.alerts
        }

    def picture_topics(self) -> list[str]:
        return [
            alert_topic(self._topic, "alert-picture", alert.name, each.key)
            for each in self._subjects.values()
            for alert in each.alerts
        ]

    def announced(self) -> None:
        """Entities have just been announced or changed."""
        self._settled_at = time.monotonic() + _SETTLE_S

    def add(self, events: Sequence[Event]) -> None:
        views = {each.key: each.id for each in self._subjects.values()}
        for event in events:
            if view := views.get(Key(event.source_name, event.region)):
                has_picture = event.alert and event.label == ON
                picture = self._pictures.get((view, event.alert or ""), b"") if has_picture else b""
                self.holding.add(Held(view, event.as_json(), picture))

    def send(self, publish: Callable[[list[Message]], None], is_last: bool = False) -> None:
        """Those that are due, in order, for as long as the output's other work can wait."""
        holding, start = self.holding, time.monotonic()
        try:
            for each in holding.due(start) if is_last or start >= self._settled_at else ():
                if messages := self._messages(each):
                    topic, now = messages[-1][0], time.monotonic()
                    send_at = max(now, self._next_at.get(topic, now))
                    if send_at > start + _LONGEST_TURN_S:
                        break
                    time.sleep(send_at - now)
                    publish(messages)
                    gap_s = _BETWEEN_ALERTS_S if len(messages) > 1 else _BETWEEN_EVENTS_S
                    self._next_at[topic] = time.monotonic() + gap_s
                holding.sent(each, time.monotonic())
        finally:
            self.save()

    def save(self) -> None:
        self._waiting = len(self.holding.kept) if self.holding.is_away else None
        if self._file:
            self._file.save(self.holding)

    def _messages(self, event: Held) -> list[Message]:
        """With today's names, and none if the event's entity has gone."""
        record, subject = event.record, self._subjects.get(event.view)
        if subject is None:
            return []
        if not (alert := record.get("alert")):
            payload = {"event_type": event_type(record["to"], subject)} | record
            return [(topic_of(self._topic, "trigger", subject.key), json.dumps(payload), False)]
        if (subject.id, alert) not in self._pictures:
            return []
        trigger, picture = (
            alert_topic(self._topic, kind, alert, subject.key)
            for kind in ("alert-trigger", "alert-picture")
        )
        payload = {"event_type": record["to"], "has_picture": bool(event.picture)} | record
        message = (trigger, json.dumps(payload), False)
        return [(picture, event.picture, True), message] if event.picture else [message]
