"""How many pictures a task takes, and when it is fitted again.

A new teaching learns as fast as the server allows, and is refitted whenever its pictures have grown
by a share, so the number of refits grows only with the logarithm. After that it goes in rounds of a
few pictures, and each round that gains nothing doubles the rest before the next.
"""

import math
from typing import NamedTuple

from amr2_edge.tasks.learning.journal import Journal

_EAGER_PICTURES = 600
_LEAST_GROWTH, _GROWTH, _GROWTH_IN_A_LULL = 20, 0.75, 0.1
_LULL_S = 10.0
_ROUND = 50
_REST_S, _LONGEST_REST_S = 3600.0, 86_400.0


class Pace(NamedTuple):
    journal: Journal
    newest: int
    """The number of the newest picture."""

    @property
    def is_eager(self) -> bool:
        return self.journal.tried - self.journal.first < _EAGER_PICTURES

    @property
    def takes_pictures(self) -> bool:
        return self.is_eager or self._untried < _ROUND

    def refit_at(self, fitted_at: float, added_at: float) -> float:
        """From the moments of the last refit and the newest picture. Infinity: it needs more."""
        if self._untried <= 0:
            return math.inf
        if self.journal.tried < self.journal.first:  # pictures from before this teaching
            return -math.inf
        slowing = 2.0 ** min(self.journal.fruitless, 10)
        after_a_rest = fitted_at + min(_REST_S * slowing, _LONGEST_REST_S)
        tried = self.journal.tried - self.journal.first
        if not self.is_eager:
            return after_a_rest
        enough = max(_LEAST_GROWTH, _GROWTH * tried)
        if self._untried >= enough or self.newest - self.journal.first >= _EAGER_PICTURES:
            return -math.inf
        if self._untried >= _GROWTH_IN_A_LULL * tried:
            return min(added_at + _LULL_S * math.sqrt(slowing), after_a_rest)
        return after_a_rest

    @property
    def _untried(self) -> int:
        return self.newest - self.journal.tried
