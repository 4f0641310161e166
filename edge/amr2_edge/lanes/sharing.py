"""Whether a server works on the cores that the edge counts on."""

import contextlib
import math
import socket
from urllib.parse import urlsplit

from amr2_shared.access import is_loopback
from amr2_shared.wire import Cores

_ANY_PORT = 9


def spare_cores(own: Cores, theirs: Cores | None, url: str, workers: int) -> float:
    """What is left for a server while the edge's workers are busy; infinite if they never meet.

    A server of an earlier release does not tell its cores. If its address is one of this machine's,
    it is taken to have the same ones as the edge.
    """
    if theirs is None:
        if not is_this_machine(urlsplit(url).hostname or ""):
            return math.inf
        theirs = own
    if theirs.machine != own.machine:
        return math.inf
    limits = [cores for group, cores in own.quotas.items() if group in theirs.quotas]
    if set(own.ids) & set(theirs.ids):
        limits.append(len({*own.ids, *theirs.ids}))
    return max(0.0, min(limits, default=math.inf) - workers)


def is_this_machine(host: str) -> bool:
    """The route to one of its own addresses starts at that address. Nothing is sent."""
    with contextlib.suppress(OSError, UnicodeError):
        for family, kind, _, _, address in socket.getaddrinfo(
            host, _ANY_PORT, 0, socket.SOCK_DGRAM
        ):
            if is_loopback(str(address[0])):
                return True
            with contextlib.suppress(OSError), socket.socket(family, kind) as route:
                route.connect(address)
                if route.getsockname()[0] == address[0]:
                    return True
    return False
