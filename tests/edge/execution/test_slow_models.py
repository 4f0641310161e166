"""A server with a quick and a slow model, on the virtual clock. The times are in test_deadline."""

import math
import random

import pytest

from amr2_edge.execution.backlog import Backlog
from amr2_edge.lanes.advice import TYPICAL, capacity
from amr2_shared.classifier import Guess
from amr2_shared.errors import BusyError, ServerError
from tests.support.lanes import Rig, SlowServer, count, make_jobs, most_at_once

KEEPING = [{"policy": policy} for policy in ("amr2", "amdp", "exact", "cascade")]
OVERRUNNING = [{"policy": "greedy-rra"}, {"rounding": "paper"}, {"adaptive": False}]


def each(strategies):
    return pytest.mark.parametrize("strategy", strategies, ids=str)


def rig_with(huge_s, models=("huge", "large"), slots=2, **strategy):
    return Rig(server=SlowServer(models, huge_s, slots), **strategy)


@each(KEEPING + OVERRUNNING)
@pytest.mark.parametrize("slots", [1, 2])
def test_a_model_that_takes_longer_than_a_period_changes_nothing(strategy, slots):
    without = Rig(server_slots=slots, **strategy).run(50)
    rig = rig_with(1.5, slots=slots, **strategy)
    report = rig.run(50)
    assert (report.split, report.makespan_s) == (without.split, without.makespan_s)
    assert count(report, "large") >= 8 * slots
    assert {task.model.name for task in rig.server.tasks} == {"large"}


@each(KEEPING)
def test_as_the_only_model_of_its_server_it_costs_the_edge_no_reserve(strategy):
    alone = Rig(**strategy)
    alone.runner.use_servers([])
    assert rig_with(1.5, ["huge"], 8, **strategy).run(50).split == alone.run(50).split


@each(KEEPING + OVERRUNNING)
def test_a_period_that_holds_one_slow_answer_gets_it(strategy):
    """Two requests side by side would take twice as long, and neither would be in time."""
    reports = rig_with(0.8, **strategy).run_periods(3, 1)
    assert [(count(report, "huge"), report.on_time) for report in reports] == [(1, True)] * 3


@each([{"policy": policy} for policy in ("amr2", "exact", "cascade")])
def test_the_slow_model_gets_the_time_that_the_quick_one_cannot_use_better(strategy):
    rig = rig_with(0.6, **strategy)
    few, many = rig.run(10, 2.0), rig.run(60, 2.0)
    assert (count(few, "huge"), few.on_time, many.on_time) == (2, True, True)
    assert count(many, "huge") == 0
    on_server = [span for span in few.spans if span.device == "server"]
    for span in (span for span in on_server if span.model == "huge"):
        beside = [s for s in on_server if s.start_s < span.end_s and span.start_s < s.end_s]
        assert beside == [span]
    assert most_at_once([span for span in many.spans if span.device == "server"]) == 2


@pytest.mark.parametrize("policy", ["amdp", "greedy-rra"])
def test_a_policy_that_knows_one_model_a_server_takes_the_one_that_gives_more(policy):
    rig = rig_with(0.6, policy=policy)
    assert count(rig.run(1), "huge") == 1
    assert count(rig.run(30), "large") >= 16


def test_cascade_spends_the_slow_model_on_the_most_doubtful_image():
    rig = rig_with(0.6, ["huge"], policy="cascade")
    rig.edge.guess = lambda task: Guess(0, 0.1 if task.job.source == "3" else 0.8)
    report = rig.run(6)
    assert [result.source for result in report.results if result.model == "huge"] == ["3"]
    assert report.on_time


@each([{"policy": "amr2"}, {"policy": "amdp"}])
def test_a_model_that_slows_down_is_given_up_once_and_taken_back_later(strategy):
    rig = rig_with(0.6, **strategy)
    rig.server.huge_s = 6
    slowed = rig.run_periods(100, 1)
    assert all(report.on_time for report in slowed)
    assert (rig.server.given_up, rig.server.health.is_down) == (1, False)
    assert all(count(report, "large") for report in slowed[1:])
    assert 0 < rig.server.probing_s <= 12
    rig.server.huge_s = 0.6
    assert count(rig.run_periods(300, 1)[-1], "huge") == 1


def test_a_model_that_never_fits_is_hardly_ever_probed():
    rig = rig_with(10)
    rig.run_periods(600, 1, 6.0)
    assert 0 < rig.server.probing_s < 0.01 * 3600


@each(KEEPING)
def test_a_server_that_turns_the_slow_model_away_is_still_used_for_the_quick_one(strategy):
    rig = rig_with(0.3, **strategy)
    rig.server.fault = lambda task: BusyError("busy", 5) if task.model.name == "huge" else None
    report = rig.run(2)
    assert (count(report, "large"), report.on_time) == (2, True)
    assert sum(task.model.name == "huge" for task in rig.server.tasks) == 1
    rig.server.fault = lambda task: None
    assert count(rig.run(2), "huge") == 2


def test_a_slow_model_that_fails_does_not_take_its_server_down():
    rig = rig_with(0.3)
    rig.server.fault = lambda task: ServerError("HTTP 500") if task.model.name == "huge" else None
    report = rig.run(3)
    assert (count(report, "large"), report.on_time) == (2, True)
    assert not rig.server.health.is_down


def test_without_a_deadline_every_image_gets_the_slow_model():
    assert count(rig_with(10).runner.run_unhurried(make_jobs(5)), "huge") == 5


def test_a_backlog_still_gets_the_quick_model():
    def split(rig):
        backlog, jobs = Backlog(1.0), make_jobs(500)
        for job in jobs:
            job.is_backlog = True
        return backlog.run_period(rig.runner, backlog.add(jobs), 0.0).split

    assert split(rig_with(1.5)) == split(Rig(server_slots=2))


def test_capacity_counts_one_slow_image_at_a_time():
    rig = rig_with(0.4)
    assert capacity(rig.runner.lanes, 1.0, TYPICAL)[0] == (2, 0.93)
    rig.server.slow["huge"].failed(0.0)
    assert capacity(rig.runner.lanes, 1.0, TYPICAL)[0] == (18, 0.8)


@pytest.mark.parametrize("policy", ["amr2", "amdp", "cascade"])
@pytest.mark.parametrize("shares_cores", [False, True])
def test_whatever_the_two_models_do_nothing_is_late(policy, shares_cores):
    for seed in range(12):
        chance = random.Random(seed)
        slots = chance.randint(1, 3)
        rig = rig_with(chance.choice([0.1, 0.4, 0.9]), slots=slots, edge_slots=slots, policy=policy)
        rig.server.shares_cores = shares_cores
        errors = [ServerError("reset"), BusyError("busy", chance.random()), *[None] * 20]
        rig.server.fault = lambda _, chance=chance, errors=errors: chance.choice(errors)
        rig.server.slowdown = lambda _, chance=chance: chance.choice([0.5, 3, math.inf, *[1] * 9])
        for _ in range(3):
            rig.server.huge_s *= chance.choice([0.5, 1, 1.2, 10])
            (report,) = rig.run_periods(1, chance.choice([1, 3, 10, 30, 80]))
            assert report.on_time, seed
            assert all(result.error is None for result in report.results)
            rig.server.health.recover()
