"""Which thread and interpreter a request gets."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from amr2_models.loading import resolve
from amr2_server.pool import Pool
from amr2_shared.errors import ModelError


@pytest.fixture
def pool(edge_models):
    return Pool([resolve(edge_models[0]).load() for _ in range(2)])


def test_a_lone_request_stays_on_its_own_thread(pool):
    assert pool.run(lambda _: threading.current_thread()) is threading.current_thread()


def test_requests_that_overlap_each_get_their_own_interpreter_and_answer(pool):
    in_use, pair = set(), threading.Barrier(2, timeout=30)

    def request(number):
        def work(classifier):
            assert classifier not in in_use
            in_use.add(classifier)
            pair.wait()
            in_use.remove(classifier)
            return number

        return pool.run(work)

    with ThreadPoolExecutor(8) as clients:
        assert list(clients.map(request, range(40))) == list(range(40))


def test_a_failure_on_an_inference_thread_reaches_the_request(pool):
    def fail(_):
        raise ModelError(threading.current_thread().name)

    with pool.borrow():
        for _ in range(3):  # so the interpreter came back each time
            with pytest.raises(ModelError, match="inference"):
                pool.run(fail)
