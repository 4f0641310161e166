"""A server on the edge's own cores, on the virtual clock. The times are in test_deadline."""

import math

import pytest

from amr2_edge.lanes.advice import TYPICAL, capacity
from amr2_shared.errors import BusyError, ServerError
from tests.support.lanes import Rig, ScriptedLane, SlowServer, count, make_jobs, most_at_once

POLICIES = ["amr2", "amdp", "exact", "cascade"]


def sharing(cores=2, server=None, **strategy):
    rig = Rig(cores, cores, server, **strategy)
    rig.server.shares_cores = True
    return rig


def alone(cores=2, **strategy):
    rig = Rig(cores, **strategy)
    rig.runner.use_servers([])
    return rig


@pytest.mark.parametrize("policy", [*POLICIES, "greedy-rra"])
@pytest.mark.parametrize("cores", [1, 4])
def test_adding_it_never_gives_fewer_right_labels(policy, cores):
    gains = []
    for jobs in (2, 9, 15, 22, 24, 40, 90, 120):
        before = alone(cores, policy=policy).run(jobs * cores)
        server = SlowServer(["large", "huge"], 0.4, cores)
        after = sharing(cores, server, policy=policy).run(jobs * cores)
        assert most_at_once(after.spans) <= cores
        assert len(after.carried) <= len(before.carried)
        assert after.on_time >= before.on_time
        gains.append(after.expected_right - before.expected_right)
    assert min(gains) > -1e-9
    assert max(gains) > 0


def test_it_gets_exactly_the_time_that_the_edges_best_model_leaves():
    """Of 2 × 950 ms, 30 images on the medium model leave 700, and each upgrade takes 60 more."""
    report = sharing().run(30)
    assert 9 <= count(report, "large") <= 11
    assert (count(report, "small"), report.on_time) == (0, True)
    assert {result.device for result in report.results if result.model == "large"} == {"server"}
    assert count(sharing().run(48), "large") == 0


def test_it_may_have_a_model_of_the_same_name_as_the_edge():
    for policy in POLICIES:
        rig = sharing(server=ScriptedLane("server", ["medium", "large"], 2), policy=policy)
        assert count(rig.run(4), "large") == 4


def test_a_slow_model_has_all_of_the_cores_to_itself():
    report = sharing(4, SlowServer(["huge"], 0.5, 4)).run(20)
    (slow,) = (span for span in report.spans if span.model == "huge")
    assert all(span.end_s <= slow.start_s for span in report.spans if span is not slow)
    assert (count(report, "medium"), report.on_time) == (19, True)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("from_s", [0, 0.5, 0.8])
def test_when_it_hangs_it_is_given_up_in_time_for_the_rescue(policy, from_s):
    rig = sharing(policy=policy)
    rig.server.slowdown = lambda task: math.inf if task.started_at >= from_s else 1
    assert rig.run(24).on_time


@pytest.mark.parametrize("error", [ServerError("reset"), BusyError("busy", 0.6)])
def test_when_it_fails_the_edge_does_as_well_as_alone(error):
    rig = sharing()
    rig.server.fault = lambda task: error
    rig.server.slowdown = lambda task: 0.01
    assert count(rig.run(20), "medium") == 20


def test_a_short_pause_is_waited_for():
    rig = sharing()
    rig.server.health.pause(0.0, 0.02, "busy")
    assert count(rig.runner.run_unhurried(make_jobs(4)), "large") == 4


def test_capacity_counts_the_cores_once():
    most, _ = capacity(alone().runner.lanes, 1.0, TYPICAL)[-1]
    steps = capacity(sharing().runner.lanes, 1.0, TYPICAL)
    assert (steps[0], steps[-1][0]) == ((18, 0.8), most)
