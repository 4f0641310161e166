"""What an LP solver hands to a rounding."""

from dataclasses import dataclass

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices, Problem
from amr2_shared.errors import Amr2Error

_LONGEST = 1e8


class SolverError(Amr2Error):
    """A solver is missing or failed. It says nothing about the problem."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """An optimal vertex of the problem in which a job may be split between models.

    A vertex has one basic variable for each job and one more for each lane, so at most one job for
    each lane is split (the paper's Lemma 1).
    """

    bound: float
    """No schedule within the deadline is worth more."""
    choice: Indices
    """Each job's model; for a split job, the one with the largest share."""
    fractional: dict[int, dict[int, float]]
    """For each split job, its share on each model."""
    solver: str


def in_deadlines(problem: Problem) -> tuple[Floats, Floats]:
    """Times and budgets in units of the deadline, so that solvers' tolerances mean one thing.

    Times are capped where a job's share could not be told from zero anyway.
    """
    times = np.minimum(problem.times, _LONGEST * problem.deadline)
    times /= problem.deadline
    return times, problem.budgets / problem.deadline
