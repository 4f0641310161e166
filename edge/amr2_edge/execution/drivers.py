"""Two ways to carry a batch through: on threads in real time, or at once on a virtual clock."""

import heapq
import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import Protocol

from amr2_edge.execution.batch import Batch
from amr2_edge.lanes.lane import Attempt, Lane, Outcome


class Driver(Protocol):
    def now(self) -> float:
        """The monotonic clock that all of the batch's times are on."""

    def drive(self, batch: Batch, on_progress: Callable[[], None]) -> None:
        """Return when the batch is over."""


class ThreadDriver:
    """A thread for each slot. It takes its next attempt itself, with no hand-over between two."""

    def now(self) -> float:
        return time.monotonic()

    def drive(self, batch: Batch, on_progress: Callable[[], None]) -> None:
        threads = _Threads(batch)
        edge, *servers = batch.lanes
        for lane in [*servers, edge]:
            for _ in range(lane.slots):
                threading.Thread(
                    target=threads.work, args=(lane,), name=lane.name, daemon=True
                ).start()
        threads.wait(on_progress)


class _Threads:
    """The threads of one batch. One that is stuck in a request is left behind, not waited for."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._changed = threading.Condition(threading.Lock())
        self._announced = batch.revision
        self._over = threading.Event()
        self._progressed = False
        self._crash: BaseException | None = None

    def wait(self, on_progress: Callable[[], None]) -> None:
        try:
            while not self._over.wait(0.5):
                if self._progressed:
                    self._progressed = False
                    on_progress()
        finally:
            with self._changed:
                self._end()
        if self._crash:
            raise self._crash

    def work(self, lane: Lane) -> None:
        try:
            done = None
            while attempt := self._exchange(lane, done):
                done = attempt, attempt.lane.perform(attempt)
        except BaseException as crash:
            self._crash = crash
            self._over.set()

    def _exchange(self, lane: Lane, done: tuple[Attempt, Outcome] | None) -> Attempt | None:
        batch = self._batch
        with self._changed:
            if done and not self._over.is_set():
                batch.finish(*done, time.monotonic())
                self._progressed = True
            while not self._over.is_set():
                attempt = batch.next_attempt(lane, time.monotonic())
                if batch.revision != self._announced:
                    self._announced = batch.revision
                    self._changed.notify_all()
                if attempt:
                    return attempt
                now = time.monotonic()
                if batch.is_over(now):
                    self._end()
                else:
                    self._changed.wait(min(batch.wake_at(lane, now) - now, 0.05))
        return None

    def _end(self) -> None:
        self._over.set()
        self._changed.notify_all()


class VirtualDriver:
    """Time passes only by what the lanes say that their attempts took. Planning takes none."""

    def __init__(self) -> None:
        self.time = 0.0

    def now(self) -> float:
        return self.time

    def drive(self, batch: Batch, on_progress: Callable[[], None]) -> None:
        free = {lane: lane.slots for lane in reversed(batch.lanes)}
        running: list[tuple[float, int, Lane, Attempt, Outcome]] = []
        ticket = itertools.count()
        while True:
            revision = None
            while revision != batch.revision:
                revision = batch.revision
                for lane in free:
                    while free[lane] and (attempt := batch.next_attempt(lane, self.time)):
                        free[lane] -= 1
                        outcome = attempt.lane.perform(attempt)
                        ends_at = self.time + outcome.seconds
                        heapq.heappush(running, (ends_at, next(ticket), lane, attempt, outcome))
            if batch.is_over(self.time):
                return
            wakes = [batch.wake_at(lane, self.time) for lane in free if free[lane]]
            self.time = min([running[0][0] if running else math.inf, *wakes])
            if self.time == math.inf:
                raise RuntimeError("the batch is not over, yet no lane has anything to wait for")
            while running and running[0][0] <= self.time:
                _, _, lane, attempt, outcome = heapq.heappop(running)
                free[lane] += 1
                batch.finish(attempt, outcome, self.time)
