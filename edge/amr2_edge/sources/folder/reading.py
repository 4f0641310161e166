"""Reading from a share that may hang. A call into a hung mount cannot be interrupted, only left."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

from amr2_shared.errors import ImageError

_IDLE_S = 30.0
_LONGEST_PATIENCE_S = 20.0


class StalledError(ImageError):
    """The disk did not answer in time. The image is tried again later."""


class GuardedReads:
    """Each read runs on another thread. While one is stuck, the rest fail at once."""

    def __init__(self, patience_s: float) -> None:
        self._least_patience_s = self._patience_s = patience_s
        self._stuck: Future[bytes] | None = None
        self._work: queue.SimpleQueue[tuple[Callable[[], bytes], Future[bytes]]]
        self._work = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)

    @property
    def is_stuck(self) -> bool:
        return self._stuck is not None and not self._stuck.done()

    def read(self, read: Callable[[], bytes]) -> bytes:
        if not self.is_stuck:
            if not self._idle.acquire(blocking=False):
                threading.Thread(target=self._serve, name="read", daemon=True).start()
            future: Future[bytes] = Future()
            self._work.put((read, future))
            try:
                data = future.result(self._patience_s)
            except TimeoutError:
                # The disk may be only slow, and its largest file must get through in the end.
                self._patience_s = min(2 * self._patience_s, _LONGEST_PATIENCE_S)
                self._stuck = future
            else:
                self._patience_s = max(0.99 * self._patience_s, self._least_patience_s)
                return data
        raise StalledError("the folder does not answer")

    def _serve(self) -> None:
        while True:
            try:
                read, future = self._work.get(timeout=_IDLE_S)
            except queue.Empty:
                if self._idle.acquire(blocking=False):
                    return
                continue
            try:
                future.set_result(read())
            except Exception as error:
                future.set_exception(error)
            del read, future
            self._idle.release()
