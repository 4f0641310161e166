"""``amr2 plan``"""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from amr2_edge.cli import options, printing
from amr2_shared.errors import UsageError
from amr2_shared.text import read_text

if TYPE_CHECKING:
    from amr2_edge.scheduling import Problem, Schedule


def plan(
    file: Annotated[Path, typer.Argument(metavar="PROBLEM.json")],
    policy: options.Policy = None,
    rounding: options.Rounding = None,
    solver: options.Solver = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For policy exact, and your own.")
    ] = 10,
    as_json: options.Json = False,
) -> None:
    """Schedule a problem file, without running any model."""
    from amr2_edge import scheduling
    from amr2_edge.scheduling.own import is_own
    from amr2_edge.scheduling.solvers import choose_solver

    problem = scheduling.parse_problem(read_text(file), file)
    policy = policy or "amr2"
    choices: dict[str, Any] = {"rounding": rounding or "fit", "solver": solver or "auto"}
    if policy == "cascade":
        raise UsageError("cascade needs real confidences; use it with classify, run or evaluate")
    if policy == "exact" or choose_solver(problem, choices["solver"]) == "cbc":
        import amr2_edge.scheduling.cbc  # noqa: F401  (loading PuLP is no part of solving)

    schedule, refusal = None, "no schedule fits the deadline"
    with _loaded(policy, time_limit_s=time_limit, **choices) as solve:
        started = time.perf_counter()
        try:
            schedule = solve(problem)
        except scheduling.InfeasibleError as error:
            refusal = str(error)
        seconds = time.perf_counter() - started
    record = _record(schedule) | {"policy": policy, "solve_seconds": seconds}

    # A policy that overruns may do so by choice, or because nothing could fit.
    record["feasible"] = schedule is not None and (schedule.on_time or _can_fit(problem))
    if not record["feasible"]:
        record["workable_deadline"] = scheduling.workable_deadline(problem, choices["solver"])
    if as_json:
        printing.print_json([record])
    elif schedule:
        _show(schedule, record)
    if not record["feasible"]:
        if schedule is None and is_own(policy) and _can_fit(problem):
            raise scheduling.InfeasibleError(f"{file}: {policy} found no schedule, but amr2 does")
        workable = record["workable_deadline"]
        remedy = f"a deadline of {workable:g} s would do" if workable else "give a lane some budget"
        raise scheduling.InfeasibleError(f"{file}: {refusal} of {problem.deadline:g} s; {remedy}")


@contextlib.contextmanager
def _loaded(policy: str, **choices: Any) -> Iterator[Callable[["Problem"], "Schedule"]]:
    """A user's own runs as it does under the daemon, where it can be stopped."""
    from amr2_edge.execution.policy_hosts import host_for
    from amr2_edge.scheduling import own, policies

    if not own.is_own(policy):
        yield partial(policies.plan, policy=policy, **choices)
        return
    checked = policies.checked_options(**choices)
    with contextlib.closing(host_for(policy)) as host, own.named(policy):
        yield partial(host.plan, options=checked)


def _can_fit(problem: "Problem") -> bool:
    from amr2_edge import scheduling

    with contextlib.suppress(scheduling.InfeasibleError):
        return scheduling.plan(problem, solver="native").on_time
    return False


def _record(schedule: "Schedule | None") -> dict[str, Any]:
    bound = schedule.lp_bound if schedule else None
    return {
        "feasible": None,
        "assignment": schedule and list(schedule.assignment),
        "accuracy": schedule and round(schedule.accuracy, 9),
        "makespan": schedule and schedule.makespan,
        "lp_bound": bound and round(bound, 9),
        "solver": schedule and schedule.solver,
        "on_time": schedule and schedule.on_time,
        "proved_optimal": schedule and schedule.proved_optimal,
        "loads": schedule and schedule.loads,
        "devices": schedule and [schedule.problem.models[i].device for i in schedule.choice],
    }


def _show(schedule: "Schedule", record: dict[str, Any]) -> None:
    problem = schedule.problem
    counts = Counter(schedule.choice.tolist())
    rows = []
    for index, model in enumerate(problem.models):
        jobs = (schedule.choice == index).nonzero()[0]
        listed = " ".join(map(str, jobs[:12])) + (" …" if len(jobs) > 12 else "")
        seconds = f"{problem.times[jobs, index].sum():.3f}"
        rows.append(
            (model.name, model.device, f"{model.accuracy:.3f}", counts[index], seconds, listed)
        )
    printing.print_table(("model", "device", "accuracy>", "jobs>", "seconds>", "which"), rows)
    bound = "" if schedule.lp_bound is None else f" (LP bound {schedule.lp_bound:.3f})"
    proof = {True: ", proved optimal", False: ", not proved optimal", None: ""}
    notes = bound + proof[schedule.proved_optimal]
    print(f"\naccuracy  {schedule.accuracy:.3f} of {problem.jobs}{notes}")
    overrun = "" if schedule.on_time else ", past the deadline"
    print(f"makespan  {schedule.makespan:.3f} s of {problem.deadline:g} s{overrun}")
    print(f"solver    {schedule.solver}, {record['solve_seconds'] * 1000:.1f} ms")
