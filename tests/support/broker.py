"""A real Mosquitto on loopback."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import threading

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from harness.processes import Process, free_port


class Broker:
    def __init__(self, folder):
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
        ]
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
            client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
            client.heard = []
            client.on_message = lambda _c, _d, m: client.heard.append(
                (m.topic, m.payload.decode(errors="replace"))
            )
            client.on_subscribe = lambda *_: subscribed.set()
            client.username_pw_set("me", "hunter2")
            client.connect("127.0.0.1", self.port)
            client.subscribe("#", 1)
            client.loop_start()
            try:
                assert subscribed.wait(10)
                yield client
            finally:
                client.disconnect()
                client.loop_stop()

    def output(self, **changes):
        login = {"username": "me", "password": "hunter2", "topic": "amr2/shed"}
        return {"type": "mqtt", "host": "127.0.0.1", "port": self.port, **login, **changes}


def heard(client, pattern):
    return [payload for topic, payload in client.heard if re.fullmatch(pattern, topic)]
