"""From frames to the jobs that a model must see, and from their results back to whole frames.

A frame is finished only when every region has its result, however many periods that takes. They are
then stored together, so a crash leaves an image with all of its results or with none.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from amr2_edge.records.event import Key
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job, Result
from amr2_edge.scenes.change import cells_of
from amr2_edge.scenes.regions import Box, Cuts, Cutter
from amr2_edge.scenes.standing import Look, Standing
from amr2_edge.scenes.watching import View, Watching
from amr2_shared.errors import ImageError

_MOST_WAITING_JOBS = 10_000


class Conditions(NamedTuple):
    """As they are in one period."""

    watching: Mapping[str, Watching]
    tasks: Mapping[Path | None, Heads | None]
    side: int
    """The shorter side that the largest model needs."""
    compare_until: float
    """On the monotonic clock. Comparing frames must leave time to label them."""
    is_pending: Callable[[Key], bool] = lambda _: False
    can_do_better: Callable[[Heads | None, Result], bool] = lambda *_: False


@dataclass(eq=False)
class Frame:
    """An image, and a job for each of its regions. With no regions, that may be the image's own."""

    job: Job
    skips: bool
    parts: list[Job] = field(default_factory=list)
    results: dict[Job, Result] = field(default_factory=dict)

    @property
    def pairs(self) -> list[tuple[Job, Result]]:
        return [(part, self.results[part]) for part in self.parts]

    @property
    def verdict(self) -> Result:
        """A result that stands for the whole image: an error, if there is one."""
        results = self.results.values()
        return next((result for result in results if result.error), next(iter(results)))


class Frames:
    def __init__(self) -> None:
        self.cutter = Cutter()
        self._unopened: deque[Job] = deque()  # a backlog's frames
        self._open: dict[Job, tuple[Frame, View]] = {}
        self._looks: dict[Job, tuple[Standing, Look]] = {}
        self._standing: dict[tuple[Key, Box], Standing] = {}
        self._finished: list[Frame] = []
        self._orphans: list[Job] = []

    @property
    def unopened(self) -> int:
        return len(self._unopened)

    @property
    def unfinished(self) -> Iterable[Job]:
        return [*self._unopened, *{frame.job: None for frame, _ in self._open.values()}]

    def jobs_for(self, arrivals: Sequence[Job], now: Conditions) -> list[Job]:
        """Oldest first. A long backlog is opened a little at a time."""
        for part, (_, view) in self._open.items():
            part.heads = now.tasks.get(view.task, part.heads)
        jobs, self._orphans = self._orphans, []
        for frame in sorted(arrivals, key=lambda job: (job.seen_at, job.order)):
            frame.late |= len(jobs) >= _MOST_WAITING_JOBS
            if frame.is_backlog or frame.late:
                self._unopened.append(frame)
            else:
                jobs += self._open_frame(frame, now)
        while self._unopened and len(self._open) < _MOST_WAITING_JOBS:
            skips = now.watching[self._unopened[0].source_name].skip_unchanged
            if skips and (self._open or self._finished) and time.monotonic() > now.compare_until:
                break
            jobs += self._open_frame(self._unopened.popleft(), now)
        for frame in self._unopened:
            frame.late = True
        return jobs

    def finish(self, results: Iterable[tuple[Job, Result]]) -> list[Frame]:
        """The frames that are whole now."""
        for job, result in results:
            self._settle(job, result)
            if job in self._looks:
                standing, look = self._looks.pop(job)
                followers, look.followers = look.followers, []
                if result.error:
                    self._orphans += followers
                    standing.look = None if standing.look is look else standing.look
                    continue
                look.result = result
                for follower in followers:
                    self._repeat(follower, result)
        for part, (frame, _) in self._open.items():
            part.late = frame.job.late = True
        finished, self._finished = self._finished, []
        return finished

    def _open_frame(self, job: Job, now: Conditions) -> list[Job]:
        watching = now.watching[job.source_name]
        views, frame = watching.views, Frame(job, watching.skip_unchanged)
        cuts = None
        if not (watching.regions or frame.skips):
            frame.parts = [job]
        elif job.error:
            frame.parts = [replace(job) for _ in views]
        else:
            cuts = Cuts(job, [view.box for view in views], now.side, self.cutter)
            frame.parts = [
                job.with_pixels(partial(cuts.picture, place), cuts.header(place))
                for place in range(len(views))
            ]
        for part, view in zip(frame.parts, views, strict=True):
            part.heads, part.region = now.tasks[view.task], view.key.region
            self._open[part] = frame, view
        if not (cuts and frame.skips):
            return frame.parts
        has_time = job.is_backlog or job.late or time.monotonic() < now.compare_until
        jobs = [
            part for part in frame.parts if not (has_time and self._repeats(part, watching, now))
        ]
        if not jobs:
            self.cutter.drop(cuts)
        return jobs

    def _repeats(self, part: Job, watching: Watching, now: Conditions) -> bool:
        frame, view = self._open[part]
        try:
            cells = cells_of(part.picture(now.side))
        except ImageError as error:
            for each in frame.parts:
                each.error = error.with_traceback(None)
            return False
        key = (view.key, view.box)
        if (standing := self._standing.get(key)) is None:
            standing = self._standing[key] = Standing(watching.confirm, watching.refresh_s)
        last = standing.look.result if standing.look else None
        is_weak = last is not None and now.can_do_better(part.heads, last)
        repeats = standing.may_repeat(
            cells, part.heads, part.seen_at, now.is_pending(view.key), is_weak
        )
        assert standing.look
        if not repeats:
            self._looks[part] = standing, standing.look
        elif standing.look.result:
            self._repeat(part, standing.look.result)
        else:
            standing.look.followers.append(part)
        return repeats

    def _repeat(self, part: Job, answer: Result) -> None:
        source, late, taken = part.source, part.late, part.header.taken
        self._settle(
            part, replace(answer, source=source, late=late, taken=taken, seen_by=(), reused=True)
        )

    def _settle(self, part: Job, result: Result) -> None:
        frame, _ = self._open.pop(part)
        if frame.skips and not result.reused:
            result = replace(result, reused=False)
        frame.results[part] = result
        frame.job.error = frame.job.error or part.error
        if len(frame.results) == len(frame.parts):
            self._finished.append(frame)
