"""The container's entry point as a real process, on a folder that stands for its volume."""

import contextlib
import os
import subprocess
import sys

import requests

from amr2_edge.store.reader import Reader
from harness.processes import PATIENCE_S, Process, free_port, toml

# User 10001 may not read pytest's folders, so only the test of that change makes it.
_LAUNCHER = """
import os, platform, runpy
import amr2_edge.container.user as user
user.leave_root = lambda *_: None
if name := os.environ.get("TEST_HOST_NAME"):
    platform.node = lambda: name
runpy.run_module("amr2_edge.container", run_name="__main__")
"""
_OF_A_CONTAINER = (
    "SUPERVISOR_TOKEN AMR2_TOKEN AMR2_SERVER_URL AMR2_SERVER_TOKEN AMR2_SERVER_TOKEN_FILE"
).split()


class Container:
    """Its ``edge.toml`` keeps the page on loopback, and the start short."""

    def __init__(self, folder, models, command=(sys.executable, "-c", _LAUNCHER), **settings):
        self.data, self.port, self.command = folder / "data", free_port(), command
        self.data.mkdir()
        self.url = f"http://127.0.0.1:{self.port}"
        self.env = dict.fromkeys(_OF_A_CONTAINER, "") | {"AMR2_DATA": str(self.data)}
        self._log_path = folder / "container.log"
        self._settings = {"period": 0.3, "models": models[:1], "profile_samples": 1}
        self._settings["web"] = {"host": "127.0.0.1", "port": self.port}
        self.configure(**settings)

    def configure(self, **settings):
        (self.data / "edge.toml").write_text(toml(self._settings | settings))

    def start(self, **env):
        """Commands then have its environment too, as under ``docker exec``."""
        self.env |= env
        daemon = Process(self.command, self._log_path, self.env)
        try:
            daemon.wait_for_log("ready:")
        except BaseException:
            daemon.kill()
            raise
        return daemon

    def run(self, *arguments, status=0, command=None):
        done = subprocess.run(
            [*(command or self.command), *map(str, arguments)],
            env=os.environ | self.env,
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert status in (None, done.returncode), done.stdout + done.stderr
        return done

    def check_health(self, status=0):
        return self.run(command=[sys.executable, "-m", "amr2_edge.container.health"], status=status)

    @property
    def token(self):
        return self.env["AMR2_TOKEN"] or (self.data / "token").read_text().strip()

    def ask(self, method, path, status=200, **options):
        """With the token. It suits ``tests.support.set_up``."""
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = requests.request(
            method, self.url + path, headers=headers, timeout=PATIENCE_S, **options
        )
        assert reply.status_code == status, reply.text
        return reply.json()

    def results(self):
        with contextlib.closing(Reader(self.data / "state")) as reader:
            return list(reader.results())

    def files_with(self, text):
        files = (path for path in self.data.rglob("*") if path.is_file())
        return [path for path in files if text.encode() in path.read_bytes()]
