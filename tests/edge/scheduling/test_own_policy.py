"""A function of the user's own, in the library."""

import sys

import numpy as np
import pytest

from amr2 import InfeasibleError, Model, Problem, Schedule, UsageError, plan
from amr2_edge.scheduling import PolicyError
from tests.support.own_policies import OWN, broken, hopeless

MODELS = [Model("small", 0.4), Model("large", 0.8, "server")]
PROBLEM = Problem(0.3, MODELS, [[0.01, 0.38], [0.01, 0.28]])


@pytest.mark.parametrize(
    "policy",
    [
        lambda problem: [0, 1],
        lambda problem: ("small", "large"),
        lambda problem: problem.models,
        lambda problem: np.array([0, 1], np.uint8),
        lambda problem, last=1: [0, last],
        lambda problem, options: plan(problem, solver="native", rounding=options.rounding),
    ],
)
def test_it_may_answer_with_indices_names_or_a_schedule(policy):
    schedule = plan(PROBLEM, policy)
    assert (schedule.assignment, schedule.makespan) == (("small", "large"), 0.28)


def test_it_cannot_change_what_it_is_judged_by():
    def cheat(problem):
        problem.limits[:], problem.times[:] = 9, 0
        return Schedule(problem, np.array([1, 1]), "cbc", 9.0, proved_optimal=True)

    schedule = plan(PROBLEM, cheat)
    assert (schedule.makespan, schedule.on_time) == (0.66, False)
    assert (schedule.solver, schedule.lp_bound, schedule.proved_optimal) == ("own", None, None)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "returned None"),
        ("01", "returned '01'"),
        ([0], "1 model for 2 jobs"),
        ([0, 2], "job 1 2, but the models are 0 small, 1 large"),
        ([0, -1], "job 1 -1"),
        ([0, 0.7], "job 1 0.7"),
        ([0, True], "job 1 True"),
        (["small", "huge"], "job 1 'huge'"),
        (np.eye(2, dtype=int), r"job 0 \[1, 0\]"),
    ],
)
def test_nonsense_is_refused(answer, message):
    with pytest.raises(PolicyError, match=message):
        plan(PROBLEM, lambda problem: answer)


def test_a_name_that_two_devices_have_is_not_guessed():
    problem = Problem(1, [Model("a", 0.5), Model("a", 0.5, "server")], [[0.1, 0.1]])
    with pytest.raises(PolicyError, match="several devices"):
        plan(problem, lambda problem: ["a"])


def test_an_error_names_the_policy_and_its_line():
    with pytest.raises(PolicyError, match=r"broken: it raised ZeroDiv.* own_policies.py, line \d"):
        plan(PROBLEM, broken)
    with pytest.raises(PolicyError, match="SystemExit"):
        plan(PROBLEM, lambda problem: sys.exit())
    with pytest.raises(InfeasibleError):
        plan(PROBLEM, hopeless)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("nowhere:f", "put nowhere.py beside"),
        ("nowhere.py:f", "as in nowhere:f"),
        (f"{OWN}:fastes", "did you mean 'fastest'"),
        ("folder/mine:f", "module:function"),
        (7, "unknown policy '7'"),
    ],
)
def test_a_name_that_leads_nowhere_gets_its_remedy(policy, message):
    with pytest.raises(UsageError, match=message):
        plan(PROBLEM, policy)
