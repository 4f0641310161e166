"""Running the app inside the daemon, under waitress."""

import contextlib
import logging
import threading
from collections.abc import Iterator

from flask import Flask
from waitress import create_server, wasyncore

from amr2_edge.config import WebSettings
from amr2_shared import systemd
from amr2_shared.access import host_and_port, listen
from amr2_shared.images import MAX_BYTES


@contextlib.contextmanager
def serving(app: Flask, settings: WebSettings) -> Iterator[str]:
    """Yields the page's URL. Raises UsageError if the address cannot be used."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    # The unit waits for no network, and would not be restarted after a UsageError.
    listener = listen(settings.host, settings.port, may_come_later=systemd.is_service())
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
