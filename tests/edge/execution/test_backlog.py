"""On the virtual clock: in a period, the best models label 32 images and the fastest 105."""

import pytest

from amr2_edge.execution.backlog import Backlog
from tests.support.lanes import Rig, make_jobs


def work(rig, backlog, arrivals):
    return backlog.run_period(rig.runner, backlog.add(arrivals), rig.runner.driver.now()).finished


def found_at_start(count):
    jobs = make_jobs(count)
    for job in jobs:
        job.is_backlog = True
    return jobs


def test_new_images_are_on_time_and_the_backlog_gets_the_best_models():
    rig, backlog = Rig(), Backlog(1.0)
    finished, periods = work(rig, backlog, found_at_start(600) + make_jobs(3)), 0
    foretold_s = backlog.seconds_left()
    while backlog.jobs:
        finished += work(rig, backlog, make_jobs(3))
        periods += 1
    assert not any(result.late for job, result in finished if not job.is_backlog)
    assert "small" not in {result.model for _, result in finished}
    assert abs(periods - foretold_s) <= 0.15 * periods
    assert periods < 600 / 15


def test_bursts_that_the_fastest_models_could_take_do_not_pile_up():
    rig, backlog, sizes = Rig(), Backlog(1.0), []
    for period in range(120):
        work(rig, backlog, make_jobs(40 if period % 3 else 170))
        sizes.append(len(backlog.jobs))
    assert max(sizes[90:]) <= max(sizes[:30]) + 5


def test_a_backlog_ends_even_if_new_images_leave_no_time_for_the_best_models():
    rig, backlog = Rig(), Backlog(1.0)
    work(rig, backlog, found_at_start(100))
    for _ in range(25):
        work(rig, backlog, make_jobs(60))
    assert not backlog.jobs


@pytest.mark.parametrize("spent_s", [0.0, 0.03, 0.07, 0.1, 0.5])
def test_a_backlog_moves_however_little_is_left_of_each_period(spent_s):
    """The edge's best model fits in a whole period, but perhaps not after the sources are read."""
    rig, backlog = Rig(), Backlog(0.1)
    backlog.add(found_at_start(20))
    while before := len(backlog.jobs):
        report = backlog.run_period(rig.runner, [], rig.runner.driver.now() - spent_s)
        assert len(report.finished) == before - len(backlog.jobs) > 0
