"""Running the app under gunicorn."""

from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication

from amr2_server.app import create_app
from amr2_server.config import ServerConfig
from amr2_server.engine import prepare_models
from amr2_shared.access import host_and_port


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(self, config: ServerConfig) -> None:
        self._config = config
        super().__init__()

    def load_config(self) -> None:
        settings: dict[str, Any] = {
            "bind": host_and_port(self._config.host, self._config.port),
            "worker_class": "gthread",
            "threads": 64,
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
        return create_app(self._config)


def serve(config: ServerConfig) -> None:
    config.required_token()
    prepare_models(config)
    _Application(config).run()
