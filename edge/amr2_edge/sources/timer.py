"""When a camera takes its next frame: at a set rate, and whenever someone asks for one."""

import contextlib
import math
import threading
import time
from collections import deque
from concurrent.futures import Future, InvalidStateError

from amr2_edge.records.job import Frame

_LONGEST_NAP_S = 3600.0
_MOST_ASKS = 16  # the older ones have long given up on a camera that hangs


class Stopping(threading.Event):
    """Setting it also ends the wait for the next frame."""

    def __init__(self) -> None:
        super().__init__()
        self.news = threading.Event()

    def set(self) -> None:
        super().set()
        self.news.set()


class FrameTimer:
    """Frames that were missed are not made up for. With an infinite interval, none is ever due."""

    def __init__(self, interval_s: float, stopping: threading.Event) -> None:
        self.stopping = stopping
        self._news = stopping.news if isinstance(stopping, Stopping) else stopping
        self._interval_s = interval_s
        self._due_at = time.monotonic() if interval_s < math.inf else math.inf
        self._asks: deque[Future[Frame]] = deque(maxlen=_MOST_ASKS)
        self._served: list[Future[Frame]] = []  # they came before the frame was begun

    @property
    def is_asked(self) -> bool:
        """Whether someone waits for the frame that is being taken."""
        return bool(self._served)

    def is_due(self) -> bool:
        while self._asks:
            self._served.append(self._asks.popleft())
        return self.is_asked or time.monotonic() >= self._due_at

    def wait(self) -> bool:
        """Until the next frame is due. False: the source is stopping."""
        while not (self.stopping.is_set() or self.is_due()):
            self.rest(min(self._due_at - time.monotonic(), _LONGEST_NAP_S))
        return not self.stopping.is_set()

    def rest(self, seconds: float) -> None:
        """For so long, or until someone asks or the source is stopping."""
        if self._news is not self.stopping:
            self._news.clear()
        if not (self._asks or self.stopping.is_set()):
            self._news.wait(max(0.0, seconds))

    def advance(self) -> None:
        """A frame that was only asked for does not move the next one."""
        now = time.monotonic()
        if now >= self._due_at or not (self.is_asked or self._due_at == math.inf):
            self._due_at = max(self._due_at + self._interval_s, now + self._interval_s / 2)

    def ask(self) -> Future[Frame]:
        """For a frame that is begun after this moment. Any thread may call it."""
        self._asks.append(future := Future[Frame]())
        self._news.set()
        return future

    def answer(self, frame: Frame | Exception) -> bool:
        """Give those who wait the frame, or why there is none. Returns whether anyone took it."""
        if isinstance(frame, Exception):
            self.is_due()
        served, self._served, is_taken = self._served, [], False
        for each in served:
            with contextlib.suppress(InvalidStateError):  # it has given up
                if isinstance(frame, Exception):
                    each.set_exception(frame)
                else:
                    each.set_result(frame)
                is_taken = True
        return is_taken
