"""The cardinality-constrained knapsack: how many of n identical jobs each model should take.

The relaxation mixes two models, neighbours on the upper hull of (time, value). Any other model lies
below their line and loses that distance on each job, so an optimum holds few of them. A dynamic
program enumerates those few, and the two main models share the remainder by a formula.

Its states are the (jobs, time) pairs that really occur, not a grid. So no time is rounded, and the
work does not grow with the deadline.
"""

from typing import Any, NamedTuple

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices

_MAX_STATES = 50_000
_JOBS, _TIME, _VALUE, _COUNTS = 0, 1, 2, 3  # a state's columns; then one count for each model


class Packing(NamedTuple):
    counts: Indices
    value: float
    proved: bool
    """False only if so many near-equal mixes existed that some were dropped to bound memory."""


class Knapsack:
    """Models with a time and a value for each job, and one time budget."""

    def __init__(self, times: Floats, values: Floats, budget: float) -> None:
        self._times, self._values, self._budget = times, values, budget
        self._useful: list[int] = []  # by rising time, each better than the one before
        for model in np.lexsort((-values, times)).tolist():
            if not self._useful or values[model] > values[self._useful[-1]]:
                self._useful.append(model)
        self._hull: list[int] = []
        for model in self._useful:
            while len(self._hull) > 1 and (
                self._slope(*self._hull[-2:]) < self._slope(self._hull[-1], model)
            ):
                self._hull.pop()
            self._hull.append(model)

    def _slope(self, slow: int, slower: int) -> float:
        rise = self._values[slower] - self._values[slow]
        return float(rise / (self._times[slower] - self._times[slow]))

    def bound(self, jobs: Indices) -> Floats:
        """The relaxation's value for each number of jobs; −inf where they cannot fit."""
        times, values = self._times[self._hull], self._values[self._hull]
        each = np.interp(self._budget / np.maximum(jobs, 1), times, values)
        return np.where(jobs * times[0] <= self._budget, jobs * each, -np.inf)

    def solve(self, jobs: int) -> Packing:
        """The best counts for a number of jobs that can fit."""
        affordable = [m for m in self._hull if jobs * self._times[m] <= self._budget]
        low = affordable[-1]
        if low == self._hull[-1]:
            counts = np.zeros(len(self._times), np.intp)
            counts[low] = jobs
            return Packing(counts, jobs * float(self._values[low]), True)
        high = self._hull[len(affordable)]
        price = self._slope(low, high)
        base = self._values[low] - price * self._times[low]
        bound = base * jobs + price * self._budget

        def loss(states: Floats) -> Any:
            return base * states[:, _JOBS] + price * states[:, _TIME] - states[:, _VALUE]

        states = np.zeros((1, _COUNTS + len(self._times)))
        best, proved = self._complete(states, jobs, low, high), True
        for model in self._useful:
            if model in (low, high):
                continue
            item = np.zeros(states.shape[1])
            item[[_JOBS, _TIME, _VALUE]] = 1, self._times[model], self._values[model]
            item[_COUNTS + model] = 1
            # Bundles of 1, 2, 4, … jobs, each taken or not, reach every count.
            while item[_JOBS] <= jobs and loss(item[None])[0] < bound - best[_VALUE]:
                states = np.vstack([states, states + item])
                alive = (states[:, _JOBS] <= jobs) & (states[:, _TIME] <= self._budget)
                states = _distinct(states[alive & (loss(states) < bound - best[_VALUE] + 1e-9)])
                found = self._complete(states, jobs, low, high)
                best = found if found[_VALUE] > best[_VALUE] else best
                if len(states) > _MAX_STATES:
                    states, proved = states[loss(states).argsort()[:_MAX_STATES]], False
                item *= 2
        proved = proved or bool(bound - best[_VALUE] < 1e-9)
        return Packing(best[_COUNTS:].astype(np.intp), float(best[_VALUE]), proved)

    def _complete(self, states: Floats, jobs: int, low: int, high: int) -> Floats:
        """The best state once its remaining jobs go to ``high`` as far as time allows."""
        rest = jobs - states[:, _JOBS]
        spare = self._budget - states[:, _TIME] - rest * self._times[low]
        upgraded = np.minimum(rest, spare // (self._times[high] - self._times[low]))
        value = states[:, _VALUE] + (rest - upgraded) * self._values[low]
        value = np.where(spare >= 0, value + upgraded * self._values[high], -np.inf)
        index = int(value.argmax())
        state: Floats = states[index].copy()
        state[_VALUE] = value[index]
        state[_COUNTS + low] = rest[index] - upgraded[index]
        state[_COUNTS + high] = upgraded[index]
        return state


def _distinct(states: Floats) -> Floats:
    """Of states with the same jobs and time, keep the most valuable."""
    keys = states[:, [_JOBS, _TIME]]
    keys[:, 1] = (keys[:, 1] / (keys[:, 1].max() or 1.0)).round(13)
    order = np.lexsort((-states[:, _VALUE], *keys.T))
    keys = keys[order]
    first: Indices = order[np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])]
    return states[first]
