"""The daemon's one worker: whatever is slow runs here, and whatever fails is told here.

Work has a name, such as ``pictures`` or ``review``. Chores of one name run in order, one at a time.
No name waits for another, so a server that hangs does not keep a picture from being written. A
thread exists only while its name has chores, so an idle daemon has none.

No chore can end the daemon. Its failure is logged once, and stays in :meth:`Worker.faults` until
the same chore succeeds.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from amr2_shared.errors import Amr2Error, reason

log = logging.getLogger(__name__)
_RETRY_EVERY_S = 5.0
_BUG_SHOWN_S = 600.0  # one that strikes in every other period would flicker, and fill the log


class _Chore(NamedTuple):
    run: Callable[[], object]
    key: Hashable
    retries: bool


class _Fault(NamedTuple):
    cause: str
    shown_until: float


class Worker:
    """Any thread may use it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.stopping = threading.Event()
        """A long chore must look at this, and end early."""
        self._clock, self._changed = clock, threading.Condition()
        self._waiting: dict[str, dict[Hashable, _Chore]] = {}  # has a name while its thread lives
        self._failed: dict[tuple[str, Hashable], _Chore] = {}
        self._faults: dict[tuple[str, Hashable], _Fault] = {}
        self._retried_at = clock()
        self._lasting: set[str] = set()

    def submit(
        self,
        name: str,
        chore: Callable[[], object],
        key: Hashable = None,
        *,
        retries: bool = False,
        lasts: bool = False,
    ) -> None:
        """With a ``key``, it replaces the chore of that key that has not begun, or has failed.

        A chore that ``retries`` is run again every few seconds until it succeeds or is replaced.
        One that ``lasts`` may wait long for a server or a process, and loses nothing if it is cut
        short. So :meth:`stop` does not wait for its name, nor does :meth:`wait` unless it is named.
        """
        with self._changed:
            self._lasting |= {name} if lasts else set()
            self._failed.pop((name, key), None)
            if name not in self._waiting:
                threading.Thread(target=self._run, args=[name], name=name, daemon=True).start()
            slot = object() if key is None else key
            self._waiting.setdefault(name, {})[slot] = _Chore(chore, key, retries)

    def repeat(self, name: str, chore: Callable[[], object], every_s: float) -> None:
        """Until the worker stops. It is for what cannot wait for the end of a long period."""

        def run() -> None:
            while not self.stopping.wait(every_s):
                with self.guarding(name):
                    chore()

        threading.Thread(target=run, name=name, daemon=True).start()

    @contextlib.contextmanager
    def guarding(self, name: str, key: Hashable = None) -> Iterator[None]:
        """For quick work on the caller's own thread. It may fail as a chore may."""
        try:
            yield
        except Exception as error:
            self._note(name, key, error)
        else:
            self.clear(name, key)

    def retry_if_due(self) -> None:
        """The loop calls it in every period."""
        if self._clock() - self._retried_at >= _RETRY_EVERY_S:
            self._retry()

    def faults(self) -> dict[str, str]:
        """By name."""
        with self._changed:
            return {name: fault.cause for (name, _), fault in self._faults.items()}

    def forget(self, name: str, key: Hashable = None) -> None:
        """A chore that is no longer wanted is not tried again, and its fault is not shown."""
        with self._changed:
            self._waiting.get(name, {}).pop(key, None)
            self._failed.pop((name, key), None)
            self._faults.pop((name, key), None)

    def is_busy(self, name: str) -> bool:
        return name in self._waiting

    def wait(self, timeout_s: float, *names: str) -> bool:
        """Until these names, or all, have no chore left. Returns whether that came about."""
        with self._changed:
            return self._changed.wait_for(
                lambda: self._waiting.keys().isdisjoint(names or {*self._waiting} - self._lasting),
                timeout_s,
            )

    def stop(self, timeout_s: float) -> None:
        """What waits is still done, and what has failed is tried once more, for so long at most."""
        self.stopping.set()
        self._retry()
        self.wait(timeout_s)

    def _retry(self) -> None:
        with self._changed:
            self._retried_at = self._clock()
            for (name, key), chore in list(self._failed.items()):
                self.submit(name, chore.run, key, retries=True)

    def _run(self, name: str) -> None:
        while chore := self._next(name):
            try:
                chore.run()
            except Exception as error:
                self._note(name, chore.key, error)
                with self._changed:
                    if chore.retries and chore.key not in self._waiting[name]:
                        self._failed[name, chore.key] = chore
            else:
                self.clear(name, chore.key)

    def _next(self, name: str) -> _Chore | None:
        with self._changed:
            if waiting := self._waiting[name]:
                return waiting.pop(next(iter(waiting)))
            del self._waiting[name]
            self._changed.notify_all()
            return None

    def _note(self, name: str, key: Hashable, error: Exception) -> None:
        is_bug = not isinstance(error, Amr2Error)
        cause = str(error)
        if is_bug:
            cause = f"it failed ({type(error).__name__}); please report the traceback in the log"
        with self._changed:
            is_news = not any(n == name and f.cause == cause for (n, _), f in self._faults.items())
            self._faults[name, key] = _Fault(cause, self._clock() + is_bug * _BUG_SHOWN_S)
        if is_news and is_bug:
            log.error("%s: %s", name, reason(error), exc_info=error)
        elif is_news:
            log.warning("%s: %s", name, cause)

    def clear(self, name: str, key: Hashable = None) -> None:
        """For a long chore that has got past what it failed at before."""
        with self._changed:
            fault = self._faults.get((name, key))
            if fault is None or self._clock() < fault.shown_until:
                return
            del self._faults[name, key]
            if name not in self.faults():
                log.info("%s: working again", name)
