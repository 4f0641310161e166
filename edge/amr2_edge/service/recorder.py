"""Makes results durable, and only then lets anything else act on them.

A commit writes a dozen pages however little it holds. So a live camera's results wait a few seconds
for one another. A file's result never waits, nor does an event, and they take all others with them.
"""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

from amr2_edge.config import EdgeConfig
from amr2_edge.health.disk import LEAST_BETWEEN_COMMITS_S
from amr2_edge.outputs.base import OutputTable
from amr2_edge.outputs.sender import Sender
from amr2_edge.records.event import Change, SensorState
from amr2_edge.records.job import Job, Result
from amr2_edge.records.visit import Update
from amr2_edge.sources.base import Source
from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.reserve import Reserve
from amr2_edge.store.timeline import Unsaved
from amr2_edge.store.writer import AllStates, Entry, Writer
from amr2_shared.errors import StoreError
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_MOST_UNSAVED_PERIODS = 1000
_LAST_DELIVERY_S = 2.0
_MOST_LEFT = 20


class _Held(NamedTuple):
    entry: Entry
    jobs: list[Job]
    images: Sequence[tuple[Job, Result]]
    changes: Sequence[Change]
    notes: Mapping[str, str]
    may_wait: bool
    visits: Sequence[Update]


class Recorder:
    """While the store fails, results wait here in memory and their files stay where they are."""

    def __init__(
        self,
        config: EdgeConfig,
        sources: Mapping[str, Source],
        on_stored: Callable[[Entry, Sequence[Job]], None],
        subjects: Callable[[], Sequence[SensorState]] | None = None,
        *,
        on_events: Callable[[Entry, Sequence[Job], set[str | None]], None] = lambda *_: None,
        all_states: Callable[[], AllStates | None] = lambda: None,
        timeline: Unsaved | None = None,
    ) -> None:
        """``on_events`` comes before ``on_stored``, with the ids of the results that made one."""
        self.trouble = LastingFault(log, "store")
        self.senders: list[Sender] = []
        self._left: dict[str, Sender] = {}  # by key, in case one comes back
        self.on_events = on_events
        self._state_dir, self._subjects, self._all_states = config.state_dir, subjects, all_states
        self._sources, self._on_stored, self._period_s = sources, on_stored, config.period
        self._writer = Writer(config.state_dir, config.retention_s)
        self._reserve = Reserve(config.state_dir)
        self._unsaved: list[_Held] = []
        self._timeline = Unsaved() if timeline is None else timeline
        self._obsolete: list[bytes] = []
        self._is_open = self._owes_states = False
        self._saved_at = -math.inf
        self.use_outputs(config.outputs)

    @property
    def is_full(self) -> bool:
        return len(self._unsaved) >= _MOST_UNSAVED_PERIODS

    @property
    def holds_visits(self) -> bool:
        return any(held.visits for held in self._unsaved)

    def __enter__(self) -> Self:
        try:
            self._writer.connect()
        except NewerStoreError:
            raise
        except StoreError as error:
            self.trouble.report(str(error))
            if self._reserve.release():  # even reading the receipts takes some room
                with contextlib.suppress(StoreError):
                    self._writer.connect()
                    self.trouble.clear()
        for sender in self.senders:
            sender.start()
        self._is_open = True
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        """Raises StoreError if results are still unsaved."""
        self.save()
        give_up_at = time.monotonic() + min(_LAST_DELIVERY_S, max(self._period_s / 2, 0.2))
        for sender in self.senders:
            sender.stop()
        for sender in self.senders:
            sender.join(give_up_at - time.monotonic())
        self._commit()  # the outputs' last positions
        self._writer.close()
        if self._unsaved and not failure:
            raise StoreError(f"{self.trouble.cause}; their files are labelled at the next start")

    def use_outputs(self, tables: Sequence[OutputTable], has_new_id: bool = False) -> None:
        """One that has changed, or is back, goes on from where it had got to.

        A daemon that ``has_new_id``, from a restore, takes back what it announced under the old.
        """
        before, senders = {sender.key: sender for sender in self.senders}, []
        audiences = [table.audience for table in tables]
        for each in self.senders:
            if (each.settings.withdraws or has_new_id) and each.settings.audience not in audiences:
                each.withdraw()
        for table in tables:
            sender = before.pop(table.key, None)
            if sender is None or sender.settings != table:
                sources, earlier = list(self._sources), sender or self._left.pop(table.key, None)
                sender = Sender(table, self._state_dir, sources, self._subjects, follows=earlier)
                if self._is_open:
                    sender.start()
            senders.append(sender)
        self.senders = senders
        for sender in before.values():
            sender.stop()
        if self._is_open:
            self._left = dict(list((self._left | before).items())[-_MOST_LEFT:])

    def use_retention(self, retention_s: float | None) -> None:
        self._writer.retention_s = retention_s

    def has_frames_of(self, source_name: str) -> bool:
        return any(job.source_name == source_name for h in self._unsaved for job, _ in h.images)

    def store_all_states(self) -> None:
        """With the next :meth:`save`, in the place of those that the database has."""
        self._owes_states = True

    def hold(
        self,
        entry: Entry,
        jobs: list[Job],
        images: Sequence[tuple[Job, Result]] | None = None,
        changes: Sequence[Change] = (),
        notes: Mapping[str, str] | None = None,
        *,
        is_live: bool = False,
        visits: Sequence[Update] = (),
    ) -> None:
        """``jobs`` go with the results. ``images`` are what the sources gave, if that differs."""
        if images is None:
            images = list(zip(jobs, entry.results, strict=True))
        may_wait = is_live and not any(change.event for change in changes)
        self._unsaved.append(_Held(entry, jobs, images, changes, notes or {}, may_wait, visits))

    def save_if_due(self, now: float) -> None:
        """Call it in every period, with the monotonic time at which that began."""
        is_urgent = self._owes_states or self.trouble.cause or self._writer.is_replaced
        is_due = now - self._saved_at >= LEAST_BETWEEN_COMMITS_S
        if is_urgent or is_due or not all(held.may_wait for held in self._unsaved):
            self._saved_at = now if self._unsaved or self._timeline else self._saved_at
            self.save()
            return
        # Frames are large, and a camera skips new ones while too many are held.
        for place, held in enumerate(self._unsaved):
            if held.jobs:
                self.on_events(held.entry, held.jobs, set())
            self._let_go(held)
            self._unsaved[place] = held._replace(jobs=[], images=())

    def save(self) -> None:
        """One commit for all that is held; none if nothing is."""
        has_news = self._unsaved or self._owes_states or self._timeline
        if not (has_news or self._writer.is_replaced) or self._commit():
            self.keep_reserve()
        elif self._reserve.release():
            while self._unsaved and self._commit(most=1):  # a period at a time needs the least room
                pass

    def keep_reserve(self) -> None:
        self._reserve.keep({source.frees_space_on for source in self._sources.values()})

    def _commit(self, most: int | None = None) -> bool:
        self._obsolete += [key for s in self._sources.values() for key in s.obsolete_receipts()]
        if self._writer.is_replaced:
            self._owes_states = True
            for sender in (*self.senders, *self._left.values()):
                sender.forget_position()
        positions = {name: at for sender in self.senders for name, at in sender.positions.items()}
        if not (
            self._unsaved or self._obsolete or positions or self._owes_states or self._timeline
        ):
            return True
        saved = self._unsaved[:most]
        is_all = len(saved) == len(self._unsaved)
        stores_states = self._owes_states and is_all
        try:
            stored = self._writer.commit(
                [held.entry for held in saved],
                self._obsolete,
                positions,
                [held.changes for held in saved],
                {name: text for held in saved for name, text in held.notes.items()},
                self._all_states() if stores_states else None,
                visits=[held.visits for held in saved],
                timeline=self._timeline if is_all else None,
            )
        except StoreError as error:
            self.trouble.report(f"{error}. Results are held until then")
            return False
        self.trouble.clear()
        self._owes_states &= not stores_states
        if is_all:
            self._timeline.clear()
        self._unsaved, self._obsolete = self._unsaved[len(saved) :], []
        for sender in self.senders:
            sender.notify()
        for entry, held in zip(stored, saved, strict=True):
            if held.jobs:
                of_events = {c.event.result_id for c in held.changes if c.event}
                self.on_events(entry, held.jobs, of_events)
            self._on_stored(entry, held.jobs)
            for event in filter(None, (change.event for change in held.changes)):
                log.info("%s", event.describe())
            self._let_go(held)
        return True

    def _let_go(self, held: _Held) -> None:
        for job, result in held.images:
            self._sources[job.source_name].on_stored(job, result)
