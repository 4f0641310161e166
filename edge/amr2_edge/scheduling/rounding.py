"""AMR²'s second half: whole models for the jobs that the relaxation split.

With K lanes at most K jobs are split, and each is worth at most a_max − a_min more or less than its
share of the bound. That is why both roundings stay close to the bound, however many jobs there are.
"""

from typing import Literal

import numpy as np

from amr2_edge.scheduling.moves import relieve, upgrade
from amr2_edge.scheduling.problem import Floats, Indices, InfeasibleError, Problem
from amr2_edge.scheduling.relaxation import Relaxation
from amr2_edge.scheduling.search import best_for

Rounding = Literal["fit", "paper"]
_SEARCH_ALL_UP_TO = 12
_LONGEST_JOBS_SEARCHED = 32


def round_as_paper(problem: Problem, relaxation: Relaxation) -> Indices:
    """Makespan ≤ 2T and accuracy ≥ bound − K(a_max − a_min).

    The whole jobs fit in T because the relaxation does, and the split ones get a T of their own.
    """
    split = np.array(list(relaxation.fractional), np.intp)
    choice = _reassign(problem, relaxation.choice, split, problem.limits)
    if choice is None:
        raise InfeasibleError
    return choice


def round_to_fit(problem: Problem, relaxation: Relaxation) -> Indices:
    """Makespan ≤ T: the split jobs get only the time that is left, and the rest goes on upgrades.

    If they fit nowhere, other jobs give way. Deciding whether anything fits is NP-hard, so a large
    problem whose deadline is within about one job of the shortest may be refused wrongly.
    """
    split = np.array(list(relaxation.fractional), np.intp)
    start = relaxation.choice
    choice = _reassign(problem, start, split, _room_without(problem, start, split))
    if choice is None:
        choice = _make_room(problem, start, split)
    choice = upgrade(problem, choice)
    if 0 < problem.jobs <= _SEARCH_ALL_UP_TO:
        # Where the bound does not show the result within a_max − a_min of the optimum, look.
        enough = problem.value(choice) + float(np.ptp(problem.values))
        if enough < relaxation.bound:
            better = best_for(problem, np.arange(problem.jobs), problem.limits, enough)
            choice = choice if better is None else better
    return choice


def _make_room(problem: Problem, start: Indices, split: Indices) -> Indices:
    fastest = start.copy()
    fastest[split] = problem.times[split].argmin(axis=1)
    attempts = [relieve(problem, choice) for choice in (fastest, start)]
    if fitting := [choice for choice in attempts if choice is not None]:
        return max(fitting, key=problem.value)

    # A tight packing. Free the jobs that are hardest to place, and speed up all the others.
    longest = np.argsort(-problem.times.min(axis=1), kind="stable")
    free = longest[np.isin(longest, split) | (np.arange(problem.jobs) < _LONGEST_JOBS_SEARCHED)]
    same_lane = problem.lane_of == problem.lane_of[start, None]
    rest = np.where(same_lane, problem.times, np.inf).argmin(axis=1)
    choice = _reassign(problem, rest, free, _room_without(problem, rest, free))
    if choice is None:
        choice = relieve(problem, problem.times.argmin(axis=1))
    if choice is None:
        raise InfeasibleError
    return choice


def _room_without(problem: Problem, choice: Indices, jobs: Indices) -> Floats:
    seconds = problem.chosen(problem.times, choice)
    seconds[jobs] = 0
    return problem.limits - np.bincount(problem.lane_of[choice], seconds, len(problem.lanes))


def _reassign(problem: Problem, choice: Indices, jobs: Indices, room: Floats) -> Indices | None:
    models = best_for(problem, jobs, room) if room.min() >= 0 else None
    if models is None:
        return None
    choice = choice.copy()
    choice[jobs] = models
    return choice
