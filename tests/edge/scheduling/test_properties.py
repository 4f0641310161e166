"""The solvers against each other, and the policies against brute force and the paper's theorems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amr2_edge.scheduling import InfeasibleError, Model, Problem, plan, relax, workable_deadline
from tests.support.problems import KINDS, brute_force, makespan, random_problem, try_plan

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)
seeds = st.integers(0, 2**32)
solvers = st.sampled_from(["cbc", "native"])


def problems(most_jobs, kinds=KINDS, own_values=None):
    values = st.booleans() if own_values is None else st.just(own_values)
    sizes = st.integers(1, most_jobs)
    return st.builds(
        random_problem, seeds, st.sampled_from(kinds), sizes, st.integers(1, 4), values
    )


def assert_is_a_vertex_worth_its_bound(problem, relaxation):
    shares = np.eye(len(problem.models))[relaxation.choice]
    for job, split in relaxation.fractional.items():
        shares[job] = [split.get(model, 0) for model in range(len(problem.models))]
    loads = np.bincount(problem.lane_of, (shares * problem.times).sum(axis=0))
    assert shares.sum(axis=1) == pytest.approx(1)
    assert shares.min() >= 0
    assert loads.max() <= problem.deadline * (1 + 1e-6)
    assert (shares * problem.values).sum() == pytest.approx(relaxation.bound)
    full_lanes = (loads > problem.deadline * (1 - 1e-6)).sum()
    assert sum(len(split) - 1 for split in relaxation.fractional.values()) <= full_lanes


@seeded
@given(problems(120))
def test_native_solver_finds_a_vertex_as_good_as_cbcs(problem):
    try:
        expected = relax(problem, "cbc").bound
    except InfeasibleError:
        with pytest.raises(InfeasibleError):
            relax(problem, "native")
        return
    relaxation = relax(problem, "native")
    assert relaxation.bound == pytest.approx(expected, abs=1e-5)
    assert_is_a_vertex_worth_its_bound(problem, relaxation)


@pytest.mark.parametrize("lanes", [1, 2, 3, 4])
def test_native_solver_splits_few_jobs_when_thousands_tie(lanes):
    models = [Model("small", 0.4), Model("medium", 0.6)]
    models += [Model("large", 0.8, f"server{k}") for k in range(1, lanes)]
    problem = Problem(400.05, models, np.tile([0.01, 0.07] + [0.28] * (lanes - 1), (20_000, 1)))
    relaxation = relax(problem, "native")
    offloaded = (lanes - 1) * 400.05 / 0.28
    upgraded = (400.05 - 0.01 * (20_000 - offloaded)) / 0.06
    assert relaxation.bound == pytest.approx(8000 + 0.4 * offloaded + 0.2 * upgraded, abs=1e-5)
    assert_is_a_vertex_worth_its_bound(problem, relaxation)


@seeded
@given(problems(7), solvers)
def test_fit_keeps_the_deadline_and_stays_near_the_optimum(problem, solver):
    optimum, schedule = brute_force(problem), try_plan(problem, solver=solver)
    assert (schedule is None) == (optimum is None)
    if schedule:
        assert makespan(schedule) <= problem.deadline * (1 + 1e-9)
        assert schedule.accuracy >= optimum - np.ptp(problem.values) - 1e-6
        assert schedule.lp_bound >= optimum - 1e-6


@seeded
@given(problems(200))
def test_fit_leaves_no_upgrade_that_would_fit(problem):
    if schedule := try_plan(problem, solver="native"):
        assert makespan(schedule) <= problem.deadline * (1 + 1e-9)
        for job, model in zip(
            *np.nonzero(problem.chosen(problem.values, schedule.choice) < problem.values.T)[::-1],
            strict=True,
        ):
            changed = schedule.choice.copy()
            changed[job] = model
            assert not problem.fits(changed)


@seeded
@given(problems(7), solvers)
def test_paper_rounding_keeps_theorems_one_and_two(problem, solver):
    if brute_force(problem) is not None:
        schedule = plan(problem, rounding="paper", solver=solver)
        assert makespan(schedule) <= 2 * problem.deadline * (1 + 1e-6)
        loss = len(problem.lanes) * np.ptp(problem.values)
        assert schedule.accuracy >= schedule.lp_bound - loss - 1e-6


@pytest.mark.parametrize("seed", range(30))
def test_paper_rounding_keeps_corollary_one(seed):
    models = [Model("small", 0.395), Model("medium", 0.559), Model("large", 0.771, "server")]
    times = np.random.default_rng(seed).uniform([0.01, 0.05, 0.1], [0.04, 0.5, 1], (20, 3))
    schedule = plan(Problem(1, models, times), rounding="paper", solver="native")
    assert schedule.accuracy >= schedule.lp_bound - (0.771 - 0.395) - 1e-9


@seeded
@given(problems(7))
def test_exact_finds_and_proves_the_optimum(problem):
    optimum, schedule = brute_force(problem), try_plan(problem, "exact")
    assert (schedule is None) == (optimum is None)
    if schedule:
        assert schedule.accuracy == pytest.approx(optimum, abs=1e-6)
        assert makespan(schedule) <= problem.deadline * (1 + 1e-9)
        assert schedule.proved_optimal


def same_processing_problem(seed, jobs, edge_models, servers, on_a_line):
    rng = np.random.default_rng(seed)
    local = np.sort(rng.integers(0, 40, edge_models)) / 100
    accuracies = 0.1 + 2 * local if on_a_line else np.sort(rng.random(edge_models))
    models = [Model(f"e{i}", float(a)) for i, a in enumerate(accuracies)]
    models += [Model("large", float(rng.random()), f"server{k}") for k in range(servers)]
    remote = rng.integers(0, 60, (jobs if servers == 1 else 1, servers)) / 100
    times = np.hstack([np.tile(local, (jobs, 1)), np.broadcast_to(remote, (jobs, servers))])
    return Problem(max(1, round(jobs * rng.uniform(2, 30))) / 100, models, times)


@seeded
@given(seeds, st.integers(1, 6), st.integers(1, 4), st.integers(0, 2), st.booleans())
def test_amdp_matches_brute_force(seed, jobs, edge_models, servers, on_a_line):
    problem = same_processing_problem(seed, jobs, edge_models, servers, on_a_line)
    optimum, schedule = brute_force(problem), try_plan(problem, "amdp")
    assert (schedule is None) == (optimum is None)
    if schedule:
        assert schedule.accuracy == pytest.approx(optimum)
        assert makespan(schedule) <= problem.deadline * (1 + 1e-9)


@settings(seeded, max_examples=60)
@given(seeds, st.integers(20, 300), st.integers(2, 7), st.sampled_from([0, 2]))
def test_amdp_matches_cbc_on_large_problems(seed, jobs, edge_models, servers):
    problem = same_processing_problem(seed, jobs, edge_models, servers, on_a_line=False)
    exact, schedule = try_plan(problem, "exact"), try_plan(problem, "amdp")
    assert (schedule is None) == (exact is None)
    if schedule:
        assert schedule.accuracy == pytest.approx(exact.accuracy)
        assert schedule.proved_optimal


@settings(seeded, max_examples=40)
@given(problems(6, kinds=["smooth", "ties", "unequal"]), st.sampled_from([1e-6, 1e4]))
def test_workable_deadline_works_and_is_nearly_the_shortest(problem, given_deadline):
    deadline = workable_deadline(problem.with_deadline(given_deadline))
    assert brute_force(problem.with_deadline(deadline)) is not None
    assert brute_force(problem.with_deadline(deadline * 0.98)) is None
