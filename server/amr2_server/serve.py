"""Running the app under gunicorn."""

import logging
import multiprocessing
import os
import socket
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter

from amr2_server.app import create_app
from amr2_server.config import ServerConfig
from amr2_server.engine import prepare_models
from amr2_shared import systemd
from amr2_shared.access import host_and_port
from amr2_shared.errors import UsageError, reason

log = logging.getLogger(__name__)


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(self, config: ServerConfig) -> None:
        self.config = config
        self.warm = multiprocessing.RawValue("b", False)  # shared with the workers
        super().__init__()

    def load_config(self) -> None:
        settings: dict[str, Any] = {
            "bind": host_and_port(self.config.host, self.config.port),
            "worker_class": "gthread",
            "threads": 64,
            "loglevel": "warning",
            "keepalive": 120,
            "timeout": 120,
            "graceful_timeout": 10,
            "control_socket_disable": True,
        }
        for key, value in settings.items():
            if key in self.cfg.settings:
                self.cfg.set(key, value)

    def load(self) -> Flask:
        """Called in the worker, after the fork: TensorFlow hangs if it was loaded before."""
        app = create_app(self.config)
        self.warm.value = True
        return app


class _Arbiter(Arbiter):  # type: ignore[misc]
    """systemd listens only to the main process, so that speaks for the workers."""

    _announced = False

    def start(self) -> None:
        # Left to itself, gunicorn reports ready before any model is loaded.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        super().start()
        os.environ["NOTIFY_SOCKET"] = address

    def manage_workers(self) -> None:
        """Runs every second, after any worker that has stopped answering has been replaced."""
        super().manage_workers()
        if not self._announced and self.app.warm.value:
            self._announced = True
            log.info("ready on %s", ", ".join(map(str, self.LISTENERS)))
            systemd.notify("READY=1")
        if self._announced:
            systemd.notify("WATCHDOG=1")

    def stop(self, graceful: bool = True) -> None:
        systemd.notify("STOPPING=1")
        super().stop(graceful)


def _check_address(config: ServerConfig) -> None:
    """Before the models load, and in one line; gunicorn would retry for seconds."""
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        socket.create_server((config.host.strip("[]"), config.port), family=family).close()
    except (OSError, UnicodeError) as error:
        raise UsageError(
            f"cannot listen on {host_and_port(config.host, config.port)} "
            f"({reason(error).partition(' (')[0]}); choose another host or port"
        ) from None


def serve(config: ServerConfig) -> None:
    config.required_token()
    _check_address(config)
    prepare_models(config)
    _Arbiter(_Application(config)).run()
