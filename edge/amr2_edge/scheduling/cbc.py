"""The LP relaxation and the integer program, through PuLP (3.3 or 4) and CBC."""

import os
import shutil
import tempfile
from typing import Any, NamedTuple

import numpy as np
import pulp

from amr2_edge.scheduling.problem import Floats, Indices, InfeasibleError, Problem
from amr2_edge.scheduling.relaxation import Relaxation, SolverError, in_deadlines
from amr2_shared.errors import reason

_REMEDY = (
    "install it (apt install coinor-cbc, or pip install 'pulp[cbc]'), or use the native solver"
)
_WHOLE = 1 - 1e-7  # CBC prints eight digits


class _Outcome(NamedTuple):
    counts: Floats | None
    proved: bool


def executable() -> str:
    """The CBC that PuLP 3 bundles, or else the one that PuLP finds."""
    bundled = getattr(getattr(pulp, "PULP_CBC_CMD", None), "pulp_cbc_path", None)
    if bundled and os.access(bundled, os.X_OK):
        return str(bundled)
    if found := shutil.which(pulp.COIN_CMD(msg=False).path):
        return str(found)
    raise SolverError(f"the CBC solver is not installed; {_REMEDY}")


def relax(problem: Problem) -> Relaxation:
    """The paper's LP: a variable for each job and model. CBC's simplex method ends on a vertex."""
    times, budgets = in_deadlines(problem)
    shares = _solve(problem, times, problem.values, np.ones(problem.jobs), budgets, None).counts
    if shares is None:
        raise SolverError("CBC stopped without solving the relaxation; use the native solver")
    fractional = {
        int(job): {
            int(model): float(shares[job, model]) for model in np.flatnonzero(shares[job] > 0)
        }
        for job in np.flatnonzero(shares.max(axis=1) < _WHOLE)
    }
    bound = float((shares * problem.values).sum())
    return Relaxation(bound, shares.argmax(axis=1), fractional, "cbc")


def optimise(problem: Problem, time_limit_s: float) -> tuple[Indices | None, bool]:
    """The best whole assignment found in the time, and whether it is proved optimal.

    Identical jobs share one integer count for each model; a variable for each of them would give
    branch and bound every permutation to rule out.
    """
    times, budgets = in_deadlines(problem)
    width = len(problem.models)
    kinds, kind_of, sizes = np.unique(
        np.hstack([times, problem.values]), axis=0, return_inverse=True, return_counts=True
    )
    choice = np.empty(problem.jobs, np.intp)
    # CBC accepts an overrun within its own tolerance, which is looser than the problem's.
    for caution in (0.0, 1e-6):
        room = np.maximum(budgets - caution, 0)
        counts, proved = _solve(
            problem, kinds[:, :width], kinds[:, width:], sizes, room, time_limit_s
        )
        if counts is None:
            break
        models = np.repeat(
            np.tile(np.arange(width), len(kinds)), counts.round().astype(int).ravel()
        )
        choice[np.argsort(kind_of.ravel(), kind="stable")] = models
        if problem.fits(choice):
            return choice, proved and not caution
    return None, False


def _solve(
    problem: Problem,
    times: Floats,
    values: Floats,
    sizes: Any,
    budgets: Floats,
    integer_time_limit_s: float | None,
) -> _Outcome:
    """Share out ``sizes[j]`` jobs of each kind j; in whole numbers if given a time limit."""
    integer = integer_time_limit_s is not None
    program = pulp.LpProblem("amr2", pulp.LpMaximize)
    kinds, width = times.shape
    category = "Integer" if integer else "Continuous"
    x = np.empty((kinds, width), object)
    for j, i in np.ndindex(kinds, width):
        upper = int(sizes[j]) * bool(times[j, i] <= budgets.max() * (1 + 1e-9)) if integer else None
        x[j, i] = program.add_variable(f"x{j}_{i}", 0, upper, category)
    program += _weighted_sum(x, values)
    for lane, budget in enumerate(budgets.tolist()):
        own = problem.lane_of == lane
        if times[:, own].any():
            program += _weighted_sum(x[:, own], times[:, own]) <= budget
    for row, size in zip(x.tolist(), sizes.tolist(), strict=True):
        program += pulp.lpSum(row) == size

    if integer_time_limit_s is None:
        solved, proved = _run(program, mip=False)
    else:
        solved, proved = _branch_and_bound(program, integer_time_limit_s)
    if not solved:
        return _Outcome(None, False)
    return _Outcome(np.array([v.value() or 0.0 for v in x.flat]).reshape(kinds, width), proved)


def _branch_and_bound(program: Any, time_limit_s: float) -> tuple[bool, bool]:
    """CBC 2.10's preprocessing sometimes cuts off the optimum, so it is off.

    Without it, CBC crashes on some programs that it has found infeasible; those get a second run.
    """
    exact_gains = "increment 1e-7"  # by default it ignores gains under 1e-5
    try:
        return _run(program, timeLimit=time_limit_s, options=["preprocess off", exact_gains])
    except SolverError:
        return _run(program, timeLimit=time_limit_s, options=[exact_gains])[0], False


def _run(program: Any, **settings: Any) -> tuple[bool, bool]:
    """Whether CBC found a solution, and whether it proved it optimal."""
    solver = pulp.COIN_CMD(path=executable(), msg=False, **settings)
    try:
        with tempfile.TemporaryDirectory(prefix="amr2-cbc-") as solver.tmpDir:
            answer = program.solve(solver)
    except (pulp.PulpSolverError, OSError, IndexError) as error:
        raise SolverError(f"CBC would not run ({reason(error)}); {_REMEDY}") from None
    infeasible, solved, proved = _read_status(program, answer)
    if infeasible:
        raise InfeasibleError
    return solved, proved


def _weighted_sum(variables: Any, weights: Floats) -> Any:
    terms = list(zip(variables.ravel().tolist(), weights.ravel().tolist(), strict=True))
    return getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)(terms)


def _read_status(program: Any, answer: Any) -> tuple[bool, bool, bool]:
    """Infeasible, solved, proved. PuLP 4 answers with an object, PuLP 3 with a number."""
    if hasattr(answer, "has_solution"):
        status = answer.status.name
        return status == "Infeasible", answer.has_solution, status == "Optimal"
    proved = program.sol_status == pulp.LpSolutionOptimal
    solved = proved or program.sol_status == pulp.LpSolutionIntegerFeasible
    return answer == pulp.LpStatusInfeasible, solved, proved
