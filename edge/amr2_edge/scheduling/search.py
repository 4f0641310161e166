"""The best models for a few jobs, by enumeration: the paper's sub-ILP, as its equations define it.

Partial assignments grow one job at a time, and those that cannot fit or cannot win are dropped.
That is exact until more than ``_WIDTH`` remain; then the ones that leave the most time go on.
"""

import math

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices, Problem

_WIDTH = 8192


def best_for(
    problem: Problem, jobs: Indices, room: Floats, better_than: float = -math.inf
) -> Indices | None:
    """A model for each of ``jobs`` that together fit in each lane's ``room``, or None."""
    times, values = problem.times[jobs], problem.values[jobs]
    width, lanes = len(problem.models), len(problem.lanes)
    steps = times[:, :, None] * (problem.lane_of[:, None] == np.arange(lanes))
    least, most = times.min(axis=1).tolist(), values.max(axis=1).tolist()

    left, value = room[None, :], np.zeros(1)
    trail = []
    for job in range(len(jobs)):
        left = (left[:, None, :] - steps[job]).reshape(-1, lanes)
        value = (value[:, None] + values[job]).ravel()
        alive = np.minimum.reduce(left, axis=1) >= 0
        if len(left) > 64:
            alive &= left.sum(axis=1) >= sum(least[job + 1 :])
            alive &= value + sum(most[job + 1 :]) > better_than
        kept = alive.nonzero()[0]
        if not len(kept):
            return None
        if len(kept) > _WIDTH:
            kept = kept[_roomiest(left[kept] / problem.deadline, value[kept])]
        left, value = left[kept], value[kept]
        trail.append(kept)

    state = int(value.argmax())
    if value[state] <= better_than:
        return None
    models = np.empty(len(jobs), np.intp)
    for job in reversed(range(len(jobs))):
        state, models[job] = divmod(int(trail[job][state]), width)
    return models


def _roomiest(left: Floats, value: Floats) -> Indices:
    """Of states that leave the same time, only the most valuable matters."""
    left = left.round(11)
    order = np.lexsort((-value, *left.T, -left.sum(axis=1)))
    ranked = left[order]
    distinct = np.concatenate([[True], (ranked[1:] != ranked[:-1]).any(axis=1)])
    return order.compress(distinct)[:_WIDTH]
