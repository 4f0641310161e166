"""The policies by name, and the one way to call them."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple, get_args

from amr2_edge.scheduling import own
from amr2_edge.scheduling.amdp import amdp
from amr2_edge.scheduling.greedy import greedy_rra
from amr2_edge.scheduling.problem import InfeasibleError, Problem, Schedule
from amr2_edge.scheduling.rounding import Rounding, round_as_paper, round_to_fit
from amr2_edge.scheduling.solvers import Solver, relax
from amr2_shared.errors import UsageError
from amr2_shared.text import suggest


class Options(NamedTuple):
    """A policy reads the ones that apply to it."""

    rounding: Rounding
    solver: Solver
    time_limit_s: float


def _amr2(problem: Problem, options: Options) -> Schedule:
    relaxation = relax(problem, options.solver)
    rounding = round_to_fit if options.rounding == "fit" else round_as_paper
    return Schedule(problem, rounding(problem, relaxation), relaxation.solver, relaxation.bound)


def _exact(problem: Problem, options: Options) -> Schedule:
    """The integer program. If time runs out: the better of CBC's best so far and AMR²'s."""
    from amr2_edge.scheduling import cbc

    relaxation = relax(problem, "native")
    if not problem.jobs:
        return Schedule(problem, relaxation.choice, "cbc", 0.0, proved_optimal=True)
    choice, proved = cbc.optimise(problem, options.time_limit_s)
    if not proved:
        with contextlib.suppress(InfeasibleError):
            rounded = round_to_fit(problem, relaxation)
            if choice is None or problem.value(rounded) > problem.value(choice):
                choice = rounded
    if choice is None:
        raise InfeasibleError("no schedule was found within the time limit")
    return Schedule(problem, choice, "cbc", relaxation.bound, proved)


POLICIES: dict[str, Callable[[Problem, Options], Schedule]] = {
    "amr2": _amr2,
    "amdp": lambda problem, _: amdp(problem),
    "greedy-rra": lambda problem, _: greedy_rra(problem),
    "exact": _exact,
}


def plan(
    problem: Problem,
    policy: str | own.PolicyFunction = "amr2",
    *,
    rounding: Rounding = "fit",
    solver: Solver = "auto",
    time_limit_s: float = 10.0,
) -> Schedule:
    """Schedule the problem, or raise InfeasibleError.

    ``policy`` is a built-in one's name, or a function of your own, or its ``module:function``. That
    takes the problem, and returns a model's index or name for each job. If it raises or returns
    anything else, this raises PolicyError.

    Only such a policy, ``greedy-rra`` and ``rounding="paper"`` can return a schedule that is not
    ``on_time``. ``time_limit_s`` bounds the search of ``exact``.
    """
    options = checked_options(rounding, solver, time_limit_s)
    if own.is_own(policy):
        function = own.load(policy) if isinstance(policy, str) else policy
        with own.named(policy):
            return own.ask(function, problem, options)
    if not isinstance(policy, str) or policy not in POLICIES:
        raise UsageError(
            f"unknown policy '{policy!s:.60}'; {suggest(str(policy), POLICIES)} "
            "(name one of your own as module:function)"
        )
    return POLICIES[policy](problem, options)


def checked_options(rounding: Rounding, solver: Solver, time_limit_s: float) -> Options:
    for kind, name, known in (
        ("rounding", rounding, get_args(Rounding)),
        ("solver", solver, get_args(Solver)),
    ):
        if name not in known:
            raise UsageError(f"unknown {kind} '{name}'; {suggest(name, known)}")
    if not 0 < time_limit_s < math.inf:
        raise UsageError(f"the time limit must be a positive number of seconds, got {time_limit_s}")
    return Options(rounding, solver, time_limit_s)


def workable_deadline(problem: Problem, solver: Solver = "native") -> float | None:
    """A short deadline, to three digits, at which AMR² has been seen to fit this problem.

    None if there is none, as when the only lanes have a budget of zero.
    """

    def deadline(step: int) -> float:
        decade, digits = divmod(step, 900)
        return float(f"{100 + digits}e{decade - 2}")

    def fits(step: int, solver: Solver) -> bool:
        try:
            plan(problem.with_deadline(deadline(step)), solver=solver)
        except InfeasibleError:
            return False
        return True

    lowest, ceiling = 900 * -9, 900 * 290  # a nanosecond, for jobs that take no time
    low = high = 900 * math.floor(math.log10(problem.deadline))
    while fits(low, "native") and low > lowest:
        low, high = low - 900, low
    while not fits(high, "native"):
        if high >= ceiling:
            return None
        low, high = high, min(ceiling, high + max(900, 2 * (high - low)))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle, "native") else (middle, high)
    while not fits(high, solver):  # another solver may end on another vertex
        high += 1
    return deadline(high)
