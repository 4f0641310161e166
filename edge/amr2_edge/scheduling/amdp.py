"""AMDP: the optimum when every job takes the same time on each edge model.

The edge then cares only how many jobs it keeps, so a server should take its quickest ones, and the
edge's share is a knapsack with a fixed number of items. The paper fills the server; that is right
only while its model is the best, so every number of offloaded jobs that could win is tried.
"""

import numpy as np

from amr2_edge.scheduling.knapsack import Knapsack
from amr2_edge.scheduling.problem import EDGE, Indices, InfeasibleError, Problem, Schedule
from amr2_shared.errors import UsageError


def amdp(problem: Problem) -> Schedule:
    """The optimal schedule. Raises UsageError, with the reason, for a problem of another form."""
    if not problem.jobs:
        return Schedule(problem, np.empty(0, np.intp), "dp", proved_optimal=True)
    is_local = np.array([model.device == EDGE for model in problem.models])
    local, remote = is_local.nonzero()[0], (~is_local).nonzero()[0]
    _check_form(problem, local, remote)
    order, offers = _server_offers(problem, remote)
    budget = float(problem.limits[problem.lanes.index(EDGE)])
    knapsack = Knapsack(problem.times[0, local], problem.values[0, local], budget)

    offloaded = np.concatenate([[0.0], problem.values[0, offers].cumsum()])
    bounds = offloaded + knapsack.bound(problem.jobs - np.arange(len(offloaded)))
    best_value, best, proved = -np.inf, None, True
    for count in np.argsort(-bounds, kind="stable").tolist():
        if bounds[count] <= best_value + 1e-9:
            break
        packing = knapsack.solve(problem.jobs - count)
        proved &= packing.proved
        if offloaded[count] + packing.value > best_value:
            best_value = offloaded[count] + packing.value
            best = np.concatenate([offers[:count], local.repeat(packing.counts)])
    if best is None:
        raise InfeasibleError
    choice = np.empty(problem.jobs, np.intp)
    choice[order] = best
    return Schedule(problem, choice, "dp", proved_optimal=proved)


def _check_form(problem: Problem, local: Indices, remote: Indices) -> None:
    uneven = (problem.times != problem.times[0]).any(axis=0)
    if not len(local):
        fault = f"a model whose device is '{EDGE}'"
    elif uneven[local].any():
        name = problem.models[local[uneven[local].argmax()]].name
        fault = f"identical jobs, but their times on '{name}' differ"
    elif (problem.values != problem.values[0]).any():
        fault = "identical jobs, but their values differ"
    elif len(remote) >= len(problem.lanes):
        fault = "one model on each server"
    elif len(remote) > 1 and uneven.any():
        fault = "identical jobs when there are several servers, but their server times differ"
    else:
        return
    raise UsageError(f"amdp needs {fault}; use the policy amr2 or exact")


def _server_offers(problem: Problem, remote: Indices) -> tuple[Indices, Indices]:
    """Jobs, quickest to offload first, and a model for each place on a server, best first."""
    order = np.arange(problem.jobs)
    if len(remote):
        order = problem.times[:, remote[0]].argsort(kind="stable")
    ranked = remote[np.argsort(-problem.values[0, remote], kind="stable")]
    ends = problem.times[order][:, ranked].cumsum(axis=0)
    places = (ends <= problem.limits[problem.lane_of[ranked]]).sum(axis=0)
    return order, ranked.repeat(places)[: problem.jobs]
