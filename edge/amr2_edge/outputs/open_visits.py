"""Results wait briefly for their visit to end, so that an output gets the visit's final answer.

An output takes results in order, so all later ones wait too. That is why the wait is bounded.
"""

import math
import time
from collections.abc import Callable
from pathlib import Path

from amr2_edge.store.visits import StoredVisits
from amr2_shared.errors import StoreError

_LONGEST_WAIT_S = 30.0


class OpenVisits:
    def __init__(self, state_dir: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._stored, self._clock = StoredVisits(state_dir), clock
        self._given_up_to = 0
        self._waits: tuple[int | None, float] = (None, 0.0)  # after which result, and since when

    def close(self) -> None:
        self._stored.close()

    def last_to_send(self) -> float:
        """A sequence number. Ask before reading the results, or a visit may end in between."""
        try:
            settled, newest = self._stored.settled_and_newest(self._given_up_to)
        except StoreError:  # reading the results reports it
            return math.inf
        if settled != self._waits[0]:
            self._waits = settled, self._clock()
        if settled is None:
            return newest
        if self._clock() - self._waits[1] < _LONGEST_WAIT_S:
            return settled
        self._given_up_to = newest
        return newest
