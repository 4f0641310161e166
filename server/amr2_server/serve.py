"""Running the app under gunicorn."""

import logging
import multiprocessing
import os
import shutil
import ssl
import tempfile
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter

from amr2_server.app import create_app
from amr2_server.config import ServerConfig
from amr2_server.engine import prepare_models
from amr2_server.metrics import SHARED_FOLDER_VARIABLE, forget_worker
from amr2_server.worker import Worker
from amr2_shared import systemd
from amr2_shared.access import host_and_port, listen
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
            "certfile": self.config.certificate and str(self.config.certificate),
            "keyfile": self.config.private_key and str(self.config.private_key),
            "workers": self.config.workers,
            "worker_class": Worker,
            "threads": 512,  # started only as needed; the app's own queue bounds the work
            "worker_connections": 1000,
            "child_exit": lambda _arbiter, worker: forget_worker(worker.pid),
            "loglevel": "warning",
            "keepalive": 120,
            "timeout": 120,
            "graceful_timeout": 25,
            "control_socket_disable": True,
        }
        for key, value in settings.items():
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


def _check_certificate(config: ServerConfig) -> None:
    try:
        if config.certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(config.certificate, config.private_key, password="")
    except OSError as error:
        raise UsageError(
            f"certificate {config.certificate} cannot be used ({reason(error)}); "
            "name a PEM certificate and its unencrypted private_key"
        ) from None


def _hide_request_text(record: logging.LogRecord) -> bool:
    """gunicorn quotes a malformed line, which may be the one with the token."""
    return not str(record.msg).startswith("Invalid request from")


def serve(config: ServerConfig) -> None:
    """Returns only by SystemExit, after SIGTERM has let the requests in progress finish."""
    config.required_token()
    _check_certificate(config)
    listen(config.host, config.port).close()  # gunicorn would retry a taken port for seconds
    prepare_models(config)
    logging.getLogger("gunicorn.error").addFilter(_hide_request_text)
    os.environ[SHARED_FOLDER_VARIABLE] = folder = tempfile.mkdtemp(prefix="amr2-metrics-")
    main_pid = os.getpid()
    try:
        _Arbiter(_Application(config)).run()
    finally:
        if os.getpid() == main_pid:  # a worker leaves through here too
            shutil.rmtree(folder, ignore_errors=True)
