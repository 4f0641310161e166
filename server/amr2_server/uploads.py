"""A bound on the memory that all uploads take together."""

import io
import threading
from collections.abc import Iterable
from typing import IO, Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.exceptions import ClientDisconnected

from amr2_shared.errors import BusyError

_LARGEST_READ = 2**20


class UploadBudget:
    """WSGI middleware. Bytes count as they arrive, so a stalled upload holds only what it sent."""

    def __init__(self, app: WSGIApplication, budget_bytes: int) -> None:
        self._app = app
        self._left = budget_bytes
        self._lock = threading.Lock()

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        environ["wsgi.input"] = body = _Counted(environ["wsgi.input"], self)
        try:
            return self._app(environ, start_response)
        finally:
            self.spend(-body.count)

    def spend(self, count: int) -> bool:
        """Returns whether the budget still holds."""
        with self._lock:
            self._left -= count
            return self._left >= 0


class _Counted(io.RawIOBase):
    def __init__(self, stream: IO[bytes], budget: UploadBudget) -> None:
        self.count = 0
        self._stream, self._budget = stream, budget

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._stream.read(min(len(buffer), _LARGEST_READ))
        except Exception as error:  # each WSGI server has its own for a badly framed body
            raise ClientDisconnected from error
        self.count += len(data)
        if not self._budget.spend(len(data)):
            raise BusyError("the server is busy: too many large uploads; try again shortly", 1.0)
        buffer[: len(data)] = data
        return len(data)
