"""A real Mosquitto on loopback."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import threading
import uuid

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from amr2_edge.outputs.broker import disconnect
from harness.processes import Process, free_port, wait_for


class Broker:
    def __init__(self, folder, access=None):
        """``access`` is the text of Mosquitto's ``acl_file``."""
        search = os.environ["PATH"] + ":/usr/sbin"
        self._program = shutil.which("mosquitto", path=search) or pytest.skip("needs mosquitto")
        self._folder, self.port = folder, free_port()
        subprocess.run(
            ["mosquitto_passwd", "-c", "-b", folder / "users", "me", "hunter2"], check=True
        )
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"password_file {folder / 'users'}",
            "user root",
            *(f"log_type {kind}" for kind in ("error", "warning", "notice", "subscribe")),
        ]
        if access:
            (folder / "access").write_text(access)
            lines.append(f"acl_file {folder / 'access'}")
        (folder / "mosquitto.conf").write_text("\n".join([*lines, ""]))

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    @contextlib.contextmanager
    def running(self):
        """Yields a client that has subscribed to everything; its ``heard`` lists the messages."""
        command = [self._program, "-c", self._folder / "mosquitto.conf"]
        with Process(command, self._folder / "mosquitto.log") as process:
            process.wait_until(self._is_listening, "the broker")
            with self._listening() as client:
                yield client

    @contextlib.contextmanager
    def _listening(self, qos=1):
        client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
        client.heard, client.retained, client.sizes = [], {}, {}

        def hear(client, _data, message):
            text = message.payload.decode(errors="replace")
            if message.retain:
                client.retained[message.topic] = text
            client.sizes[message.topic] = len(message.payload)
            client.heard.append((message.topic, text))

        client.on_message = hear
        client.on_subscribe = lambda *_: subscribed.set()
        client.username_pw_set("me", "hunter2")
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos)
        client.loop_start()
        try:
            assert subscribed.wait(60)
            yield client
        finally:
            disconnect(client)

    @property
    def log(self):
        return (self._folder / "mosquitto.log").read_text()

    def wait_for_subscriber(self, topic):
        """A message that is not retained reaches only those who have subscribed by then."""
        wait_for(lambda: f" {topic}\n" in self.log, f"a subscription to {topic}", 120)

    def retained(self):
        """What a client that connects now is given, by topic."""
        with self._listening(qos=0) as client:
            catch_up(client)
            return client.retained

    def output(self, **changes):
        login = {"username": "me", "password": "hunter2", "topic": "amr2/shed"}
        return {"type": "mqtt", "host": "127.0.0.1", "port": self.port, **login, **changes}


def heard(client, pattern):
    return [payload for topic, payload in client.heard if re.fullmatch(pattern, topic)]


def catch_up(client):
    """Wait until the client has heard everything that the broker had accepted by now."""
    marker = uuid.uuid4().hex
    client.publish("catch-up", marker)
    wait_for(lambda: ("catch-up", marker) in client.heard, "the broker")
    return marker
