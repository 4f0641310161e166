"""Kept-alive HTTP with a limit on a request's total time.

The timeouts of ``requests`` and ``http.client`` limit silence, so a reply that trickles never trips
them. Here every send and receive gets only what is left of one deadline.
"""

import contextlib
import http.client
import io
import queue
import socket
import ssl
import time
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from amr2_edge.lanes.lane import TimeLimitError
from amr2_edge.tls_faults import tls_fault_in
from amr2_shared.errors import ServerError, reason

_MAX_REPLY_BYTES = 2**20


class Reply(NamedTuple):
    status: int
    retry_after: str | None
    body: bytes


class _TimedSocket(io.RawIOBase):
    """As much of a socket as ``http.client`` uses."""

    def __init__(self, inner: socket.socket) -> None:
        self.inner = inner
        self.ends_at = 0.0

    def _arm(self) -> None:
        if (left_s := self.ends_at - time.monotonic()) <= 0:
            raise TimeoutError
        self.inner.settimeout(left_s)

    def sendall(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            self._arm()
            rest = rest[self.inner.send(rest) :]

    def readinto(self, buffer: Any) -> int:
        self._arm()
        return self.inner.recv_into(buffer)

    def readable(self) -> bool:
        return True

    def makefile(self, _mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def close(self) -> None:
        """Each response closes its file; the socket outlives them."""


class Connections:
    """A pool of connections to one server, for any number of threads."""

    def __init__(
        self, url: str, tls: ssl.SSLContext | None = None, is_from_page: bool = False
    ) -> None:
        parts = urlsplit(url)
        self._host = parts.hostname or ""
        self._port = parts.port or (443 if tls else 80)
        self._prefix = parts.path.rstrip("/")
        self._tls, self._is_from_page = tls, is_from_page
        self._closed = False
        self._idle: queue.LifoQueue[_TimedSocket] = queue.LifoQueue()

    def request(
        self, path: str, body: bytes | None, headers: Mapping[str, str], limit_s: float
    ) -> Reply:
        """GET, or POST if there is a body. Raises ServerError for anything but an HTTP reply."""
        ends_at = time.monotonic() + limit_s
        try:
            # The server may have closed a kept connection; that is no fault of its own.
            with contextlib.suppress(queue.Empty, ConnectionError, ssl.SSLEOFError):
                return self._exchange(self._idle.get_nowait(), path, body, headers, ends_at)
            return self._exchange(self._connect(ends_at), path, body, headers, ends_at)
        except TimeoutError:
            raise TimeLimitError(
                "no complete answer within the time limit; check that its machine is on and "
                "awake, and that no firewall blocks the port; then restart amr2-server there"
            ) from None
        except OSError as error:
            if fault := tls_fault_in(error, self._is_from_page):
                is_plain = fault.code == "not_encrypted"
                remedy = "give it a certificate, or use http://" if is_plain else fault.remedy
                raise ServerError(f"{fault.cause}; {remedy}") from None
            may_want_tls = isinstance(error, ConnectionResetError) and not self._tls
            hint = ", and whether it needs https://" * may_want_tls
            raise ServerError(
                f"{reason(error)}; check that amr2-server runs there, "
                f"with --host 0.0.0.0 if that is another machine, and the port and firewall{hint}"
            ) from None
        except (http.client.HTTPException, ValueError):
            raise ServerError("its answer is not valid HTTP; check the address and port") from None

    def close(self) -> None:
        """Requests that are under way close their own connection when they end."""
        self._closed = True
        with contextlib.suppress(queue.Empty):
            while True:
                self._idle.get_nowait().inner.close()

    def _connect(self, ends_at: float) -> _TimedSocket:
        left_s = max(ends_at - time.monotonic(), 1e-3)
        inner = socket.create_connection((self._host, self._port), left_s)
        inner.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._tls:
            inner.settimeout(max(ends_at - time.monotonic(), 1e-3))
            inner = self._tls.wrap_socket(inner, server_hostname=self._host)
        return _TimedSocket(inner)

    def _exchange(
        self,
        timed: _TimedSocket,
        path: str,
        body: bytes | None,
        headers: Mapping[str, str],
        ends_at: float,
    ) -> Reply:
        timed.ends_at = ends_at
        connection = http.client.HTTPConnection(self._host, self._port)
        connection.sock = timed
        reusable = False
        try:
            # A server that refuses a body may answer and hang up before all of it is sent.
            with contextlib.suppress(BrokenPipeError, ConnectionResetError):
                connection.request(
                    "GET" if body is None else "POST", self._prefix + path, body, headers
                )
            with http.client.HTTPResponse(timed) as response:  # type: ignore[arg-type]
                response.begin()
                content = response.read(_MAX_REPLY_BYTES)
                reusable = response.isclosed() and not response.will_close
                return Reply(response.status, response.getheader("Retry-After"), content)
        finally:
            if reusable:
                self._idle.put(timed)
                if self._closed:
                    self.close()
            else:
                timed.inner.close()
