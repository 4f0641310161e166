"""The first stage, and the only one that deals with the sources: their frames come in here.

A camera's frame is given back as soon as it is labelled. A file is given back by the recorder,
once its result is stored.
"""

import logging
import math
import uuid
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.records.cause import Cause
from amr2_edge.records.finished import Pairs
from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.sensors.bursts import PAUSE_S
from amr2_edge.sensors.outages import cause_of
from amr2_edge.sources.base import Source
from amr2_edge.store.ledger import Receipt
from amr2_edge.vision.frames import OpenFrame
from amr2_edge.vision.watching import Watching

log = logging.getLogger(__name__)
_PERIODS_THAT_A_SKIP_SHOWS = 20


class Arrivals(NamedTuple):
    jobs: list[Job]
    """One for each frame that is to be labelled."""
    unasked: Mapping[str, Frame]
    """By its id, the newest frame of each camera that waits for its regions or its task."""


class Accepted(NamedTuple):
    """What is kept of the frames that are whole."""

    pairs: Pairs
    """The job and the result of each view."""
    files: Pairs
    """Each file's own job, with the result that stands for all of it."""
    receipts: list[Receipt]
    newest: Mapping[str, Frame]


class SourcesNow(NamedTuple):
    """What the sources say of themselves, by their names."""

    away: Mapping[str, Cause]
    """The cameras that are dead or frozen at this moment."""
    dead: Collection[str]
    """All from which no image could come now."""
    behind: Mapping[str, int]
    """How many images each holds back, since the daemon is behind."""
    has_more: Collection[str]
    """Those that know of images which they have yet to hand over."""
    skipping: Collection[str]
    """The cameras that have lately had more regions than fit in a period."""
    quiet: Collection[str] = ()
    """Those that have had no image for so long that a burst of photos is over."""


class Intake:
    def __init__(
        self, sources: Mapping[str, Source], period_s: float, clock: Callable[[], float]
    ) -> None:
        self.last_frames: list[Job] = []
        """Of the sources that have left. They are still to be labelled."""
        self._sources, self._period_s, self._clock = sources, period_s, clock
        self._left: weakref.WeakSet[Source] = weakref.WeakSet()
        self._skipped_at: dict[str, float] = {}

    def see_off(self, leaving: Iterable[Source], watching: Mapping[str, Watching]) -> None:
        """These are asked for their frames one last time, unless a pause has stopped them."""
        for source in leaving:
            own = watching.get(source.name)
            if own and not (own.waits_because or source.stopping.is_set()):
                self.last_frames += source.take()
            self._left.add(source)

    def take(
        self, watching: Mapping[str, Watching], behind: Mapping[str, int], takes_files: bool
    ) -> Arrivals:
        """A camera that is ``behind`` by so many frames has that many of its oldest skipped."""
        jobs, self.last_frames, unasked = self.last_frames, [], {}
        for source in self._staying:
            own = watching.get(source.name)
            if (
                own is None
                or own.is_paused
                or not (own.is_live or (takes_files and not own.waits_because))
            ):
                continue
            taken = source.take()
            skipped = taken if own.waits_because else taken[: behind.get(source.name, 0)]
            jobs += taken[len(skipped) :]
            for job in skipped:
                source.on_skipped(job)
            if skipped and own.waits_because:
                unasked[own.source_id] = skipped[-1].frame
            elif skipped:
                self._note_skip(own)
        return Arrivals(jobs, unasked)

    def accept(self, frames: Iterable[OpenFrame]) -> Accepted:
        """Results get their ids here. A camera's repeated answers are not kept.

        A photo that was there before the daemon or its card had no deadline, so it is not late.
        """
        pairs: list[tuple[Job, Result]] = []
        files: list[tuple[Job, Result]] = []
        receipts, newest = [], {}
        for frame in frames:
            source, verdict = self._sources[frame.job.source_name], frame.verdict
            if verdict.error and source.withholds(frame.job):
                continue
            if not verdict.error and source not in self._left:
                newest[frame.parts[0].view_id.source] = frame.job.frame
            had_deadline = not frame.job.is_backlog
            pairs += [
                (job, replace(result, id=uuid.uuid4().hex, late=result.late and had_deadline))
                for job, result in frame.pairs
                if not (frame.is_live and result.reused)
            ]
            if frame.is_live:
                source.on_stored(frame.job, verdict)
            else:
                files.append((frame.job, verdict))
                receipts.append(source.receipt(frame.job, verdict))
        return Accepted(pairs, files, list(filter(None, receipts)), newest)

    def accept_asked(self, frames: Iterable[OpenFrame]) -> Accepted:
        """As :meth:`accept`, for frames that are not their sources' to take back."""
        pairs, newest = [], {}
        for frame in frames:
            pairs += [(job, replace(result, id=uuid.uuid4().hex)) for job, result in frame.pairs]
            newest[frame.parts[0].view_id.source] = frame.job.frame
        return Accepted(pairs, [], [], newest)

    def look(self, watching: Mapping[str, Watching]) -> SourcesNow:
        sources, staying = {name: self._sources.get(name) for name in watching}, self._staying
        causes = {name: cause_of(watching[name], source) for name, source in sources.items()}
        return SourcesNow(
            {name: cause for name, cause in causes.items() if cause},
            {
                n
                for n, own in sources.items()
                if not (watching[n].is_paused or (own and own.is_alive))
            },
            {source.name: count for source in staying if (count := source.overdue)},
            {source.name for source in staying if source.has_more},
            set(filter(self._has_skipped_lately, watching)),
            {name for name, own in sources.items() if own and own.quiet_s > PAUSE_S},
        )

    @property
    def _staying(self) -> Sequence[Source]:
        return [source for source in self._sources.values() if source not in self._left]

    def _note_skip(self, watching: Watching) -> None:
        if not self._has_skipped_lately(watching.source_name):
            log.warning("source %s: %s", watching.source_name, why_it_skips(watching))
        self._skipped_at[watching.source_name] = self._clock()

    def _has_skipped_lately(self, source_name: str) -> bool:
        since_s = self._clock() - self._skipped_at.get(source_name, -math.inf)
        return since_s < _PERIODS_THAT_A_SKIP_SHOWS * self._period_s


def why_it_skips(watching: Watching) -> str:
    return (
        f"its {len(watching.views)} regions take longer than a period, so some frames are "
        "skipped; take pictures less often, skip unchanged ones, or use fewer regions"
    )
