"""Who is served next, and who is turned away at once.

Clients take turns, so a request waits for at most one of each other client's, however many those
have sent. When the queue is full, the client with the most waiting gives up its newest.
"""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field

from amr2_shared.errors import BusyError

_GAIN = 0.2


@dataclass(eq=False)
class _Ticket:
    client: Hashable
    model: str
    decided: threading.Event = field(default_factory=threading.Event)
    admitted: bool = False


class Gate:
    """Lets ``slots`` requests work at once and ``capacity`` wait.

    ``service_s`` is a first guess of how long each model holds a slot.
    """

    def __init__(
        self,
        slots: int,
        capacity: int,
        service_s: Mapping[str, float],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.waiting = 0
        self._slots, self._free, self._capacity = slots, slots, capacity
        self._service_s = dict(service_s)
        self._fastest_s = dict(service_s)
        self._clock = clock
        self._lock = threading.Lock()
        self._queues: dict[Hashable, deque[_Ticket]] = {}  # in the order of their turns

    @contextlib.contextmanager
    def admit(
        self, client: Hashable, model: str, remaining_s: float | None = None
    ) -> Iterator[None]:
        """Wait for a slot. Raises BusyError if the work could not end within ``remaining_s``."""
        if ticket := self._enter(client, model, remaining_s):
            self._wait(
                ticket, None if remaining_s is None else remaining_s - self._service_s[model]
            )
        started = self._clock()
        try:
            yield
            held_s = self._clock() - started  # a refused image says nothing of the usual time
            self._service_s[model] += _GAIN * (held_s - self._service_s[model])
            self._fastest_s[model] = min(self._fastest_s[model], held_s)
        finally:
            self._leave()

    def expect(self, model: str, like: str, times: float) -> None:
        """A first guess for work that may not have been seen yet, as a multiple of other work."""
        with self._lock:
            self._fastest_s.setdefault(model, times * self._fastest_s[like])
            self._service_s.setdefault(model, self._fastest_s[model])

    def _enter(self, client: Hashable, model: str, remaining_s: float | None) -> _Ticket | None:
        with self._lock:
            wait_s = 0.0 if self._free else self._expected_wait_s(client, model)
            if remaining_s is not None and wait_s + self._service_s[model] > remaining_s:
                if self._free:  # or one slow spell would turn every later request away
                    hopeful_s = (1 - _GAIN) * self._service_s[model]
                    self._service_s[model] = max(self._fastest_s[model], hopeful_s)
                raise self._busy("the answer could not be ready in the time that remains")
            if self._free:
                self._free -= 1
                return None
            if self.waiting >= self._capacity:
                longest = max(self._queues.values(), key=len, default=deque())
                if len(longest) <= len(self._queues.get(client, ())) + 1:
                    raise self._busy("the queue is full")
                self._remove(longest[-1])
            ticket = _Ticket(client, model)
            self._queues.setdefault(client, deque()).append(ticket)
            self.waiting += 1
            return ticket

    def _wait(self, ticket: _Ticket, patience_s: float | None) -> None:
        ticket.decided.wait(patience_s)
        with self._lock:
            if not ticket.decided.is_set():
                self._remove(ticket)
                raise self._busy("the time that remained ran out in the queue")
            if not ticket.admitted:
                raise self._busy("the queue is full")

    def _leave(self) -> None:
        with self._lock:
            if not self._queues:
                self._free += 1
                return
            client = next(iter(self._queues))
            self._queues[client] = queue = self._queues.pop(client)
            queue[0].admitted = True
            self._remove(queue[0])

    def _remove(self, ticket: _Ticket) -> None:
        self._queues[ticket.client].remove(ticket)
        if not self._queues[ticket.client]:
            del self._queues[ticket.client]
        self.waiting -= 1
        ticket.decided.set()

    def _expected_wait_s(self, client: Hashable, model: str) -> float:
        rounds = len(self._queues.get(client, ())) + 1
        ahead = [ticket for queue in self._queues.values() for ticket in list(queue)[:rounds]]
        return sum(self._service_s[m] for m in [model, *(t.model for t in ahead)]) / self._slots

    def _busy(self, cause: str) -> BusyError:
        queued_s = sum(self._service_s[t.model] for queue in self._queues.values() for t in queue)
        retry_after_s = (queued_s + min(self._service_s.values())) / self._slots
        return BusyError(f"the server is busy: {cause}; try again shortly", retry_after_s)
