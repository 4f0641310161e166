"""The app's output to Home Assistant's own broker.

The Supervisor is asked for the login before every connection, on the output's own thread. So the
daemon never waits for it, and a broker that comes later or has a new password is found.

The user may have added the same broker by hand, under any of its names. That output then does the
sending, and this one rests. Names cannot tell whether two brokers are one, but a message can.
"""

import contextlib
import queue
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from amr2_edge.backoff import Backoff
from amr2_edge.config import Supervisor
from amr2_edge.outputs.base import Output, OutputTable
from amr2_edge.outputs.broker import BrokerTable, connect, disconnect, publish
from amr2_edge.outputs.mqtt import MqttSettings
from amr2_edge.records.event import Event, SensorState
from amr2_edge.records.job import Result
from amr2_edge.setup.supervisor import NoBrokerError, broker_login
from amr2_shared.errors import OutputError

_PATIENCE_S = 5.0


@dataclass(frozen=True, eq=False)
class _OnTopic:
    """Equal to the audience of any MQTT output with this topic, whatever it calls its broker."""

    topic: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and other[2:3] == (self.topic,)


class SupervisorBroker(MqttSettings):
    supervisor: Supervisor
    rivals: tuple[MqttSettings, ...] = ()
    """The user's outputs that would double its entities or messages, were they on its broker."""

    @classmethod
    def of(cls, supervisor: Supervisor) -> Self:
        """``host`` is never used, for the Supervisor names it."""
        name = "Home Assistant's broker"
        return cls(type="mqtt", name=name, host="unknown.invalid", supervisor=supervisor)

    def beside(self, outputs: Sequence[OutputTable]) -> Self:
        rivals = (
            each
            for each in outputs
            if isinstance(each, MqttSettings) and not isinstance(each, SupervisorBroker)
            if each.discovery or each.topic == self.topic
        )
        return self.model_copy(update={"rivals": tuple(rivals)})

    @property
    def key(self) -> str:
        return "supervisor"

    @property
    def audience(self) -> object:
        """So a removed output does not take away the entities that this one goes on with."""
        return _OnTopic(self.topic)

    def located(self) -> BrokerTable:
        return self.model_copy(update=dict(broker_login(self.supervisor)))

    def open_in(self, state_dir: Path, source_names: Sequence[str]) -> Output:
        output = super().open_in(state_dir, source_names)
        return _UnlessDoubled(self, output) if self.rivals else output

    def check(self) -> str:
        disconnect(connect(self, _PATIENCE_S))
        return "the broker that the Supervisor names accepts the connection"


class _UnlessDoubled(Output):
    def __init__(self, settings: SupervisorBroker, output: Output) -> None:
        self._settings, self._output = settings, output
        self._in_doubt = list(settings.rivals)
        self._compare_at: float | None = None
        self._backoff = Backoff(2.0, 60.0)
        self._rests_for: MqttSettings | None = None

    @property
    def note(self) -> str | None:
        if self._rests_for:
            return f"it rests, because the output '{self._rests_for.title}' does its work"
        return self._output.note

    def tend(self) -> None:
        if self._in_doubt and time.monotonic() >= (self._compare_at or 0.0):
            try:
                self._compare()
            except OutputError:
                if self._compare_at is None:  # otherwise the last finding holds
                    raise
            self._compare_at = time.monotonic() + self._backoff.next_wait_s()
        if not self._rests_for:
            self._output.tend()

    def _compare(self) -> None:
        """A rival that cannot connect doubles nothing for now, and is tried again later."""
        try:
            own = connect(self._settings, _PATIENCE_S)
        except NoBrokerError:  # so Home Assistant's broker runs elsewhere, if the user names one
            self._rests_for = next((each for each in self._in_doubt if each.discovery), None)
            return
        self._rests_for = None
        try:
            for rival in list(self._in_doubt):
                with contextlib.suppress(OutputError):
                    if _hears(own, rival):
                        self._give_way_to(rival)
                        return
                    self._in_doubt.remove(rival)
        finally:
            disconnect(own)

    def _give_way_to(self, rival: MqttSettings) -> None:
        if rival.topic != self._settings.topic:  # or Home Assistant would keep two devices
            self._output.withdraw()
        self._output.close()
        self._rests_for, self._in_doubt = rival, []

    def show(self, subjects: Sequence[SensorState]) -> None:
        self._output.show(subjects)

    def send(self, results: Sequence[Result]) -> None:
        if not self._rests_for:
            self._output.send(results)

    def send_events(self, events: Sequence[Event]) -> None:
        if not self._rests_for:
            self._output.send_events(events)

    def follow(self, results: Sequence[tuple[Result, bool]]) -> None:
        if not self._rests_for:
            self._output.follow(results)

    def close(self) -> None:
        self._output.close()


def _hears(client: Any, rival: MqttSettings) -> bool:
    """Whether what the rival sends reaches this client. Raises OutputError if that stays open.

    The client's own message marks each step, since a broker passes messages on in their order.
    """
    topic, heard = f"{rival.topic}/probe/{uuid.uuid4().hex}", queue.SimpleQueue[bytes]()

    def until_own(text: bytes) -> list[bytes]:
        publish(client, [(topic, text, False)], _PATIENCE_S)
        try:
            return list(iter(lambda: heard.get(timeout=_PATIENCE_S), text))
        except queue.Empty:
            raise OutputError("the broker does not pass messages on") from None

    client.message_callback_add(topic, lambda _client, _data, message: heard.put(message.payload))
    client.subscribe(topic, 1)
    until_own(b"before")
    other = connect(rival, _PATIENCE_S)
    try:
        publish(other, [(topic, b"rival", False)], _PATIENCE_S)
    finally:
        disconnect(other)
    return b"rival" in until_own(b"after")
