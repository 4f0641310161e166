"""Greedy-RRA, the paper's baseline. It promises nothing: it may overrun the deadline.

Jobs go to the server from the start of the list until one does not fit, then to the edge's models
in turn until one does not fit, and all the rest to the edge's first model.
"""

import numpy as np

from amr2_edge.scheduling.problem import EDGE, Indices, Problem, Schedule
from amr2_shared.errors import UsageError


def greedy_rra(problem: Problem) -> Schedule:
    """Several servers are filled one after another, each with its most accurate model."""
    if EDGE not in problem.lanes:
        raise UsageError(f"greedy-rra needs a model whose device is '{EDGE}'; add one or use amr2")
    # The paper numbers the models by rising accuracy.
    ranked = np.argsort([model.accuracy for model in problem.models], kind="stable")
    edge = problem.lanes.index(EDGE)
    local = ranked[problem.lane_of[ranked] == edge]
    choice = np.full(problem.jobs, local[0], np.intp)
    done = 0
    for lane in range(len(problem.lanes)):
        if lane != edge:
            done = _fill(problem, choice, done, lane, ranked[problem.lane_of[ranked] == lane][-1:])
    _fill(problem, choice, done, edge, local)
    return Schedule(problem, choice, "greedy")


def _fill(problem: Problem, choice: Indices, start: int, lane: int, models: Indices) -> int:
    """Deal jobs from ``start`` to ``models`` in turn while they fit; returns the next job."""
    dealt = models[np.arange(problem.jobs - start) % len(models)]
    ends = problem.times[np.arange(start, problem.jobs), dealt].cumsum()
    count = int(np.searchsorted(ends, problem.limits[lane], side="right"))
    choice[start : start + count] = dealt[:count]
    return start + count
