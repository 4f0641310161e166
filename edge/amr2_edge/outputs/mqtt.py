"""MQTT, with availability and Home Assistant's discovery.

With discovery, the output also listens. What the broker retains shows which entities exist already,
and each daemon says its id on ``<topic>/daemon``, so that two on one topic notice each other.
Home Assistant says when it comes and goes, and its events wait for it; see ``holding.py``.
"""

import contextlib
import hashlib
import json
import logging
import math
import platform
import queue
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr

from amr2_edge.outputs.base import Output
from amr2_edge.outputs.broker import BrokerTable, Message, connect, disconnect, publish
from amr2_edge.outputs.home_assistant import announcements, commands
from amr2_edge.outputs.home_assistant.entities import RETAINED_KINDS
from amr2_edge.outputs.home_assistant.held_file import HeldFile, held_path
from amr2_edge.outputs.home_assistant.retained import CLEAR_AFTER_S, Payload, Retained
from amr2_edge.outputs.home_assistant.triggers import Triggers
from amr2_edge.records.command import Command
from amr2_edge.records.event import Event, Key, SensorState
from amr2_edge.records.identity import DaemonId
from amr2_edge.records.job import Result
from amr2_edge.records.on_page import Switch, Text, name_mark
from amr2_shared.errors import OutputError
from amr2_shared.logs import LastingFault
from amr2_shared.settings import Name

log = logging.getLogger(__name__)
_TOPIC_PATTERN = r"^[^#+\x00]*[^#+/\x00]$"
Topic = Annotated[str, Field(pattern=_TOPIC_PATTERN)]
_PATIENCE_S = 5.0
_ECHO_PATIENCE_S = 10.0
_NEW_CONFIDENCE, _NEW_CONFIDENCE_AFTER_S = 0.1, 60.0


def _default_topic(daemon_name: str) -> str:
    return f"amr2/{announcements.slug(daemon_name)}"


class MqttSettings(BrokerTable):
    type: Literal["mqtt"]
    name: Annotated[Name | None, name_mark("mqtt", 0, initial="mqtt", is_unusual=True)] = None
    topic: Annotated[
        Topic,
        Text(
            "Topic",
            "Leave it empty for one of this installation's own.",
            remedy="A topic cannot hold # or +, or end with a slash. Type one such as amr2/shed.",
            longest=200,
            pattern=_TOPIC_PATTERN,
            strips=False,
            connects=False,
            is_unusual=True,
        ),
    ] = Field(default_factory=lambda: _default_topic(platform.node()))
    discovery: Annotated[bool, Switch("Show the sensors in Home Assistant", initial=True)] = True
    discovery_prefix: Topic = "homeassistant"
    commands: bool = True
    """Whether a message can ask a camera for an answer, and pause or resume a source."""
    _daemon_id: str = PrivateAttr(default_factory=platform.node)

    @property
    def takes_events(self) -> bool:
        return True

    @property
    def audience(self) -> object:
        return self.host, self.port_in_use, self.topic, self.discovery and self.discovery_prefix

    def for_daemon(self, daemon: DaemonId) -> Self:
        is_given = "topic" in self.model_fields_set
        table = self.model_copy(update={} if is_given else {"topic": _default_topic(daemon.name)})
        table._daemon_id = daemon.id
        return table

    def open(self, source_names: Sequence[str]) -> Output:
        return _Mqtt(self, self._daemon_id, source_names, Triggers(self.topic))

    def open_in(self, state_dir: Path, source_names: Sequence[str]) -> Output:
        file = HeldFile(held_path(state_dir, self.key))
        triggers = Triggers(self.topic, file if self.discovery else None)
        return _Mqtt(self, self._daemon_id, source_names, triggers)

    def check(self) -> str:
        disconnect(connect(self, _PATIENCE_S))
        return f"the broker at {self.host} accepts the connection"


class _Mqtt(Output):
    """A retained topic is written only when it changes, since Home Assistant records each."""

    def __init__(
        self,
        settings: MqttSettings,
        daemon_id: str,
        source_names: Sequence[str],
        triggers: Triggers,
    ) -> None:
        self._settings, self._daemon_id, self._triggers = settings, daemon_id, triggers
        self._status_topic = f"{settings.topic}/status"
        self._hello_topic = f"{settings.topic}/daemon"
        self._home_status_topic = f"{settings.discovery_prefix}/status"
        self._client: Any = None
        self._obey: Callable[[Command], None] = lambda _: None
        self._heard: queue.SimpleQueue[Any] = queue.SimpleQueue()  # filled by paho's thread
        self._retained = Retained(daemon_id)
        self._subjects: Sequence[SensorState] = [
            SensorState(Key(name, None)) for name in source_names
        ]
        self._described: Sequence[SensorState] | None = None
        self._entities: dict[str, str] = {}
        self._announced: dict[str, str] = {}  # those of them that this connection has sent
        self._states: dict[str, Payload | None] = {}
        self._labels: dict[str, tuple[str | None, float, float]] = {}  # with confidence and time
        self._others: set[bytes] = set()  # the ids of other daemons that are online on this topic
        self._clash = LastingFault(log, f"output {settings.title}")

    @property
    def note(self) -> str | None:
        return self._clash.cause or self._triggers.note

    def show(self, subjects: Sequence[SensorState]) -> None:
        has_alerts = self._settings.alerts
        shown = [each if has_alerts else replace(each, alerts=()) for each in subjects]
        self._subjects = [e if self._settings.commands else replace(e, commands=()) for e in shown]
        if self._settings.discovery:
            self._triggers.show(self._subjects)

    def take_commands(self, obey: Callable[[Command], None]) -> None:
        self._obey = obey

    def _hear_command(self, _client: object, _data: object, message: Any) -> None:
        """On paho's thread."""
        if command := commands.command_in(message, self._settings.topic, self._subjects):
            self._obey(command)

    def tend(self) -> None:
        if self._client is None or not self._client.is_connected():
            self._reconnect()
        self._take_all()
        if self._others:
            self._clash.report(
                f"another amr2 uses the topic {self._settings.topic} too, so Home Assistant mixes "
                "them up; give one of them its own topic"
                + " in [[outputs]]"
                * (not self._settings.is_from_page)
            )
        else:
            self._clash.clear("no other amr2 uses its topic now")
        if self._subjects != self._described:
            self._withdraw_states()
            self._describe()
        changes = self._retained.changes(self._entities, self._states, time.monotonic())
        self._publish((topic, payload, True) for topic, payload in changes)
        if not self._announced.items() >= self._entities.items():
            self._triggers.announced()
        self._announced = self._entities
        self._trigger()

    def _trigger(self, is_last: bool = False) -> None:
        self._take_all()  # Home Assistant may have left a moment ago
        self._triggers.send(self._publish, is_last)

    def _reconnect(self) -> None:
        self._drop()
        self._take_last_words()
        settings = self._settings
        # With the same id, a new connection ends the old one before its will can say "offline".
        # The host name tells apart two copies of one SD card.
        identity = f"{self._daemon_id} {platform.node()} {settings.topic} {settings.key}"
        digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()
        self._client = connect(settings, _PATIENCE_S, f"amr2{digest[:16]}", self._status_topic)
        self._retained.start_again()
        self._described, self._labels, self._others = None, {}, set()
        self._announced = {}
        self._triggers.holding.connected(time.monotonic())
        if settings.commands:
            heard = commands.filter_of(settings.topic)
            self._client.message_callback_add(heard, self._hear_command)
            self._client.subscribe(heard, 0)
        if settings.discovery:
            self._listen()

    def _listen(self) -> None:
        """Returns once the retained messages are in, which is when our own hello comes back."""
        topic, prefix = self._settings.topic, self._settings.discovery_prefix
        self._heard = queue.SimpleQueue()
        heard = self._heard  # a late message of this connection must not reach the next one
        self._client.on_message = lambda _client, _data, message: heard.put(message)
        filters = [
            self._home_status_topic,
            self._status_topic,
            self._hello_topic,
            f"{prefix}/+/{announcements.node_of(topic)}/+/config",
            *(f"{topic}/{kind}/#" for kind in RETAINED_KINDS),
        ]
        # At QoS 1 Mosquitto would queue them, and drop all but the first thousand.
        self._client.subscribe([(each, 0) for each in filters])
        self._say_hello()
        give_up_at = time.monotonic() + _ECHO_PATIENCE_S
        with contextlib.suppress(queue.Empty):  # a broker may let us write but not read
            while True:
                message = heard.get(timeout=max(0.0, give_up_at - time.monotonic()))
                if (message.topic, message.payload) == self._hello:
                    return
                self._take(message)

    @property
    def _hello(self) -> tuple[str, bytes]:
        return self._hello_topic, self._daemon_id.encode(errors="replace")

    def _say_hello(self) -> None:
        self._publish([(*self._hello, False)])

    def _take_all(self) -> None:
        for _ in range(self._heard.qsize()):
            self._take(self._heard.get())

    def _take_last_words(self) -> None:
        """Home Assistant's will often comes just before its broker stops too."""
        for _ in range(self._heard.qsize()):
            if (message := self._heard.get()).topic == self._home_status_topic:
                self._take_home_status(message)
        self._triggers.save()

    def _take_home_status(self, message: Any) -> None:
        holding, is_online = self._triggers.holding, message.payload == b"online"
        if not is_online and message.payload != b"offline":
            return
        if message.retain:
            holding.found_status(is_online, message.timestamp)
        elif is_online:
            holding.heard_birth(message.timestamp)
        else:
            holding.heard_will(message.timestamp)
        for each in self._entities if is_online else ():
            self._retained.write_again(each)

    def _take(self, message: Any) -> None:
        topic, payload, retained = message.topic, message.payload, self._retained
        if topic == self._hello_topic:
            if (
                not message.retain
                and (topic, payload) != self._hello
                and payload not in self._others
            ):
                self._others.add(payload)
                self._say_hello()
        elif topic == self._status_topic:
            if message.retain and payload == b"online":
                retained.found_online()
            elif not message.retain and payload == b"offline":  # another connection has ended
                retained.write_again(topic)
                self._others.clear()
                self._say_hello()
        elif topic == self._home_status_topic:
            self._take_home_status(message)
        elif topic.startswith(tuple(f"{self._settings.topic}/{k}/" for k in RETAINED_KINDS)):
            if message.retain:
                retained.found(topic)
        elif message.retain:
            retained.found_entity(topic, payload)
        else:
            retained.heard_entity(topic, payload)

    def _withdraw_states(self) -> None:
        withdrawn = announcements.withdrawn_states(
            self._settings.topic, self._described or (), self._subjects
        )
        self._publish((topic, payload, True) for topic, payload in withdrawn.items())
        for topic in withdrawn:
            self._retained.write_again(topic)

    def _describe(self) -> None:
        """Work out what the broker should retain for the sources and regions as they are now."""
        settings, subjects = self._settings, self._subjects
        if settings.discovery:
            # Our own last ones count too, since a broker that restarts may forget everything.
            own = {t: announcements.Announcement.read(text) for t, text in self._entities.items()}
            self._entities = announcements.configurations(
                settings.discovery_prefix,
                settings.topic,
                subjects,
                settings.send == "results",
                self._retained.entities | own,
            )
        names = {each.key.source_name for each in subjects if each.key.region is None}
        self._labels = {name: last for name, last in self._labels.items() if name in names}
        self._states = {
            **{announcements.state_topic(settings.topic, name): None for name in names},
            **dict.fromkeys(self._triggers.picture_topics()),
            **announcements.retained_states(settings.topic, subjects),
            self._status_topic: "online",
        }
        self._described = subjects

    def send(self, results: Sequence[Result]) -> None:
        topic = f"{self._settings.topic}/result"
        self._publish((topic, json.dumps(result.as_json()), False) for result in results)

    def follow(self, results: Sequence[tuple[Result, bool]]) -> None:
        """A result that is filtered out ends the label before it."""
        for result, is_wanted in results:
            if result.error or result.region is not None:
                continue
            name, now, confidence = result.source_name, time.monotonic(), result.confidence or 0.0
            label = result.label if is_wanted else None
            if (last := self._labels.get(name)) and last[0] == label:
                has_moved = label and abs(confidence - last[1]) >= _NEW_CONFIDENCE
                if not (has_moved and now - last[2] >= _NEW_CONFIDENCE_AFTER_S):
                    continue
            record = (
                result.as_json()
                if is_wanted
                else {"source_name": name, "label": None, "confidence": None}
            )
            topic = announcements.state_topic(self._settings.topic, name)
            self._publish([(topic, json.dumps(record), True)])
            if topic in self._states:
                self._labels[name] = label, confidence, now
            else:  # a removed source's last frames still get results
                self._retained.found(topic)

    def send_events(self, events: Sequence[Event]) -> None:
        topic, subjects = self._settings.topic, {subject.key: subject for subject in self._subjects}
        messages = []
        for event in events:
            key = Key(event.source_name, event.region)
            if not event.alert:  # a reader of this topic would take "on" for a state
                payload = announcements.event_payload(event, subjects.get(key))
                messages.append((announcements.topic_of(topic, "event", key), payload, False))
            messages.append((f"{topic}/event", json.dumps(event.as_json()), False))
        self._publish(messages)
        self._triggers.add(events)
        self._trigger()

    def withdraw(self) -> None:
        self.show([])
        self.tend()
        time.sleep(CLEAR_AFTER_S)
        self._take_all()
        self._publish((*message, True) for message in self._retained.clear_states(math.inf))
        if not self._others:
            self._publish([(self._status_topic, "", True)])
            self._drop()

    def close(self) -> None:
        if self._client and self._client.is_connected():
            with contextlib.suppress(OutputError):  # a clean disconnect does not send the will
                self._trigger(is_last=True)
                last = [(self._status_topic, "offline"), *self._retained.clear_states(math.inf)]
                self._publish((topic, payload, True) for topic, payload in last)
        self._drop()
        self._take_last_words()

    def _publish(self, messages: Iterable[Message]) -> None:
        try:
            publish(self._client, messages, _PATIENCE_S)
        except OutputError:
            self._drop()
            raise

    def _drop(self) -> None:
        if self._client:
            disconnect(self._client)
            self._client = None
