"""A request for learning is never in the schedule's way."""

import threading

import pytest

from amr2_edge.lanes.slow import SlowTime
from amr2_edge.records.job import Result
from amr2_edge.records.report import Report, Span
from amr2_edge.tasks.learning.spare_time import SpareTime, Withdrawn
from harness.processes import wait_for
from tests.support.lanes import Rig, make_jobs


class Server:
    """Stands in for the client: a request lasts until the test lets it end."""

    def __init__(self):
        self.is_asked, self.may_answer = threading.Event(), threading.Event()

    def features(self, *_):
        self.is_asked.set()
        self.may_answer.wait()


class Periods:
    """Of one second, with a server whose slow model takes ``request_s``."""

    def __init__(self, request_s, shares_cores=False):
        self.rig = Rig()
        self.driver, self.lane = self.rig.runner.driver, self.rig.server
        self.model = self.lane.models[0].model_copy(update={"name": "slow"})
        self.lane.slow, self.lane.shares_cores = {"slow": SlowTime(request_s)}, shares_cores
        self.lane.client, self.lane.is_being_timed = Server(), False
        self.spare, self.count, self.alone_s = SpareTime(1.0, self.driver.now), 0, 0.0

    def close(self):
        self.count += 1
        self.driver.time = float(self.count)
        self.spare.end()

    def run(self, busy_s=0.0, device="edge", periods=1):
        for _ in range(periods):
            self.close()
            report = Report(1.0, makespan_s=busy_s)
            if busy_s:
                report.finished.append((make_jobs(1)[0], Result("")))
                report.spans.append(Span(device, "large", 0, busy_s, True))
            self.driver.time += busy_s
            self.spare.begin(self.count, report, [self.lane], self.alone_s)
        return self.has_room

    @property
    def has_room(self):
        return self.spare.has_room_for(self.lane, self.model)


def test_a_request_starts_only_between_batches_and_if_it_will_end_in_time():
    periods = Periods(0.4)
    assert not periods.has_room
    assert periods.run(0.4, "server")
    assert not periods.run(0.6, "server")
    assert not periods.run(0.6, "edge", periods=5)
    assert periods.run()
    periods.close()
    assert not periods.has_room


def test_one_that_is_longer_than_a_period_waits_until_the_schedule_has_no_use_for_the_server():
    periods = Periods(2.5)
    assert not periods.run(0.1, "server", periods=10)
    assert not periods.run(periods=2)
    assert periods.run()
    assert periods.run(0.9, "edge", periods=5)


def test_on_the_edges_own_cores_it_also_waits_until_the_edge_has_little_to_do():
    periods = Periods(2.5, shares_cores=True)
    assert not periods.run(0.6, "edge", periods=10)
    assert periods.run(0.1, "edge", periods=3)


def test_the_schedule_plans_without_a_server_that_is_still_busy_and_then_gets_its_turn():
    periods = Periods(2.5)
    assert periods.run(periods=3)
    arguments = periods.lane, periods.model, b"", lambda: True
    (asking := threading.Thread(target=periods.spare.features, args=arguments)).start()
    wait_for(periods.lane.client.is_asked.is_set)
    assert not periods.has_room
    periods.close()
    report = periods.rig.runner.run(make_jobs(5), 1.0)
    periods.spare.begin(periods.count, report, [periods.lane], 0.05)
    periods.lane.client.may_answer.set()
    asking.join()
    assert (report.on_time, periods.lane.tasks) == (True, [])
    periods.driver.time = periods.lane.health.ready_at = periods.count + 0.5
    assert not periods.has_room
    periods.close()
    assert periods.rig.runner.run(make_jobs(5), 1.0).split["server", "large"] == 5


def test_an_example_may_borrow_a_server_that_the_schedule_fills_if_the_edge_can_do_without():
    periods = Periods(0.6)
    assert not periods.run(0.6, "server", periods=5)
    assert periods.spare.has_room_for(periods.lane, periods.model, may_borrow=True)
    periods.alone_s = 0.5
    periods.run(0.6, "server")
    assert not periods.spare.has_room_for(periods.lane, periods.model, may_borrow=True)


def test_a_request_that_is_no_longer_wanted_is_not_sent():
    periods = Periods(0.1)
    with pytest.raises(Withdrawn):
        periods.spare.features(periods.lane, periods.model, b"", lambda: False)
    assert not periods.lane.client.is_asked.is_set()
