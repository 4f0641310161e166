"""A batch makes way for other work, but only with time that it can spare."""

import pytest

from amr2_edge.execution.runner import OtherWork
from tests.support.lanes import Rig, make_jobs


def with_asks(rig, moments):
    """Each wants one image labelled. Returns the times at which they are answered."""
    waiting, answered, driver = list(moments), [], rig.runner.driver

    def run(until):
        waiting.pop(0)
        assert rig.runner.run_to_the_end(make_jobs(1), until - driver.time).on_time
        answered.append(driver.time)

    rig.runner.other_work = OtherWork(
        lambda: 0.02 if waiting and waiting[0] <= driver.time else None, run
    )
    return answered


@pytest.mark.parametrize("policy", ["amr2", "amdp", "cascade"])
def test_it_is_done_in_the_middle_of_a_batch_that_stays_on_time(policy):
    rig = Rig(policy=policy)
    answered = with_asks(rig, [3.0])
    report = rig.run(400, 10.0)
    assert report.on_time
    assert 3.0 < answered[0] < 3.3 < report.makespan_s < 10


@pytest.mark.parametrize("jobs", [10, 40, 70, 90])
@pytest.mark.parametrize("slots", [1, 3])
def test_no_number_of_asks_makes_a_batch_late(jobs, slots):
    rig = Rig(slots)
    answered = with_asks(rig, [0.0] * 500)
    assert rig.run(jobs * slots).on_time
    assert 0 < len(answered) < 500


def test_a_batch_with_no_time_to_spare_makes_no_way():
    rig = Rig()
    rig.runner.use_servers([])
    answered = with_asks(rig, [0.0])
    report = rig.run(200)
    assert (answered, bool(report.carried)) == ([], True)
