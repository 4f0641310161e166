"""A model's interpreters.

One thread for each interpreter gives the most images a second. A lone request is answered sooner by
one interpreter on every core, but only while nothing else wants those cores; so that one is used
when requests come one at a time, and only as long as it measures faster.

Under load, inference stays on threads that never sleep. Request threads, woken one by one, often
land on the same core and leave another idle.
"""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

_QUIET_S = 0.25
_TRY_THE_SLOWER_EVERY = 128
_GAIN = 0.3
T = TypeVar("T")
Interpreter = TypeVar("Interpreter")


class Pool(Generic[Interpreter]):
    def __init__(self, narrow: Sequence[Interpreter], wide: Interpreter | None = None) -> None:
        self._idle: queue.LifoQueue[Interpreter] = queue.LifoQueue()
        for interpreter in narrow:
            self._idle.put(interpreter)
        self._wide = wide
        self._threads = ThreadPoolExecutor(len(narrow), "inference")
        self._lock = threading.Lock()
        self._users = self._lone_requests = 0
        self._crowded_at = -math.inf
        self._seconds: dict[bool, float] = {}  # by whether the wide one ran

    def run(self, work: Callable[[Interpreter], T], is_usual: bool = True) -> T:
        """``work`` with an interpreter to itself. A lone request is spared the change of thread.

        Only the usual work may get the wide interpreter, and only its times are compared.
        """

        def borrowing() -> T:
            with self.borrow(is_usual) as interpreter:
                return work(interpreter)

        if not self._users and self._is_quiet():
            return borrowing()
        return self._threads.submit(borrowing).result()

    @contextlib.contextmanager
    def borrow(self, is_usual: bool = True) -> Iterator[Interpreter]:
        with self._lock:
            self._users += 1
            if self._users > 1:
                self._crowded_at = time.monotonic()
            alone = is_usual and self._users == 1 and self._is_quiet()
            wide = self._wide if alone and self._wide_is_due() else None
        interpreter = wide or self._idle.get()
        started = time.monotonic()
        try:
            yield interpreter
        finally:
            if wide is None:
                self._idle.put(interpreter)
            with self._lock:
                self._users -= 1
                if alone and self._crowded_at < started:
                    taken_s = time.monotonic() - started
                    usual_s = self._seconds.get(wide is not None, taken_s)
                    self._seconds[wide is not None] = usual_s + _GAIN * (taken_s - usual_s)

    def _is_quiet(self) -> bool:
        return time.monotonic() - self._crowded_at > _QUIET_S

    def _wide_is_due(self) -> bool:
        self._lone_requests += 1
        is_faster = self._seconds.get(True, 0.0) < self._seconds.get(False, 0.0)
        return is_faster != (self._lone_requests % _TRY_THE_SLOWER_EVERY == 0)
