"""The periods that wait for their commit. They stay within bounds, however long the store fails.

A file's result is never dropped; no more files are taken instead. Of a camera's results, the oldest
go first, and those that made an event go last.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.records.event import Change, Event
from amr2_edge.records.finished import Pairs
from amr2_edge.records.job import Job
from amr2_edge.records.stamp import iso_time
from amr2_edge.records.visit import Update
from amr2_edge.store.writer import Entry

MOST_RESULTS, MOST_PERIODS, MOST_EVENTS = 10_000, 1000, 5000
_BYTES_FOR_A_RESULT, _BYTES_FOR_A_PERIOD = 2000, 10_000  # of the log, at most


class HeldPeriod(NamedTuple):
    entry: Entry
    jobs: list[Job]
    files: Pairs
    changes: Sequence[Change]
    notes: Mapping[str, str]
    visits: Sequence[Update]
    cameras: Collection[str]
    """The names of the live sources."""

    @property
    def events(self) -> list[Event]:
        return [change.event for change in self.changes if change.event]

    @property
    def may_wait(self) -> bool:
        return not (self.files or self.visits or self.events)

    def thinned(self) -> "HeldPeriod":
        """Without what all the states at once can replace, and without routine camera results."""
        of_events = {event.result_id for event in self.events}
        results = [
            result
            for result in self.entry.results
            if result.source_name not in self.cameras or result.id in of_events
        ]
        changes = [change._replace(picture=b"") for change in self.changes if change.event]
        entry = self.entry._replace(results=results)
        return self._replace(entry=entry, jobs=[], changes=changes, notes={})


class UnsavedPeriods:
    def __init__(self) -> None:
        self.periods: list[HeldPeriod] = []
        """Oldest first."""
        self.dropped = 0
        """How many results of cameras will never be stored."""
        self._thinned = 0  # how many of the oldest are

    @property
    def has_enough_files(self) -> bool:
        counts = [len(held.entry.results) for held in self.periods if held.files]
        return len(counts) >= MOST_PERIODS or sum(counts) >= MOST_RESULTS

    def of_cameras(self) -> list[Event]:
        """Their events, as they will be stored."""
        return [
            replace(event, time=iso_time(held.entry.period.time))
            for held in self.periods
            for event in held.events
            if event.source_name in held.cameras
        ]

    def that_fit(self, size_bytes: int) -> list[HeldPeriod]:
        """The oldest, and one at least."""
        for count, held in enumerate(self.periods):
            size_bytes -= _BYTES_FOR_A_PERIOD + _BYTES_FOR_A_RESULT * len(held.entry.results)
            if size_bytes < 0:
                return self.periods[: max(count, 1)]
        return list(self.periods)

    def remove(self, count: int) -> None:
        """The oldest, which are stored now."""
        self.periods, self._thinned = self.periods[count:], max(0, self._thinned - count)

    def let_go_of_frames(self) -> None:
        """The jobs of a camera or of an ask hold their frames, which are large."""
        if self.periods and ((last := self.periods[-1]).cameras or not last.files):
            self.periods[-1] = last._replace(jobs=[])

    def bound(self) -> bool:
        """Returns whether anything was dropped. All the states must then be stored anew."""
        old, whole = self.periods[: self._thinned], self.periods[self._thinned :]
        before = len(whole)
        size = sum(len(held.entry.results) + 10 * len(held.events) for held in whole)  # pictures
        while whole and (size > MOST_RESULTS or len(whole) > MOST_PERIODS):
            held, thin = whole[0], whole.pop(0).thinned()
            size -= len(held.entry.results) + 10 * len(held.events)
            self.dropped += len(held.entry.results) - len(thin.entry.results)
            old += [] if thin.may_wait else [thin]
        if len(whole) == before:
            return False
        events, kept = sum(len(held.changes) for held in old), []
        for held in old:
            if events > MOST_EVENTS and not (held.files or held.visits):
                events -= len(held.changes)
                self.dropped += len(held.entry.results)
            else:
                kept.append(held)
        self.periods, self._thinned = kept + whole, len(kept)
        return True
