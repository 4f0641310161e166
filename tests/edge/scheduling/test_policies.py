"""Particular cases: bad input, the choice of solver, and where the paper needed correcting."""

import doctest
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from amr2_edge import scheduling
from amr2_edge.scheduling import Model, Problem, SolverError, cbc, plan
from amr2_shared.errors import UsageError
from tests.support.problems import PAPER_MODELS, brute_force, random_problem

ROW = [0.01, 0.04, 0.28]


@pytest.mark.parametrize(
    ("deadline", "times", "message"),
    [
        (1, [ROW, [0.1, float("nan"), 0.1]], r"times\[1\]\[1\].*nan"),
        (1, np.array([[0.1, 0.1, np.inf]]), r"times\[0\]\[2\].*inf"),
        (1, [[-0.1, 0.1, 0.1]], r"times\[0\]\[0\].*not negative"),
        (1, [ROW, ROW[:2]], r"times\[1\].*3 numbers"),
        (1, np.ones((2, 2)), r"times\[0\].*3 numbers"),
        (1, [["0.1", 0.1, 0.1]], r"times\[0\]\[0\].*'0.1'"),
        (1, [[True, None, 0.1]], r"times\[0\]\[0\]"),
        (1, ROW, r"times\[0\].*list"),
        (1, None, "times: must be a list"),
        (0, [ROW], "deadline.*positive"),
        (float("nan"), [ROW], "deadline.*nan"),
        ("2", [ROW], "deadline.*'2'"),
    ],
)
def test_bad_input_is_refused_with_its_place(deadline, times, message):
    with pytest.raises(UsageError, match=message):
        Problem(deadline, PAPER_MODELS, times)


def test_bad_models_are_refused():
    with pytest.raises(UsageError, match="from 0 to 1, got 77"):
        Model("large", 77.1)
    with pytest.raises(UsageError, match="repeated"):
        Problem(1, [Model("a", 0.1), Model("a", 0.2)], [])


@pytest.mark.parametrize("policy", ["amr2", "amdp", "exact", "greedy-rra"])
def test_jobs_that_fill_the_deadline_exactly_fit(policy):
    schedule = plan(Problem(2.8, PAPER_MODELS, [ROW] * 10), policy)
    assert schedule.assignment == ("large",) * 10
    assert schedule.makespan == 2.8


def test_greedy_stops_at_the_first_job_that_does_not_fit():
    times = [[0.1, 0.4, 0.6], [0.1, 0.4, 0.6], [0.1, 0.4, 0.1], *[[0.1, 0.45, 0.1]] * 7]
    schedule = plan(Problem(1, PAPER_MODELS, times), "greedy-rra")
    assert schedule.assignment == ("large", "small", "medium", *["small"] * 7)
    assert not schedule.on_time


def test_paper_rounding_never_offloads_a_job_longer_than_the_deadline():
    schedule = plan(Problem(1, PAPER_MODELS, [[0.1, 1.5, 2.5], [0.1, 1.5, 0.6]]), rounding="paper")
    assert schedule.assignment == ("small", "large")


def test_auto_uses_cbc_only_while_it_is_cheap():
    assert plan(Problem(10, PAPER_MODELS, [ROW] * 40)).solver == "cbc"
    assert plan(Problem(0.5, PAPER_MODELS, [ROW] * 40)).solver == "native"
    assert plan(Problem(60, PAPER_MODELS, np.tile(ROW, (10_000, 1)) / 10)).solver == "native"


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # PuLP leaves /dev/null open
@pytest.mark.parametrize("content", [None, "#!/bin/sh\nexit 1\n", "built for another CPU"])
def test_auto_falls_back_when_cbc_is_missing_or_broken(tmp_path, monkeypatch, content):
    if content:
        (tmp_path / "cbc").write_text(content)
        (tmp_path / "cbc").chmod(0o755)
    monkeypatch.setattr(cbc, "executable", lambda: str(tmp_path / "cbc"))
    problem = Problem(10, PAPER_MODELS, [ROW] * 40)
    assert plan(problem).solver == "native"
    with pytest.raises(SolverError, match="coinor-cbc"):
        plan(problem, solver="cbc")


@pytest.mark.parametrize("case", [(297, "zeros", 7, 2), (302, "identical", 3, 1)])
def test_exact_is_not_misled_by_cbcs_preprocessing(case):
    problem = random_problem(*case, own_values=True)
    assert plan(problem, "exact").accuracy == pytest.approx(brute_force(problem))


def test_exact_out_of_time_says_so_and_is_no_worse_than_amr2():
    times = np.random.default_rng(0).uniform(1, 1.3, (1500, 3)) * ROW
    problem = Problem(35, PAPER_MODELS, times)
    schedule = plan(problem, "exact", time_limit_s=0.001)
    assert schedule.proved_optimal is False
    assert schedule.on_time
    assert schedule.accuracy >= plan(problem, solver="native").accuracy


def test_amdp_refuses_other_problems_with_the_reason():
    with pytest.raises(UsageError, match="times on 'medium' differ"):
        plan(Problem(1, PAPER_MODELS, [ROW, [0.01, 0.05, 0.28]]), "amdp")


def test_amdp_needs_no_table_as_long_as_the_deadline():
    models = [Model(f"m{i}", accuracy) for i, accuracy in enumerate((0.4, 0.55, 0.66, 0.7))]
    problem = Problem(86_400, models, [[0.000_001, 33.333_331, 71.000_007, 140.1]] * 2000)
    tracemalloc.start()
    schedule = plan(problem, "amdp")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert schedule.accuracy == pytest.approx(plan(problem, "exact").accuracy)
    assert peak < 50 * 2**20  # a table in microseconds would have 10**11 columns


def test_budgets_and_values_override_the_deadline_and_accuracies():
    values = [[0.9, 0.9, 0.95], [0.1, 0.2, 0.8]]
    problem = Problem(1, PAPER_MODELS, [ROW] * 2, values, {"edge": 0.01, "server": 0.3})
    assert plan(problem).assignment == ("small", "large")


def test_the_library_loads_no_model_runtime_or_image_code():
    program = "import sys, amr2_edge.scheduling; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"PIL", "ai_edge_litert", "tensorflow", "pulp", "amr2_models"} & set(loaded)


def test_the_example_in_the_docstring_holds():
    assert doctest.testmod(scheduling) == (0, 2)
