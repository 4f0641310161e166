import threading

import pytest

from amr2_edge.worker import Worker
from amr2_shared.errors import StoreError
from harness.processes import PATIENCE_S


@pytest.fixture
def now():
    return [0.0]


@pytest.fixture
def worker(now):
    return Worker(lambda: now[0])


def test_a_chore_that_hangs_holds_up_only_its_own_name(worker):
    gate, done = threading.Event(), []
    worker.submit("server", gate.wait)
    worker.submit("server", lambda: done.append("second"))
    worker.submit("pictures", lambda: done.append("picture"))
    assert worker.wait(PATIENCE_S, "pictures")
    assert (done, worker.is_busy("server")) == (["picture"], True)
    gate.set()
    assert worker.wait(PATIENCE_S)
    assert done == ["picture", "second"]


def test_a_chore_replaces_the_waiting_one_with_its_key(worker):
    gate, done = threading.Event(), []
    worker.submit("review", gate.wait)
    for number in range(3):
        worker.submit("review", lambda number=number: done.append(number), "save")
    gate.set()
    assert worker.wait(PATIENCE_S)
    assert done == [2]


def test_a_failed_chore_is_shown_and_tried_until_it_succeeds(worker, now, caplog):
    tries = []

    def save():
        tries.append(now[0])
        if len(tries) < 3:
            raise StoreError("the disk is full")

    worker.submit("review", save, "save", retries=True)
    for second in range(20):
        now[0] = second
        worker.retry_if_due()
        assert worker.wait(PATIENCE_S)
        assert worker.faults() == ({"review": "the disk is full"} if second < 10 else {})
    assert tries == [0, 5, 10]
    assert caplog.text.count("the disk is full") == 1


def test_a_bug_is_logged_once_with_its_traceback_and_does_not_flicker(worker, now, caplog):
    for now[0] in range(10):
        with worker.guarding("review"):
            1 / (now[0] % 2)
        assert "ZeroDivisionError" in worker.faults()["review"]
    assert caplog.text.count("Traceback") == 1
    now[0] = 1000
    with worker.guarding("review"):
        pass
    assert worker.faults() == {}


def test_a_chore_that_lasts_is_waited_for_only_by_its_name(worker):
    gate = threading.Event()
    worker.submit("teaching", gate.wait, lasts=True)
    assert worker.wait(0)
    assert not worker.wait(0, "teaching")
    gate.set()
    assert worker.wait(PATIENCE_S, "teaching")


def test_a_repeated_chore_shows_its_fault_and_goes_on(worker):
    seen, done = [], threading.Event()

    def chore():
        seen.append(worker.faults())
        if len(seen) == 1:
            raise StoreError("it is locked")
        if len(seen) == 3:
            worker.stopping.set()
            done.set()

    worker.repeat("set-up", chore, 0.001)
    assert done.wait(PATIENCE_S)
    assert seen == [{}, {"set-up": "it is locked"}, {}]
