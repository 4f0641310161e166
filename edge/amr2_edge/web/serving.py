"""Running the app inside the daemon, under waitress."""

import contextlib
import errno
import logging
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

from flask import Flask
from waitress import create_server, wasyncore

from amr2_edge.config import WebSettings
from amr2_shared import systemd
from amr2_shared.access import host_and_port, listen
from amr2_shared.errors import reason
from amr2_shared.images import MAX_BYTES
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_ACCEPT_AGAIN_AFTER_S = 0.2


class _PatientListener(socket.socket):
    """A connection that cannot be accepted, as when descriptors have run out, goes on waiting.

    waitress would try it again at once, without end, and log a traceback each time.
    """

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(fileno=listener.detach())
        self._trouble = LastingFault(log, "page")

    def accept(self) -> tuple[socket.socket, Any]:
        try:
            accepted = super().accept()
        except (BlockingIOError, ConnectionAbortedError):
            raise
        except OSError as error:
            self._trouble.report(
                f"it cannot take a connection ({reason(error)}); restart amr2 if that lasts"
            )
            time.sleep(_ACCEPT_AGAIN_AFTER_S)
            raise BlockingIOError(errno.EAGAIN, "no connection was accepted") from None
        self._trouble.clear()
        return accepted


@contextlib.contextmanager
def serving(app: Flask, settings: WebSettings) -> Iterator[str]:
    """Yields the page's URL. Raises UsageError if the address cannot be used."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    # The unit waits for no network, and would not be restarted after a UsageError.
    listener = _PatientListener(listen(settings.host, settings.port, systemd.is_service()))
    channels: dict[int, object] = {}
    server = create_server(
        app,
        channels,
        sockets=[listener],
        threads=8,  # trying a camera holds one for as long as that takes
        max_request_body_size=2 * MAX_BYTES,  # between the two limits, the app answers in JSON
        channel_timeout=30,
        asyncore_loop_timeout=5,
        asyncore_use_poll=True,
        ident="amr2",
    )
    thread = threading.Thread(target=server.run, name="web", daemon=True)
    thread.start()
    try:
        yield f"http://{host_and_port(settings.host, listener.getsockname()[1])}"
    finally:
        server.task_dispatcher.shutdown(timeout=1)
        with contextlib.suppress(OSError):  # its thread may close the trigger before it is pulled
            server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(1)
