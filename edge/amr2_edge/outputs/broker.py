"""A connection to an MQTT broker.

A client serves for one connection only. paho would keep unacknowledged messages and send them again
after reconnecting, on top of the retry from the store.
"""

import contextlib
import queue
import time
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import Field, SecretStr

from amr2_edge.outputs.base import OutputTable
from amr2_edge.records.on_page import PASSWORD, USERNAME, Address, Number, Switch
from amr2_edge.tls_faults import tls_fault_in
from amr2_edge.urls import remedy_for
from amr2_shared.errors import OutputError, how_to_install, reason
from amr2_shared.settings import Port, RelativePath

Message = tuple[str, str | bytes, bool]
"""Its topic, its payload, and whether it is retained."""


class BrokerTable(OutputTable):
    """The keys that say how to reach the broker."""

    host: Annotated[
        str,
        Field(pattern=r"^[^/@\s]+$"),
        Address(
            "Broker",
            remedy="Type only the broker's name or IP address, such as homeassistant.local, "
            "with no port.",
            example="homeassistant.local",
            longest=253,
            pattern=r"^(([\w-]+\.)*[\w-]+\.?|([0-9a-fA-F.]*:){2}[0-9a-fA-F:.]*)$",
            is_half=True,
        ),
    ]
    port: Annotated[
        Port | None,
        Number(
            "Port",
            remedy="A port is a whole number from 1 to 65535.",
            example="1883",
            least=1,
            most=65535,
            is_whole=True,
            connects=True,
            is_half=True,
        ),
    ] = None
    username: Annotated[str | None, USERNAME] = None
    password: Annotated[SecretStr | None, PASSWORD] = None
    tls: Annotated[bool, Switch("Use TLS", connects=True, is_unusual=True, place=0)] = False
    ca_file: RelativePath | None = None

    @property
    def port_in_use(self) -> int:
        return self.port or (8883 if self.tls or self.ca_file else 1883)

    def located(self) -> "BrokerTable":
        """With the address and login of now. It may block, and may raise OutputError."""
        return self


def connect(
    settings: BrokerTable, patience_s: float, client_id: str = "", status_topic: str = ""
) -> Any:
    """With a ``status_topic``, it leaves the will ``offline`` there."""
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ImportError:
        raise OutputError(f"MQTT needs paho-mqtt 2; {how_to_install('mqtt')}") from None
    settings = settings.located()
    client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
    verdicts: queue.SimpleQueue[Any] = queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, code, _properties: verdicts.put(code)
    if settings.username:
        client.username_pw_set(
            settings.username, settings.password.get_secret_value() if settings.password else None
        )
    if status_topic:
        client.will_set(status_topic, "offline", qos=1, retain=True)
    secure = settings.tls or settings.ca_file is not None
    try:
        if secure:
            client.tls_set(str(settings.ca_file) if settings.ca_file else None)
        client.connect(settings.host, settings.port_in_use, keepalive=30)
        client.loop_start()
        verdict = verdicts.get(timeout=patience_s)
    except (OSError, ValueError, queue.Empty) as error:
        disconnect(client)
        cause = "no answer" if isinstance(error, queue.Empty) else reason(error)
        if fault := tls_fault_in(error):
            cause = fault.cause
        to_check = "its address and port" + ", and whether it needs TLS" * (not secure)
        remedy = remedy_for(error, to_check, settings.is_from_page)
        raise OutputError(f"the broker cannot be reached ({cause}); {remedy}") from None
    if verdict.is_failure:
        disconnect(client)
        raise OutputError(f"the broker refuses us ({verdict}); check the user name and password")
    return client


def disconnect(client: Any) -> None:
    client.disconnect()
    with contextlib.suppress(AttributeError):  # paho's, if its thread ends just before the join
        client.loop_stop()


def publish(client: Any, messages: Iterable[Message], patience_s: float) -> None:
    """Returns once the broker has all of them."""
    sent = [client.publish(topic, payload, 1, retain) for topic, payload, retain in messages]
    for message in sent:
        give_up_at = time.monotonic() + patience_s
        while message.rc or not message.is_published():
            if message.rc or time.monotonic() > give_up_at or not client.is_connected():
                raise OutputError("the broker did not acknowledge; results wait until it does")
            message.wait_for_publish(0.2)
