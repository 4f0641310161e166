"""Which LP solver runs."""

import platform
from typing import Literal, get_args

import numpy as np

from amr2_edge.scheduling import native
from amr2_edge.scheduling.problem import Problem
from amr2_edge.scheduling.relaxation import Relaxation, SolverError
from amr2_shared.errors import UsageError
from amr2_shared.text import suggest

Solver = Literal["auto", "cbc", "native"]
_CBC_SHARE_OF_DEADLINE = 0.02
# The paper's Pi 4 takes 50 ms where a PC takes 17.
_MACHINE_PACE = 3.0 if platform.machine().startswith(("arm", "aarch")) else 1.0


def cbc_seconds(problem: Problem) -> float:
    """What PuLP and CBC should cost: 17 ms for 40 jobs, 0.17 s for 1,000, 2.7 s for 10,000."""
    variables = problem.times.size
    return _MACHINE_PACE * (0.011 + 4.9e-5 * variables * (1 + variables / 36_000))


def choose_solver(problem: Problem, solver: Solver, cbc_pace: float = 1.0) -> Solver:
    """The solver to try first. ``cbc_pace`` is CBC's measured time over :func:`cbc_seconds`."""
    if solver not in get_args(Solver):
        raise UsageError(f"unknown solver '{solver}'; {suggest(solver, get_args(Solver))}")
    if solver != "auto":
        return solver
    cheap = cbc_pace * cbc_seconds(problem) < _CBC_SHARE_OF_DEADLINE * problem.deadline
    return "cbc" if cheap else "native"


def relax(problem: Problem, solver: Solver = "auto") -> Relaxation:
    """Solve the LP relaxation; ``auto`` falls back to the native solver if CBC will not run."""
    chosen = choose_solver(problem, solver)
    if not problem.jobs:
        return Relaxation(0.0, np.empty(0, np.intp), {}, chosen)
    if chosen == "cbc":
        from amr2_edge.scheduling import cbc  # PuLP is slow to import

        try:
            return cbc.relax(problem)
        except SolverError:
            if solver == "cbc":
                raise
    return native.relax(problem)
