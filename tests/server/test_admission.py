"""The queue, with requests that hold their slot until the test lets go."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from amr2_server.admission import Gate
from amr2_shared.errors import BusyError
from harness.processes import wait_for


class Crowd:
    def __init__(self, pool, capacity):
        self.gate = Gate(1, capacity, {"m": 100.0}, clock=lambda: 0.0)
        self.served, self.go, self._pool = [], threading.Event(), pool
        self.send("first")
        wait_for(lambda: self.served)

    def _request(self, client, remaining_s):
        with self.gate.admit(client, "m", remaining_s):
            self.served.append(client)
            self.go.wait(30)

    def send(self, client, remaining_s=None):
        return self._pool.submit(self._request, client, remaining_s)

    def queue(self, client, remaining_s=None):
        waiting = self.gate.waiting
        request = self.send(client, remaining_s)
        wait_for(lambda: self.gate.waiting > waiting or request.done())
        return request


@pytest.fixture
def crowd():
    with ThreadPoolExecutor(16) as pool:
        crowd = Crowd(pool, capacity=5)
        yield crowd
        crowd.go.set()


def test_clients_take_turns(crowd):
    requests = [crowd.queue(client) for client in ("greedy", "greedy", "greedy", "a", "b")]
    crowd.go.set()
    for request in requests:
        request.result()
    assert crowd.served[1:] == ["greedy", "a", "b", "greedy", "greedy"]


def test_a_full_queue_turns_away_the_greedy_client_not_the_newcomer(crowd):
    greedy = [crowd.queue("greedy") for _ in range(6)]
    assert "queue is full" in str(greedy[5].exception())
    modest = crowd.send("modest")
    assert isinstance(greedy[4].exception(30), BusyError)
    crowd.go.set()
    modest.result()
    assert crowd.served[:3] == ["first", "greedy", "modest"]


def test_work_that_cannot_end_in_time_is_refused_at_once_counting_only_fair_turns(crowd):
    for _ in range(3):
        crowd.queue("greedy")
    assert crowd.queue("greedy", remaining_s=350).exception().retry_after_s == 400
    assert not crowd.queue("modest", remaining_s=350).done()


def test_a_request_leaves_the_queue_when_its_time_runs_out():
    gate = Gate(1, 5, {"m": 0.001})
    with (
        gate.admit("a", "m"),
        pytest.raises(BusyError, match="ran out"),
        gate.admit("b", "m", 0.05),
    ):
        pass
    assert gate.waiting == 0


def test_one_slow_spell_does_not_turn_everyone_away_for_ever():
    ticks = iter([0, 50, 50, 50.1])
    gate, refusals = Gate(1, 5, {"m": 0.1}, clock=lambda: next(ticks)), 0
    with gate.admit("a", "m"):
        pass
    while refusals < 50:
        try:
            with gate.admit("a", "m", remaining_s=1):
                break
        except BusyError:
            refusals += 1
    assert 0 < refusals < 20
