"""Makes results durable. A file is moved, deleted or told of only after that.

A commit writes a dozen pages however little it holds. So a live camera's results wait a few seconds
for one another. A file's result never waits, nor does an event, and they take all others with them.

While the store fails, results wait in memory and files stay where they are. A camera's events go to
the outputs all the same, so that the sensor does not depend on the disk.
"""

import contextlib
import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Self

from amr2_edge.config import EdgeConfig
from amr2_edge.health.disk import LEAST_BETWEEN_COMMITS_S, MAKE_ROOM
from amr2_edge.outputs.sender import Sender
from amr2_edge.outputs.senders import Senders
from amr2_edge.records.event import Change, SensorState
from amr2_edge.records.finished import Pairs
from amr2_edge.records.job import Job
from amr2_edge.records.visit import Update
from amr2_edge.service.unsaved import HeldPeriod, UnsavedPeriods
from amr2_edge.sources.base import Source
from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.reserve import Reserve, Room
from amr2_edge.store.timeline import Unsaved
from amr2_edge.store.writer import AllStates, Entry, Writer
from amr2_shared.errors import StoreError
from amr2_shared.logs import LastingFault
from amr2_shared.text import counted

log = logging.getLogger(__name__)
_LAST_DELIVERY_S = 2.0
_BYTES_TO_DELETE_A_ROW = 2000  # of the log, at most
_MOST_COMMITS_AT_ONCE = 20


class Recorder:
    def __init__(
        self,
        config: EdgeConfig,
        sources: Mapping[str, Source],
        on_stored: Callable[[Entry, Sequence[Job]], None],
        subjects: Callable[[], Sequence[SensorState]] | None = None,
        *,
        all_states: Callable[[], AllStates] | None = None,
        timeline: Unsaved | None = None,
    ) -> None:
        self.trouble = LastingFault(log, "store")
        self.outputs = Senders(config.state_dir, sources, subjects)
        self.on_events: Callable[[Entry, Sequence[Job], set[str | None]], None] = lambda *_: None
        """It comes before ``on_stored``, with the ids of the results that made an event."""
        self._state_dir, self._all_states = config.state_dir, all_states
        self._sources, self._on_stored, self._period_s = sources, on_stored, config.period
        self._writer = Writer(config.state_dir, config.retention_s)
        self._reserve, self._unsaved = Reserve(config.state_dir), UnsavedPeriods()
        self._timeline = Unsaved() if timeline is None else timeline
        self._obsolete: list[bytes] = []
        self.last_period: int | None = None
        """The number that the last save gave to the newest period, if it stored that."""
        self._owes_states = False
        self._saved_at = -math.inf
        self.outputs.use(config.outputs)

    @property
    def senders(self) -> list[Sender]:
        return self.outputs.running

    @property
    def is_full(self) -> bool:
        """Whether so many files wait for the store that no more should be taken."""
        return self._unsaved.has_enough_files

    @property
    def holds_visits(self) -> bool:
        return any(held.visits for held in self._unsaved.periods)

    @property
    def problem(self) -> str | None:
        """For any thread."""
        cause, dropped = self.trouble.cause, counted(self._unsaved.dropped, "camera result")
        return f"{cause}; {dropped} had to be dropped" if cause and self._unsaved.dropped else cause

    def __enter__(self) -> Self:
        self._reserve.release()  # on a full disk, even reading the receipts takes some room
        try:
            self._writer.connect()
        except NewerStoreError:
            raise
        except StoreError as error:
            self.trouble.report(str(error))
        self.outputs.start()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        """Raises StoreError if results are still unsaved."""
        self.save()
        self.outputs.stop(min(_LAST_DELIVERY_S, max(self._period_s / 2, 0.2)))
        with contextlib.suppress(StoreError):
            self._commit([])  # the outputs' last positions
        self._writer.close()
        if self._unsaved.periods and not failure:
            raise StoreError(f"{self.trouble.cause}; their files are labelled at the next start")

    def use_retention(self, retention_s: float | None) -> None:
        self._writer.retention_s = retention_s

    def sources_with_files(self) -> set[str]:
        """The names of those whose files wait for their commit."""
        return {job.source_name for held in self._unsaved.periods for job, _ in held.files}

    def store_all_states(self) -> None:
        """With the next :meth:`save`, in the place of those that the database has."""
        self._owes_states = True

    def hold(
        self,
        entry: Entry,
        jobs: list[Job],
        images: Pairs | None = None,
        changes: Sequence[Change] = (),
        notes: Mapping[str, str] | None = None,
        *,
        cameras: Collection[str] = (),
        visits: Sequence[Update] = (),
    ) -> None:
        """``jobs`` go with the results. ``images`` go back to their sources after the commit.

        ``cameras`` are the names of the live sources.
        """
        if images is None:
            images = list(zip(jobs, entry.results, strict=True))
        held = HeldPeriod(entry, jobs, images, changes, notes or {}, visits, cameras)
        self._unsaved.periods.append(held)

    def save_if_due(self, now: float) -> None:
        """Call it in every period, with the monotonic time at which that began."""
        periods = self._unsaved.periods
        is_urgent = self._owes_states or self.trouble.cause or self._writer.is_replaced
        is_due = now - self._saved_at >= LEAST_BETWEEN_COMMITS_S
        if is_urgent or is_due or not all(held.may_wait for held in periods):
            self._saved_at = now if periods or self._timeline else self._saved_at
            self.save()
        self._unsaved.let_go_of_frames()

    def save(self) -> None:
        """One commit for all that is held, unless the disk is nearly full; none if nothing is."""
        self.last_period = None
        try:
            for _ in range(_MOST_COMMITS_AT_ONCE):
                if self._has_news:
                    self._commit(self._unsaved.that_fit(self._room_for_a_commit()))
        except StoreError as error:
            self.trouble.report(f"{error}. Results are held until then")
            self._unsaved.let_go_of_frames()
            self._owes_states |= self._unsaved.bound()
            self.outputs.notify(self._unsaved.of_cameras())
        else:
            self.keep_reserve()

    def keep_reserve(self) -> None:
        self._reserve.keep({source.frees_space_on for source in self._sources.values()})

    @property
    def _has_news(self) -> bool:
        owed = self._unsaved.periods or self._owes_states or self._timeline
        return bool(owed or self._writer.is_replaced)

    def _room_for_a_commit(self) -> int:
        """In bytes. Raises StoreError if the commit would only take the disk's last room."""
        if not self._reserve.release():
            return Room.of(self._state_dir).free // 2
        most = max(10, Room.of(self._state_dir).free // _BYTES_TO_DELETE_A_ROW)
        spare_bytes, room = (
            self._writer.make_room(self.outputs.positions, most),
            Room.of(self._state_dir),
        )
        frees = {self._sources[name].frees_space_on for name in self.sources_with_files()}
        if room.is_short and spare_bytes < room.last // 8 and not self._reserve.is_on(frees):
            raise StoreError(f"cannot write in {self._state_dir} (the disk is full); {MAKE_ROOM}")
        return room.free // 2

    def _commit(self, saved: Sequence[HeldPeriod]) -> None:
        """Of the oldest that are held. Raises StoreError."""
        self._obsolete += [key for s in self._sources.values() for key in s.obsolete_receipts()]
        if self._writer.is_replaced:
            self._owes_states = True
            self.outputs.forget_positions()
        if not (self._has_news or self._obsolete or self.outputs.positions):
            return
        is_all = len(saved) == len(self._unsaved.periods)
        all_states = self._all_states() if self._all_states and self._owes_states else None
        self.outputs.before_a_commit()
        stored = self._writer.commit(
            [held.entry for held in saved],
            self._obsolete,
            self.outputs.positions,
            [held.changes for held in saved],
            {name: text for held in saved for name, text in held.notes.items()},
            all_states if is_all else None,
            visits=[held.visits for held in saved],
            timeline=self._timeline if is_all else None,
        )
        self._unsaved.remove(len(saved))
        self._obsolete = []
        if is_all:
            self.last_period = stored[-1].period.number if stored else None
            self._timeline.clear()
            lost, self._unsaved.dropped, self._owes_states = self._unsaved.dropped, 0, False
            self.trouble.clear("working again" + f", without {lost} camera results" * bool(lost))
        self.outputs.notify(self._unsaved.of_cameras())
        for entry, held in zip(stored, saved, strict=True):
            if held.jobs:
                self.on_events(entry, held.jobs, {event.result_id for event in held.events})
            self._on_stored(entry, held.jobs)
            for event in held.events:
                log.info("%s", event.describe())
            for job, result in held.files:
                self._sources[job.source_name].on_stored(job, result)
