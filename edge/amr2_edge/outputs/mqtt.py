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
from amr2_edge.records.job import Result
from amr2_edge.urls import remedy_for
from amr2_shared.errors import OutputError, how_to_install, reason
from amr2_shared.settings import Port, RelativePath

Topic = Annotated[str, Field(pattern=r"^[^#+\x00]*[^#+/\x00]$")]
_PATIENCE_S = 5.0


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
    def __init__(self, settings: MqttSettings, source_names: Sequence[str]) -> None:
        self._settings = settings
        self._source_names = source_names
        self._client: Any = None
        self._must_announce = threading.Event()

    def tend(self) -> None:
        settings = self._settings
        if self._client is None or not self._client.is_connected():
            self._drop()
            self._client = _connect(settings, with_will=True)
            self._must_announce.set()
            if settings.discovery:
                self._client.on_message = self._on_home_assistant_status
                self._client.subscribe(f"{settings.discovery_prefix}/status", qos=1)
        if self._must_announce.is_set():
            self._must_announce.clear()
            sources = self._source_names if settings.discovery else ()
            retained = home_assistant.discovery(settings.discovery_prefix, settings.topic, sources)
            retained[f"{settings.topic}/status"] = "online"
            self._publish((topic, payload, True) for topic, payload in retained.items())

    def send(self, results: Sequence[Result]) -> None:
        topic = self._settings.topic
        payloads = [json.dumps(result.as_json()) for result in results]
        messages = [(f"{topic}/result", payload, False) for payload in payloads]
        messages += [
            (home_assistant.state_topic(topic, result.source_name), payload, True)
            for result, payload in zip(results, payloads, strict=True)
            if result.error is None
        ]
        self._publish(messages)

    def close(self) -> None:
        if self._client and self._client.is_connected():
            with contextlib.suppress(OutputError):  # a clean disconnect does not send the will
                self._publish([(f"{self._settings.topic}/status", "offline", True)])
        self._drop()

    def _on_home_assistant_status(self, _client: Any, _data: Any, message: Any) -> None:
        if message.payload == b"online":
            self._must_announce.set()

    def _publish(self, messages: Iterable[tuple[str, str, bool]]) -> None:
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
