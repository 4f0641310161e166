"""From one kind's map to whether it is there, how many there are, and where.

The highest score decides whether there is any. Peaks count things that stand apart, whatever their
size. Things in a crowd share a peak, and the area that scores high counts those better. Left-out
maps set the limit, and say how far to trust each way of counting.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.cells.maps import highest, peaks
from amr2_shared.features import Floats32

MOST_THINGS = 200
"""Of one kind in one picture."""
_SHARPNESS = 2.0
_LEAST_CONFIDENCE = 0.05
_LIMITS = np.linspace(-2, 4, 121)
_LEAST_TO_COMPARE = 3  # pictures with the kind, and pictures without
_SHARES_OF_AREA = np.linspace(0, 1, 5)


class Counter(NamedTuple):
    limit: float
    """The score at which a thing is as likely as not."""
    for_each_peak: float
    for_each_cell: float

    def confidence(self, scores: Floats32) -> Floats:
        return np.asarray(0.5 + 0.5 * np.tanh(_SHARPNESS / 2 * (scores - self.limit)), float)

    def measures(self, scores: Floats32) -> tuple[float, float]:
        """How many peaks and how many cells are above the limit, each counted by its confidence."""
        sure = self.confidence(scores).ravel()
        sure[sure < _LEAST_CONFIDENCE] = 0  # or a large, empty picture would add up to a thing
        return float(sure[peaks(scores)].sum()), float(sure.sum())

    def count(self, scores: Floats32) -> int:
        if scores.max() <= self.limit:
            return 0
        tops, area = self.measures(scores)
        return min(
            MOST_THINGS, max(1, round(self.for_each_peak * tops + self.for_each_cell * area))
        )

    def candidates(self, scores: Floats32) -> Indices:
        """The places where a thing may be, with the likeliest first.

        A peak is more likely a thing of its own than the slope of a higher one is.
        """
        rank = scores.copy()
        rank.flat[peaks(scores)] += 1
        places = highest(rank, rank.size)
        return places[self.confidence(scores.ravel()[places]) >= _LEAST_CONFIDENCE]


def counter_for(maps: Sequence[Floats32], counts: Indices) -> Counter:
    """``maps`` are left-out ones, and ``counts`` has the number of marks in each."""
    unscaled, has_any = Counter(_limit(maps, counts), 1, 0), counts > 0
    found = [each.max() > unscaled.limit for each in maps] & has_any
    if not found.any():
        return unscaled
    measures = np.array([unscaled.measures(each) for each in maps])[found]
    factors = counts[found].sum() / measures.sum(axis=0)
    mixes = np.stack([1 - _SHARES_OF_AREA, _SHARES_OF_AREA], axis=1) * factors
    errors = np.square(mixes @ measures.T - counts[found]).mean(axis=1) + 0.05
    evidence = (errors.min() / errors) ** (found.sum() / 2)  # each mix's likelihood
    return Counter(unscaled.limit, *(evidence @ mixes / evidence.sum()).tolist())


def _limit(maps: Sequence[Floats32], counts: Indices) -> float:
    """Halfway between the best scores of pictures with and without, if there are enough of both.

    That rests on every picture, whereas the limit that makes the fewest mistakes rests on one or
    two. Without such pictures, it is the limit at which as many are found as were marked.
    """
    tops, has_any = np.array([each.max() for each in maps]), counts > 0
    if min(has_any.sum(), (~has_any).sum()) >= _LEAST_TO_COMPARE:
        return float(tops[has_any].mean() + tops[~has_any].mean()) / 2
    scores = np.concatenate([each.ravel()[peaks(each)] for each in maps])
    found = np.array([Counter(limit, 1, 0).confidence(scores).sum() for limit in _LIMITS])
    return float(_LIMITS[np.abs(found - counts.sum()).argmin()])
