"""Whatever looks on at the periods without being part of one: pictures, the review, learning.

An observer is called on the loop's thread, so it only chooses there, and gives whatever is slow or
touches the disk to the worker. If it raises, ``status`` shows that and the sensor goes on.
"""

from collections.abc import Callable, Mapping
from typing import Protocol

from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.setup.setup import Setup
from amr2_edge.worker import Worker


class Observer(Protocol):
    def take_up(self, setup: Setup) -> None:
        """Before the first period, and before each that goes by a new set-up."""

    def observe(self, period: FinishedPeriod) -> None:
        """After every period, idle ones too."""

    def close(self) -> None:
        """When the daemon stops. The worker still does the chores that this gives it."""


class Observers:
    """All of them as one, by the names under which ``status`` shows their faults."""

    def __init__(self, worker: Worker, observers: Mapping[str, Observer]) -> None:
        self._worker, self._observers = worker, observers

    def take_up(self, setup: Setup) -> None:
        self._tell("take up", lambda each: each.take_up(setup))

    def observe(self, period: FinishedPeriod) -> None:
        self._tell("observe", lambda each: each.observe(period))

    def close(self) -> None:
        self._tell("close", lambda each: each.close())

    def _tell(self, step: str, tell: Callable[[Observer], None]) -> None:
        for name, observer in self._observers.items():
            with self._worker.guarding(name, step):
                tell(observer)
