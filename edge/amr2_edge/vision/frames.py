"""From frames to the jobs that a model must see, and from their results back to whole frames.

A frame is finished only when every region has its result, however many periods that takes. They are
then stored together, so a crash leaves an image with all of its results or with none.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.sureness import doubt_about, is_sure
from amr2_edge.records.view import WHOLE, Box, View
from amr2_edge.vision.answer_cache import CachedAnswer, Look
from amr2_edge.vision.change import cells_of
from amr2_edge.vision.fog import levels_taught
from amr2_edge.vision.regions import Cuts, Cutter, closest_looks
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import ImageError
from amr2_shared.sizes import shorter_side_for

_MOST_WAITING_JOBS = 10_000


@dataclass(frozen=True)
class Conditions:
    """As they are in one period."""

    watching: Mapping[str, Watching]
    tasks: Mapping[TaskId | None, Heads | None]
    side: int
    """The shorter side that the largest model needs."""
    compare_until: float
    """On the monotonic clock. Comparing frames must leave time to label them."""
    is_pending: Callable[[ViewId], bool] = lambda _: False
    can_do_better: Callable[[Heads | None, Result], bool] = lambda *_: False
    sight: Mapping[str, Hashable] = field(default_factory=dict)
    """By the source's id. An answer is repeated only for as long as this stays the same."""


@dataclass(eq=False)
class OpenFrame:
    """A frame's own job, and one for each of its regions. With no regions, they may be the same."""

    job: Job
    skips: bool
    parts: list[Job] = field(default_factory=list)
    results: dict[Job, Result] = field(default_factory=dict)
    is_live: bool = False

    @property
    def pairs(self) -> list[tuple[Job, Result]]:
        return [(part, self.results[part]) for part in self.parts]

    @property
    def verdict(self) -> Result:
        """A result that stands for the whole image: an error, if there is one."""
        results = self.results.values()
        return next((result for result in results if result.error), next(iter(results)))


def cut(
    job: Job,
    watching: Watching,
    tasks: Mapping[TaskId | None, Heads | None],
    side: int,
    cutter: Cutter,
) -> tuple[list[Job], Cuts | None]:
    """A job for each view of a frame, and what holds their pictures. Every command cuts here."""
    views, parts, cuts = watching.views, [job], None
    if len(views) == 1 and not (watching.is_live or job.error) and (heads := tasks[views[0].task]):
        is_a_crop = heads.framing.is_cut_already(job.header.upright_size, views[0].box)
        views = [replace(views[0], box=WHOLE)] if is_a_crop else views
    has_a_box = views[0].box != WHOLE
    taught = levels_taught(tasks[view.task] for view in views if watching.is_fixed or has_a_box)
    is_cut = watching.has_regions or watching.skip_unchanged or has_a_box or taught
    if is_cut and job.error:
        parts = [replace(job) for _ in views]
    elif is_cut:
        boxes, closest = [view.box for view in views], closest_looks(views, tasks)
        cuts = Cuts(job, boxes, side, cutter, taught=taught, closest=closest)
        parts = [
            job.with_pixels(partial(cuts.picture, place), cuts.header(place))
            for place in range(len(views))
        ]
    for part, view in zip(parts, views, strict=True):
        part.heads, part.region, part.view = tasks[view.task], view.key.region or job.region, view
        part.keeps_features = watching.keeps_learning
    return parts, cuts


def misfit_of(part: Job) -> str | None:
    """A warning, if this part of a frame is plainly not what its task was taught on."""
    if part.heads is None or part.error:
        return None
    fault = part.heads.framing.misfit(part.header.upright_size, part.box)
    return fault and f"task {part.heads.name} {fault}"


def misfits_in(parts: Sequence[Job]) -> set[str]:
    """The warnings that hold for most of a task's pictures. One odd photo among many gets none."""
    shown = Counter(part.heads for part in parts)
    found = Counter((part.heads, misfit_of(part)) for part in parts)
    return {line for (heads, line), count in found.items() if line and 2 * count > shown[heads]}


class Frames:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.cutter = Cutter()
        self.misfits: dict[str, str | None] = {}
        """By the source's name, as :func:`misfit_of` says of its newest frame."""
        self._clock = clock
        self._unopened: deque[Job] = deque()  # a backlog's frames
        self._open: dict[Job, tuple[OpenFrame, View]] = {}
        self._looks: dict[Job, tuple[CachedAnswer, Look]] = {}
        self._cache: dict[ViewId, tuple[Box, CachedAnswer]] = {}
        self._sight: Mapping[str, Hashable] = {}
        self._finished: list[OpenFrame] = []
        self._orphans: list[Job] = []

    @property
    def unopened(self) -> int:
        return len(self._unopened)

    @property
    def unfinished(self) -> Iterable[Job]:
        return [*self._unopened, *{frame.job: None for frame, _ in self._open.values()}]

    def keep_only(self, watching: Iterable[Watching]) -> None:
        """Let go of the cached answers of boxes that have moved or gone."""
        boxes = {view.id: view.box for each in watching for view in each.views}
        self._cache = {view: own for view, own in self._cache.items() if boxes.get(view) == own[0]}

    def must_be_finished(self, part: Job) -> bool:
        """Whether it goes before new frames. Otherwise an overload would finish no frame at all."""
        frame, _ = self._open[part]
        return len(frame.parts) > 1 and (frame.is_live or bool(frame.results))

    @property
    def behind(self) -> dict[str, int]:
        """By each camera's name: how many of its frames, beyond one, still have open regions."""
        frames = {id(frame): frame for frame, _ in self._open.values()}.values()
        counts = Counter(f.job.source_name for f in frames if f.is_live and len(f.parts) > 1)
        return {name: count - 1 for name, count in counts.items()}

    def jobs_for(self, arrivals: Sequence[Job], now: Conditions) -> list[Job]:
        """Oldest first. A long backlog is opened a little at a time."""
        if now.sight != self._sight:  # the states no longer follow from the cached answers
            changed = {source for source, _ in now.sight.items() ^ self._sight.items()}
            self._cache = {v: own for v, own in self._cache.items() if v.source not in changed}
            self._sight = now.sight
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
            if skips and (self._open or self._finished) and self._clock() > now.compare_until:
                break
            jobs += self._open_frame(self._unopened.popleft(), now)
        for frame in self._unopened:
            frame.late = True
        return jobs

    def finish(self, results: Iterable[tuple[Job, Result]]) -> list[OpenFrame]:
        """The frames that are whole now."""
        for job, result in results:
            earlier = self._looks[job][1].better_than(job, result) if job in self._looks else None
            if earlier:
                self._repeat(job, earlier)
            else:
                self._settle(job, result)
            if job in self._looks:
                cached, look = self._looks.pop(job)
                followers, look.followers = look.followers, []
                if result.error:
                    self._orphans += followers
                    cached.look = None if cached.look is look else cached.look
                    continue
                look.result = earlier or result
                for follower in followers:
                    self._repeat(follower, look.result)
        for part, (frame, _) in self._open.items():
            part.late = frame.job.late = True
        finished, self._finished = self._finished, []
        return finished

    def _open_frame(self, job: Job, now: Conditions) -> list[Job]:
        watching = now.watching[job.source_name]
        frame = OpenFrame(job, watching.skip_unchanged, is_live=watching.is_live)
        frame.parts, cuts = cut(job, watching, now.tasks, now.side, self.cutter)
        self.misfits[job.source_name] = next(filter(None, map(misfit_of, frame.parts)), None)
        for part, view in zip(frame.parts, watching.views, strict=True):
            self._open[part] = frame, view
        if not (cuts and frame.skips):
            return frame.parts
        has_time = job.is_backlog or job.late or self._clock() < now.compare_until
        jobs = [
            part for part in frame.parts if not (has_time and self._repeats(part, watching, now))
        ]
        if not jobs:
            self.cutter.drop(cuts)
        return jobs

    def _repeats(self, part: Job, watching: Watching, now: Conditions) -> bool:
        frame, view = self._open[part]
        try:
            closest = part.heads.largest_side if part.heads else 0
            side = max(now.side, shorter_side_for(part.header.upright_size, closest))
            cells = cells_of(part.picture(side), is_close=bool(closest))
        except ImageError as error:
            for each in frame.parts:
                each.error = error.with_traceback(None)
            return False
        box, cached = self._cache.get(view.id, (None, None))
        if cached is None or box != view.box:
            cached = CachedAnswer(watching.confirm, watching.refresh_s)
            self._cache[view.id] = view.box, cached
        before, is_pending = cached.look, now.is_pending(view.id)
        last = before.result if before else None
        is_weak = last is not None and now.can_do_better(part.heads, last)
        is_doubtful = last is not None and _is_doubtful(part, last, watching)
        repeats = cached.may_repeat(
            cells, part.heads, part.seen_at, is_pending, is_weak, is_doubtful
        )
        assert cached.look
        if not repeats:
            self._looks[part] = cached, cached.look
            if (
                before
                and last
                and part.heads
                and not (is_pending or doubt_about(part, last, watching.min_confidence))
            ):
                cached.look.follow(before)
        elif cached.look.result:
            self._repeat(part, cached.look.result)
        else:
            cached.look.followers.append(part)
        return repeats

    def _repeat(self, part: Job, answer: Result) -> None:
        repeated = replace(
            answer,
            source=part.source,
            source_name=part.source_name,
            region=part.region,
            late=part.late,
            taken=part.header.taken,
            taken_at=part.taken_at,
            seen_by=(),
            reused=True,
        )
        self._settle(part, repeated)

    def _settle(self, part: Job, result: Result) -> None:
        frame, _ = self._open.pop(part)
        if frame.skips and not result.reused:
            result = replace(result, reused=False)
        frame.results[part] = result
        frame.job.error = frame.job.error or part.error
        if len(frame.results) == len(frame.parts):
            self._finished.append(frame)


def _is_doubtful(job: Job, answer: Result, watching: Watching) -> bool:
    """Without a task, most answers are unsure, and looking again would not change that."""
    return job.heads is not None and (
        not is_sure(job, answer) or bool(doubt_about(job, answer, watching.min_confidence))
    )
