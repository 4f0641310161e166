"""MQTT, with availability and Home Assistant's discovery.

A client serves for one connection only. paho would keep unacknowledged messages and send them again
after reconnecting, on top of the retry from the store.
"""

import contextlib
import hashlib
import json
import platform
import queue
import threading
import time
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, SecretStr

from amr2_edge.outputs import home_assistant
from amr2_edge.outputs.base import Output, OutputTable
from amr2_edge.records.event import Event, Key, Subject
from amr2_edge.records.job import Result
from amr2_edge.urls import remedy_for
from amr2_shared.errors import OutputError, how_to_install, reason
from amr2_shared.settings import Port, RelativePath

Topic = Annotated[str, Field(pattern=r"^[^#+\x00]*[^#+/\x00]$")]
_PATIENCE_S = 5.0
_RETAINED_KINDS = ("source", "state", "picture", "alive")
_NEW_CONFIDENCE, _NEW_CONFIDENCE_AFTER_S = 0.1, 60.0


class MqttSettings(OutputTable):
    type: Literal["mqtt"]
    host: Annotated[str, Field(pattern=r"^[^/@\s]+$")]
    port: Port | None = None
    username: str | None = None
    password: SecretStr | None = None
    tls: bool = False
    ca_file: RelativePath | None = None
    topic: Topic = Field(default_factory=lambda: f"amr2/{home_assistant.slug(platform.node())}")
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"

    @property
    def takes_events(self) -> bool:
        return True

    def open(self, source_names: Sequence[str]) -> Output:
        return _Mqtt(self, source_names)

    def check(self) -> str:
        _disconnect(_connect(self, with_will=False))
        return f"the broker at {self.host} accepts the connection"


def _connect(settings: MqttSettings, with_will: bool) -> Any:
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise OutputError(f"MQTT needs paho-mqtt 2; {how_to_install('mqtt')}") from None
    # With the same id, a new connection ends the old one before its will can say "offline".
    identity = f"{platform.node()} {settings.topic} {settings.title}".encode(errors="replace")
    client_id = f"amr2{hashlib.sha256(identity).hexdigest()[:16]}" if with_will else ""
    client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
    verdicts: queue.SimpleQueue[Any] = queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, code, _properties: verdicts.put(code)
    if settings.username:
        client.username_pw_set(
            settings.username, settings.password.get_secret_value() if settings.password else None
        )
    if with_will:
        client.will_set(f"{settings.topic}/status", "offline", qos=1, retain=True)
    secure = settings.tls or settings.ca_file is not None
    try:
        if secure:
            client.tls_set(str(settings.ca_file) if settings.ca_file else None)
        client.connect(settings.host, settings.port or (8883 if secure else 1883), keepalive=30)
        client.loop_start()
        verdict = verdicts.get(timeout=_PATIENCE_S)
    except (OSError, ValueError, queue.Empty) as error:
        _disconnect(client)
        cause = "no answer" if isinstance(error, queue.Empty) else reason(error)
        remedy = remedy_for(error, "host and port" + ", and whether it needs tls" * (not secure))
        raise OutputError(f"the broker cannot be reached ({cause}); {remedy}") from None
    if verdict.is_failure:
        _disconnect(client)
        raise OutputError(f"the broker refuses us ({verdict}); check username and password")
    return client


def _disconnect(client: Any) -> None:
    client.disconnect()
    client.loop_stop()


class _Mqtt(Output):
    """A retained topic is written only when it changes, since Home Assistant records each."""

    def __init__(self, settings: MqttSettings, source_names: Sequence[str]) -> None:
        self._settings = settings
        self._subjects: Sequence[Subject] = [Subject(Key(name, None)) for name in source_names]
        self._client: Any = None
        self._must_announce = threading.Event()
        self._announced: Sequence[Subject] = ()
        self._retained: dict[str, str | bytes] = {}
        self._found: queue.SimpleQueue[str] = (
            queue.SimpleQueue()
        )  # retained topics of ours that the broker has
        self._labels: dict[str, tuple[str | None, float, float]] = {}  # with confidence and time

    def show(self, subjects: Sequence[Subject]) -> None:
        self._subjects = subjects

    def tend(self) -> None:
        settings = self._settings
        if self._client is None or not self._client.is_connected():
            self._drop()
            self._client = _connect(settings, with_will=True)
            self._must_announce.set()
            self._labels, self._retained = {}, {}
            self._subscribe()
        if self._must_announce.is_set():
            self._must_announce.clear()
            self._retained = {t: v for t, v in self._retained.items() if not t.endswith("/config")}
            self._announced = ()
        if self._subjects != self._announced:
            self._announce()
        found = {self._found.get() for _ in range(self._found.qsize())}
        current = {
            home_assistant.state_topic(settings.topic, s.key.source_name)
            for s in self._subjects
            if not s.key.region
        }
        self._publish((topic, "", True) for topic in found - current - self._retained.keys())

    def _subscribe(self) -> None:
        """What the broker retains shows which entities of earlier configurations are left over."""
        settings = self._settings
        if settings.discovery:
            prefix, node = settings.discovery_prefix, home_assistant.node_of(settings.topic)
            own = [f"{settings.topic}/{kind}/#" for kind in _RETAINED_KINDS]
            self._client.on_message = self._on_message
            self._client.subscribe(
                [(f, 1) for f in (f"{prefix}/status", f"{prefix}/+/{node}/+/config", *own)]
            )

    def _announce(self) -> None:
        settings, subjects = self._settings, self._subjects
        wanted: dict[str, str | bytes] = {}
        if settings.discovery:
            wanted |= home_assistant.configurations(
                settings.discovery_prefix, settings.topic, subjects, settings.send == "results"
            )
        wanted |= home_assistant.retained_states(settings.topic, subjects)
        wanted[f"{settings.topic}/status"] = "online"
        changed = {
            topic: value for topic, value in wanted.items() if self._retained.get(topic) != value
        }
        gone = dict.fromkeys(self._retained.keys() - wanted.keys(), "")
        self._publish((topic, payload, True) for topic, payload in (gone | changed).items())
        self._retained, self._announced = wanted, subjects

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
            self._publish(
                [(home_assistant.state_topic(self._settings.topic, name), json.dumps(record), True)]
            )
            self._labels[name] = label, confidence, now

    def send_events(self, events: Sequence[Event]) -> None:
        topic, subjects = self._settings.topic, {subject.key: subject for subject in self._subjects}
        messages = []
        for event in events:
            key = Key(event.source_name, event.region)
            payload = home_assistant.event_payload(event, subjects.get(key))
            messages.append((home_assistant.topic_of(topic, "event", key), payload, False))
            messages.append((f"{topic}/event", json.dumps(event.as_json()), False))
        self._publish(messages)

    def close(self) -> None:
        if self._client and self._client.is_connected():
            with contextlib.suppress(OutputError):  # a clean disconnect does not send the will
                self._publish([(f"{self._settings.topic}/status", "offline", True)])
        self._drop()

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if message.topic == f"{self._settings.discovery_prefix}/status":
            if message.payload == b"online":
                self._must_announce.set()
        elif message.retain and message.payload:
            self._found.put(message.topic)

    def _publish(self, messages: Iterable[tuple[str, str | bytes, bool]]) -> None:
        sent = [
            self._client.publish(topic, payload, 1, retain) for topic, payload, retain in messages
        ]
        for message in sent:
            give_up_at = time.monotonic() + _PATIENCE_S
            while message.rc or not message.is_published():
                if message.rc or time.monotonic() > give_up_at or not self._client.is_connected():
                    self._drop()
                    raise OutputError("the broker did not acknowledge; results wait until it does")
                message.wait_for_publish(0.2)

    def _drop(self) -> None:
        if self._client:
            _disconnect(self._client)
            self._client = None
