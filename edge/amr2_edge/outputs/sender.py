"""Carries results or events from the store to one output, at least once and in order.

It reads the store on a thread of its own, so a slow consumer delays only itself. Its position is
saved with the daemon's next commit and costs no write of its own; after a crash it repeats what it
had sent since, under the same ids.

While the store fails, a live camera's events come from memory. They are not sent again when they
turn up in the store.
"""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from amr2_edge.backoff import Backoff
from amr2_edge.outputs.base import OutputTable, RefusedError
from amr2_edge.outputs.open_visits import OpenVisits
from amr2_edge.outputs.refused import Refused
from amr2_edge.records.command import Command
from amr2_edge.records.event import Event, Key, SensorState
from amr2_edge.records.job import Result
from amr2_edge.records.names import Names
from amr2_edge.store.reader import Reader
from amr2_edge.store.writer import OF_EVENTS
from amr2_shared.errors import OutputError, StoreError
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
R = TypeVar("R", Result, Event)
_TEND_EVERY_S = 1.0
_HUNG_AFTER_S = 30.0
_MOST_SENT_EARLY = 20_000  # more than the recorder holds


class Sender:
    def __init__(
        self,
        settings: OutputTable,
        state_dir: Path,
        source_names: Sequence[str],
        subjects: Callable[[], Sequence[SensorState]] | None = None,
        *,
        follows: "Sender | None" = None,
        unstored: Callable[[], Sequence[Event]] = tuple,
        on_command: Callable[[Command], None] = lambda _: None,
    ) -> None:
        """It stops the sender that it ``follows``, and goes on where that one ends.

        ``unstored`` gives the events that must not wait for the store. It never has a stored one.
        """
        self._follows, self._unstored = follows, unstored
        self._early: dict[str, Event] = {}  # as they were when this delivery began
        self._sent_early: dict[str, None] = {}  # the events' ids, oldest first
        self.name, self.key = settings.title, settings.key
        self.trouble = LastingFault(log, f"output {self.name}")
        self.settings = settings
        self._subjects = subjects or (
            lambda: [SensorState(Key(name, None)) for name in source_names]
        )
        self.forget_position()
        self._output = settings.open_in(state_dir, source_names)
        self._output.take_commands(on_command)
        self._refused = Refused(state_dir, self.name, self.key)
        self._alive_at = time.monotonic()
        self._reader, self._open_visits = Reader(state_dir), OpenVisits(state_dir)
        self._holds_back = self._withdraws = False
        self._names = Names()
        self._news, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"output {self.name}", daemon=True)

    @property
    def position(self) -> int | None:
        """The sequence number of the last result that is dealt with; None until it is known."""
        return self.positions.get(self.key)

    @property
    def problem(self) -> str | None:
        is_hung = time.monotonic() - self._alive_at > _HUNG_AFTER_S
        return self.trouble.cause or (
            "it does not answer; check its disk or address" if is_hung else None
        )

    @property
    def note(self) -> str | None:
        return self._refused.note or self._output.note

    def forget_position(self) -> None:
        """The database is another one, and only its own record means anything in it."""
        feeds = {
            self.key: self.settings.send == "results",
            OF_EVENTS + self.key: self.settings.takes_events,
        }
        self.positions: dict[str, int | None] = {
            name: None for name, taken in feeds.items() if taken
        }

    def start(self) -> None:
        self._alive_at = time.monotonic()
        self._news.set()
        self._thread.start()

    def notify(self) -> None:
        """There are new results."""
        self._news.set()

    def stop(self) -> None:
        """End after one more try at what is left."""
        self._stopping.set()
        self._news.set()

    def withdraw(self) -> None:
        """As :meth:`stop`, and the output then takes back what it has announced."""
        self._withdraws = True
        self.stop()

    def join(self, timeout_s: float) -> None:
        self._thread.join(max(0.0, timeout_s))

    def _run(self) -> None:
        backoff = Backoff()
        self._take_over()
        with (
            contextlib.closing(self._reader),
            contextlib.closing(self._open_visits),
            contextlib.closing(self._output),
        ):
            while True:
                has_news, is_last = self._news.wait(_TEND_EVERY_S), self._stopping.is_set()
                self._alive_at = time.monotonic()
                try:
                    self._output.show(self._subjects())
                    self._output.tend()
                    if has_news or self._holds_back:
                        self._news.clear()
                        self._deliver()
                    self.trouble.clear()
                    backoff.reset()
                except StoreError as error:  # the states go on without it, so there is no backoff
                    self.trouble.report(str(error))
                    self._holds_back = True
                except Exception as error:  # whatever a consumer does, the next try must come
                    known = isinstance(error, OutputError)
                    self.trouble.report(str(error) if known else f"failed ({type(error).__name__})")
                    self._news.set()
                    self._stopping.wait(backoff.next_wait_s())
                if is_last:
                    break
                if self._stopping.is_set():
                    self._news.set()
            try:
                if self._withdraws:
                    self._output.withdraw()
            except (OutputError, StoreError) as error:
                log.warning("output %s: what it announced stays, because %s", self.name, error)

    def _take_over(self) -> None:
        earlier, self._follows = self._follows, None
        if earlier:
            earlier.stop()
            earlier.join(_HUNG_AFTER_S)
            self.positions |= {n: at for n, at in earlier.positions.items() if n in self.positions}
            self._sent_early = dict(earlier._sent_early)

    def _deliver(self) -> None:
        self._holds_back, unstored = False, self._unstored() if self.settings.takes_events else ()
        self._early = {event.id: event for event in unstored}
        try:
            self._deliver_stored()
        except StoreError:
            self._deliver_early()
            raise
        self._deliver_early()

    def _deliver_early(self) -> None:
        events = [event for event in self._early.values() if event.id not in self._sent_early]
        for start in range(0, len(events), size := self._output.batch_size):
            self._show_and_send(page := events[start : start + size])
            self._sent_early |= dict.fromkeys(event.id for event in page)
        for dropped in list(self._sent_early)[:-_MOST_SENT_EARLY] if events else ():
            del self._sent_early[dropped]

    def _deliver_stored(self) -> None:
        positions = self.positions  # so that a delivery under way cannot move newer ones
        for name, position in list(positions.items()):
            position = self._reader.positions().get(name) if position is None else position
            send_page = self._send_results if name == self.key else self._send_events
            while position is not None:
                positions[name], self._alive_at = position, time.monotonic()
                position = send_page(position)

    def _send_results(self, after: int) -> int | None:
        """Returns the last one's sequence number, or None if there was none."""
        last = math.inf if self._stopping.is_set() else self._open_visits.last_to_send()
        stored = self._reader.results_after(after, self._output.batch_size)
        page = [each for each in stored if each[0] <= last]
        self._holds_back = len(page) < len(stored)
        self._send(self._output.send, [result for _, result in page])
        self._output.follow([(result, self._wants(result)) for _, result in page])
        return page[-1][0] if page else None

    def _send_events(self, after: int) -> int | None:
        page = self._reader.events_after(after, self._output.batch_size)
        self._show_and_send([event for _, event in page if event.id not in self._sent_early])
        for _, event in page:
            self._sent_early.pop(event.id, None)
            self._early.pop(event.id, None)
        return page[-1][0] if page else None

    def _show_and_send(self, events: list[Event]) -> None:
        if events:  # whoever acts on an event must find its state and picture there already
            self._alive_at = time.monotonic()
            self._output.show(self._subjects())
            self._output.tend()
            self._send(self._output.send_events, events)

    def _wants(self, record: R) -> bool:
        return self.settings.wants(self.settings.as_filtered(record, self._names))

    def _send(self, send: Callable[[list[R]], None], records: list[R]) -> None:
        if records and (self.settings.labels or self.settings.exclude_labels):
            with contextlib.suppress(StoreError):  # the names that were last read will do
                self._names = self._reader.stored_names()
        if wanted := list(filter(self._wants, records)):
            try:
                send(wanted)
            except RefusedError as error:
                for each in wanted:
                    self._refused.add(each.as_json(), str(error))
