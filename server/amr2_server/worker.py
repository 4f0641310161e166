"""gunicorn's threaded worker, made safe against clients that stall."""

import contextlib
import select
import socket
import time
from typing import Any

from gunicorn import util
from gunicorn.workers.gthread import ThreadWorker

from amr2_shared.wire import Failure

_LINGER_S = 2.0
_NEXT_REQUEST_MS = 20
_RECEIVE_BYTES = 2**16


class Worker(ThreadWorker):  # type: ignore[misc]
    """Each request in progress has a thread, and only so long to arrive."""

    def init_process(self) -> None:
        self._arrival_deadlines: dict[Any, float] = {}
        self._notify_at = 0.0
        util.write_error = _write_json_error  # gunicorn has no setting for its own error pages
        super().init_process()

    def handle(self, conn: Any) -> Any:
        """A client that asks again at once keeps its thread; two hand-overs a request are saved."""
        keep = self._handle_one(conn)
        while keep is True and self.alive and _speaks_soon(conn):
            keep = self._handle_one(conn)
        if not keep:
            _linger(conn.sock)
        return keep

    def _handle_one(self, conn: Any) -> Any:
        self._arrival_deadlines[conn] = time.monotonic() + self.app.config.upload_timeout
        try:
            return super().handle(conn)
        finally:
            del self._arrival_deadlines[conn]

    def handle_request(self, req: Any, conn: Any) -> Any:
        conn.parser.unreader.mxchunk = _RECEIVE_BYTES  # gunicorn's own is 8 KiB
        return super().handle_request(req, conn)

    def set_accept_enabled(self, enabled: bool) -> None:
        """While draining, refuse new connections; they would otherwise hang in the backlog."""
        super().set_accept_enabled(enabled)
        if not self.alive:
            for listener in self.sockets:
                listener.close()

    def notify(self) -> None:
        """Called at least every second. Only reading is cut off: a reply can still be sent."""
        now = time.monotonic()
        if now < self._notify_at:  # it touches a file, which is too dear for every request
            return
        self._notify_at = now + 0.5
        super().notify()
        for conn, deadline in list(self._arrival_deadlines.items()):
            if now > deadline:
                with contextlib.suppress(OSError):
                    socket.socket.shutdown(conn.sock, socket.SHUT_RD)  # below any TLS layer


def _speaks_soon(conn: Any) -> bool:
    if conn.parser.unreader.buf.getvalue():  # a pipelined request, which the socket will not show
        return True
    poller = select.poll()
    poller.register(conn.sock, select.POLLIN)
    return bool(poller.poll(_NEXT_REQUEST_MS))


def _linger(connection: socket.socket) -> None:
    """Discard what the client still sends, or closing would reset the reply away.

    gunicorn does that too, but on its main thread, where one silent client would hold up all.
    """
    give_up_at = time.monotonic() + _LINGER_S
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_WR)
        while (left_s := give_up_at - time.monotonic()) > 0:
            connection.settimeout(left_s)
            if not connection.recv(2**16):
                break
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RD)


def _write_json_error(connection: socket.socket, status: int, reason: str, _detail: str) -> None:
    """The detail is left out: it may repeat a header, and so a token."""
    body = Failure(error=f"{reason}; check the request's HTTP").model_dump_json(exclude_none=True)
    head = f"HTTP/1.1 {status} {reason}\r\nConnection: close\r\nContent-Type: application/json\r\n"
    util.write_nonblock(connection, f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
