"""The problems in the reference data, against the values that HiGHS found."""

import numpy as np
import pytest

from amr2_edge.scheduling import InfeasibleError, parse_problem, plan, relax, workable_deadline
from harness.reference import expected, first_column
from tests.support.problems import makespan


def load(reference, name):
    return parse_problem((reference / "plans" / f"{name}.json").read_text())


@pytest.fixture(params=expected("plans"), ids=first_column)
def case(request, reference):
    name, *figures = request.param.values()
    bound, optimum = (None if figure == "infeasible" else float(figure) for figure in figures)
    return name, load(reference, name), bound, optimum


@pytest.mark.parametrize("solver", ["cbc", "native"])
def test_the_relaxation_has_the_known_bound(case, solver):
    _, problem, bound, _ = case
    if bound is None:
        with pytest.raises(InfeasibleError):
            relax(problem, solver)
    else:
        relaxation = relax(problem, solver)
        assert relaxation.bound == pytest.approx(bound, abs=1e-6)
        assert len(relaxation.fractional) <= len(problem.lanes)
        assert relaxation.solver == solver


@pytest.mark.parametrize("solver", ["cbc", "native"])
def test_both_roundings_keep_their_promises(case, solver):
    _, problem, bound, optimum = case
    if optimum is None:
        with pytest.raises(InfeasibleError):
            plan(problem, solver=solver)
        assert plan(problem.with_deadline(workable_deadline(problem)), solver=solver).on_time
        return
    spread = np.ptp([model.accuracy for model in problem.models])
    fit, paper = (plan(problem, rounding=name, solver=solver) for name in ("fit", "paper"))
    assert makespan(fit) <= problem.deadline + 1e-9
    assert optimum - spread <= fit.accuracy <= optimum + 1e-9
    assert makespan(paper) <= 2 * problem.deadline
    assert paper.accuracy >= bound - 2 * spread


def test_exact_and_amdp_find_the_optimum(case):
    name, problem, _, optimum = case
    for policy in ["exact"] + ["amdp"] * name.startswith(("identical", "same-processing")):
        if optimum is None:
            with pytest.raises(InfeasibleError):
                plan(problem, policy)
        else:
            schedule = plan(problem, policy)
            assert schedule.accuracy == pytest.approx(optimum)
            assert schedule.proved_optimal
            assert makespan(schedule) <= problem.deadline + 1e-9


@pytest.mark.parametrize(("name", "score"), [("paper-n30-t2", 16.074), ("paper-n60-t2", 30.384)])
def test_greedy_scores_as_the_papers_baseline(reference, name, score):
    assert plan(load(reference, name), "greedy-rra").accuracy == pytest.approx(score)
