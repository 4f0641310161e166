"""Who is asking, and how long they will wait."""

import math
import time

from flask import Request

from amr2_server.engine import Caller
from amr2_shared.errors import UsageError
from amr2_shared.wire import CLIENT_HEADER, REMAINING_HEADER

_A_DAY_MS = 86_400_000


def caller_of(request: Request) -> Caller:
    """Call it before reading the body, so that the upload counts against the remaining time."""
    identity = (request.remote_addr, request.headers.get(CLIENT_HEADER))
    if (text := request.headers.get(REMAINING_HEADER)) is None:
        return Caller(identity, None)
    try:
        remaining_ms = float(text)
    except ValueError:
        remaining_ms = math.nan
    if not math.isfinite(remaining_ms):
        raise UsageError(f"{REMAINING_HEADER} must be a number of milliseconds")
    return Caller(identity, time.monotonic() + min(remaining_ms, _A_DAY_MS) / 1000)
