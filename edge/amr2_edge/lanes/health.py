"""Whether a server may be given work, and when to try it again if not."""

import logging
import math
import random

from amr2_edge.backoff import Backoff
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_LONGEST_PAUSE_S = 60.0
_CALM_AFTER_S = 30.0


class Health:
    """Up, paused at the server's own request, or down until a probe succeeds.

    Only real work resets the back-off, so a server that passes probes and fails images is tried
    less and less often.
    """

    def __init__(self, name: str, address: str = "") -> None:
        self._where = f" ({address})" * bool(address)
        self.ready_at = -math.inf
        """Work may be sent from this moment on; infinity while down."""
        self.probe_at = math.inf
        self._backoff = Backoff(first_s=0.25, longest_s=10.0)
        self._trouble = LastingFault(log, name)
        self._busy = LastingFault(log, name)
        self._busy_at = -math.inf

    @property
    def is_down(self) -> bool:
        return self.ready_at == math.inf

    @property
    def cause(self) -> str | None:
        """Why it is down."""
        return self._trouble.cause if self.is_down else None

    def fail(self, now: float, cause: str) -> None:
        """Take the server out of use. Requests that were in flight with the first add nothing."""
        if not self.is_down:
            self.fail_probe(now, cause)

    def fail_probe(self, now: float, cause: str) -> None:
        self.ready_at = math.inf
        self._trouble.report(f"down: {cause}{self._where}")
        # Jitter keeps many edges from returning to a restarted server in step.
        self.probe_at = now + self._backoff.next_wait_s() * random.uniform(0.75, 1.0)

    def pause(self, now: float, seconds: float, cause: str) -> None:
        self._busy.report(f"{cause}; images that it turns away are labelled locally")
        self._busy_at = now
        self.ready_at = max(self.ready_at, now + min(max(seconds, 0.01), _LONGEST_PAUSE_S))

    def recover(self) -> None:
        """A probe succeeded."""
        self.probe_at = math.inf
        if self.is_down:
            self.ready_at = -math.inf
            self._trouble.clear("up again")

    def confirm(self, now: float) -> None:
        """Real work succeeded."""
        self._backoff.reset()
        if now - self._busy_at > _CALM_AFTER_S:
            self._busy.clear("no longer busy")
