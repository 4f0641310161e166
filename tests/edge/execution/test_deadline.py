"""The runner on a virtual clock: small takes 10 ms, medium 40 ms, the server 100 ms; T is 1 s."""

import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amr2_edge.execution.drivers import VirtualDriver
from amr2_edge.execution.planner import Strategy
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.lane import Cost
from amr2_edge.records.heads import Head, Heads
from amr2_shared.errors import BusyError, ImageError, ServerError
from tests.support.lanes import Rig, ScriptedLane, count, make_jobs

POLICIES = ["amr2", "amdp", "exact", "cascade"]


def test_a_calm_batch_uses_both_lanes_nearly_to_the_deadline():
    report = Rig().run(40)
    assert report.on_time
    assert 0.9 < report.makespan_s < 1
    assert count(report, "large") == 9
    assert count(report, "medium") >= 20
    assert report.plans == 1


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    seed=st.integers(0, 2**32),
    load=st.floats(0.01, 0.95),
    edge_slots=st.integers(1, 4),
    server_slots=st.integers(1, 3),
    policy=st.sampled_from([policy for policy in POLICIES if policy != "exact"]),
)
def test_whatever_the_server_does_all_is_on_time_if_the_fastest_model_could_manage(
    seed, load, edge_slots, server_slots, policy
):
    rig, chance = Rig(edge_slots, server_slots, policy=policy), random.Random(seed)
    trouble = chance.choice([0.02, 0.2, 1])
    errors = [None, ServerError("reset"), BusyError("busy", chance.random()), ImageError("refused")]
    rig.server.slowdown = lambda _: (
        chance.choice([0.1, 2, 4, math.inf]) if chance.random() < trouble else 1
    )
    rig.server.fault = lambda _: chance.choice(errors) if chance.random() < trouble else None
    for _ in range(2):
        report = rig.run(max(1, int(load * 100 * edge_slots)))
        assert report.on_time
        assert report.makespan_s <= 1
        assert all(result.error is None for result in report.results)
        rig.server.health.recover()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("from_s", [0, 0.45, 0.79])
def test_a_server_that_hangs_at_any_moment_costs_no_deadline(policy, from_s):
    rig = Rig(policy=policy)
    rig.server.slowdown = lambda task: math.inf if task.started_at >= from_s else 1
    assert rig.run(60).on_time


def test_a_throttled_cpu_is_noticed_within_the_period_and_so_is_its_recovery():
    rig = Rig()
    rig.edge.slowdown = lambda task: 2.5 if task.started_at > 0.2 else 1
    throttled = [rig.run(35) for _ in range(3)]
    assert all(report.on_time for report in throttled)
    assert throttled[0].plans > 1
    rig.edge.slowdown = lambda _: 1
    recovered = [rig.run(35) for _ in range(5)]
    assert count(throttled[-1], "medium") < 6
    assert count(recovered[0], "medium") > 10
    assert count(recovered[-1], "medium") >= 20


def test_the_papers_fixed_estimates_overrun_under_the_same_throttling():
    rig = Rig(rounding="paper", adaptive=False)
    rig.edge.slowdown = lambda _: 1.5
    report = rig.run(35)
    assert report.makespan_s > 1.4
    assert report.plans == 1
    assert not report.carried


def test_a_server_that_runs_ahead_is_given_more():
    rig = Rig()
    rig.server.slowdown = lambda _: 0.4
    report = rig.run(50)
    assert report.on_time
    assert count(report, "large") > 18


def test_estimates_follow_each_size_of_image():
    rig = Rig()
    rig.server.health.fail(0, "away")
    rig.edge.slowdown = lambda task: 3 if task.job.header.width > 100 else 1
    for _ in range(8):
        rig.run(make_jobs(8) + make_jobs(8, side=2000))
    small, large = (
        next(
            t.estimate_s
            for t in rig.edge.tasks[::-1]
            if (t.model.name, t.job.header.width) == ("medium", side)
        )
        for side in (100, 2000)
    )
    assert small == pytest.approx(0.04, rel=0.2)
    assert large == pytest.approx(0.12, rel=0.2)


def test_the_margin_grows_with_the_spread_and_keeps_jittery_periods_on_time():
    rig, chance = Rig(), random.Random(0)
    rig.edge.slowdown = lambda _: chance.lognormvariate(0, 0.3)
    rig.server.slowdown = lambda _: chance.lognormvariate(0, 0.7)
    reports = [rig.run(40) for _ in range(200)]
    assert sum(report.on_time for report in reports) >= 198
    planned_s = sum(report.planned_makespan_s for report in reports) / len(reports)
    assert planned_s < Rig().run(40).planned_makespan_s - 0.02


def test_a_busy_server_is_left_alone_for_as_long_as_it_asks():
    rig = Rig()
    rig.server.fault = lambda task: BusyError("busy", 0.4) if task.started_at == 0 else None
    report = rig.run(40)
    assert rig.server.tasks[1].started_at == pytest.approx(0.5)
    assert report.on_time
    assert count(report, "large") == 4


@pytest.mark.parametrize("policy", POLICIES)
def test_overload_does_the_oldest_and_carries_the_rest_over_as_late(policy):
    rig, jobs = Rig(policy=policy), make_jobs(250)
    first = rig.run(jobs)
    done = len(first.finished)
    assert 105 <= done <= 110
    assert first.carried == jobs[done:]
    assert first.overloaded
    assert not any(result.late for result in first.results)
    assert all(result.late for result in rig.run(first.carried).results)


def rig_that_is_slow_on_huge_images():
    rig = Rig()
    for lane in (rig.edge, rig.server):
        timing = lane.timing
        timing.profiles = {m: p._replace(s_per_jpeg_pixel=1e-7) for m, p in timing.profiles.items()}
    rig.edge.slowdown = lambda task: 160 if task.job.header.width > 100 else 1
    return rig


def test_an_image_longer_than_the_period_does_not_take_the_time_kept_for_rescue():
    rig = rig_that_is_slow_on_huge_images()
    rig.server.slowdown = lambda _: math.inf
    report = rig.run(make_jobs(1, side=4000) + make_jobs(5))
    assert [result.late for result in report.results] == [False] * 5


def test_one_image_longer_than_the_period_neither_blocks_the_others_nor_starves():
    rig = rig_that_is_slow_on_huge_images()
    rig.server.health.fail(0, "away")
    huge = make_jobs(1, side=4000)
    first = rig.run(huge + make_jobs(10))
    assert (first.carried, count(first, "medium")) == (huge, 10)
    second = rig.run(huge + make_jobs(10))
    assert [result.late for result in second.results] == [True] + [False] * 10


def test_an_image_that_only_the_server_refuses_is_labelled_locally_and_the_server_stays_in_use():
    rig = Rig()
    rig.server.fault = lambda task: ImageError("no HEIC here") if task.job.source == "0" else None
    report = rig.run(5)
    assert [result.device for result in report.results] == ["edge"] + ["server"] * 4


def test_the_edge_is_charged_for_shrinking_what_it_offloads():
    rig = Rig()
    plain = rig.server.estimate
    rig.server.estimate = lambda *asked: Cost(plain(*asked).seconds, plain(*asked).seconds / 3)
    rig.runner.strategy = Strategy(solver="native", adaptive=False)  # so that the first plan stands
    report = rig.run(40)
    edge_s = sum(span.end_s - span.start_s for span in report.spans if span.device == "edge")
    assert count(report, "large") == 10
    assert 0.6 < edge_s <= 1 - 10 * 0.1 / 3


def test_auto_starts_cbc_only_where_there_is_a_model_to_choose():
    assert Rig(solver="auto").run(5, 60).solver == "cbc"
    for asked, ran in (("auto", "native"), ("cbc", "cbc")):
        lanes = [ScriptedLane("edge", ["small"])]
        runner = Runner(lanes, "abc", Strategy(solver=asked), VirtualDriver())
        assert runner.run(make_jobs(5), 60).solver == ran


def test_each_job_goes_by_its_own_tasks_accuracies():
    rig = Rig()
    for lane in (rig.edge, rig.server):
        lane.models = tuple(m.model_copy(update={"features_id": m.name}) for m in lane.models)

    def task(**accuracies):
        heads = [
            Head(name, name, accuracy, np.float32([[n]]), np.float32([0]), np.float32([[0]]), 1)
            for n, (name, accuracy) in enumerate(accuracies.items())
        ]
        return Heads("t", "xy", heads)

    jobs = make_jobs(3)
    jobs[0].heads, jobs[1].heads = (
        task(small=0.9, medium=0.8, large=0.7),
        task(small=0.5, medium=0.6),
    )
    assert [result.model for result in rig.run(jobs).results] == ["small", "medium", "large"]
