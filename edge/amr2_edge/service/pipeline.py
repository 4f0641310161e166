"""One period's work: frames in, and out come results, receipts and events to store together."""

import logging
import math
import uuid
import weakref
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.clock import Clock
from amr2_edge.config import EdgeConfig
from amr2_edge.execution.backlog import Backlog
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.advice import rated
from amr2_edge.lanes.lane import Lane
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.records.cause import Cause
from amr2_edge.records.event import Change, SensorState, State, TaskName, state_for
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import Report
from amr2_edge.sensors.open_visits import Visits
from amr2_edge.sensors.outages import Outages, cause_of
from amr2_edge.sensors.states import States
from amr2_edge.sensors.stored_states import StoredStates
from amr2_edge.sensors.timekeeper import Sightings, Timekeeper
from amr2_edge.service.recorder import Recorder
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.sources.base import Source
from amr2_edge.store.period import Period
from amr2_edge.store.writer import AllStates, Entry
from amr2_edge.vision.camera_health import CameraHealth
from amr2_edge.vision.frames import Conditions, Frames, OpenFrame
from amr2_edge.vision.regions import frame_side
from amr2_edge.vision.watching import Watching
from amr2_shared.memory import give_back_free_memory

log = logging.getLogger(__name__)
_SHARE_FOR_COMPARING = 0.5
_SHARE_THAT_LEAVES_TIME = 0.6
_LEAST_FRAME_SIDE = 360  # enough to draw regions on
_SIDE_FOR_A_TASK, _SIDE_FOR_A_CROP = 0.92, 1.05  # of a model's input
_PERIODS_THAT_A_SKIP_SHOWS = 20
Pairs = list[tuple[Job, Result]]


class Questions(NamedTuple):
    """What is asked of each source's frames."""

    watching: Mapping[str, Watching]
    tasks: Mapping[TaskId | None, Heads | None]


def region_side(lanes: Iterable[Lane], tasks: Collection[TaskId | None]) -> int:
    """The shorter side to which regions are cut, for these lanes and a set-up with these tasks."""
    share = _SIDE_FOR_A_CROP if None in tasks else _SIDE_FOR_A_TASK
    return math.ceil(share * max(model.input_size for lane in lanes for model in lane.models))


class Pipeline:
    def __init__(
        self,
        config: EdgeConfig,
        sources: Mapping[str, Source],
        *,
        gallery: Gallery | None = None,
        clock: Clock | None = None,
    ) -> None:
        """It labels nothing until it is given its questions by :meth:`take_up`."""
        self.questions = Questions({}, {})
        self.gallery = gallery or Gallery(config)
        self.camera_health, self.reviewer = (
            CameraHealth(config.state_dir),
            Reviewer(config.state_dir),
        )
        self._outages, self._lost = Outages(), dict[str, Cause]()
        self._config, self._sources, self._clock = config, sources, clock or Clock()
        self._frames, self._backlog = Frames(self._clock.now), Backlog(config.period)
        self.times = Timekeeper(config.state_dir, config.period, self._clock)
        self._states = StoredStates(config.state_dir, self.gallery.of_states, self.times)
        self.visits = Visits(config.state_dir, config.period, self._clock)
        self._in_flight = Questions({}, {})  # also those of a source that has left, or waits
        self._left: weakref.WeakSet[Source] = weakref.WeakSet()
        self._last_frames: list[Job] = []
        self._skipped_at: dict[str, float] = {}
        self._carried = 0
        self._has_spare_time = True
        self._side = _LEAST_FRAME_SIDE

    # On any thread

    @property
    def backlog(self) -> int:
        """How many images and regions the last period carried over."""
        return self._carried

    def subjects(self) -> list[SensorState]:
        (watching, tasks), found = self.questions, []
        states, to_review = self._states.states or States({}, {}), self.reviewer.counts()
        for name, each in watching.items():
            source, trouble = self._sources.get(name), self.trouble_of(each)
            is_alive = source is not None and source.is_alive and not each.waits_because
            for view in each.views:
                heads, state = tasks.get(view.task), states.current.get(view.id, State()).label
                subject = SensorState(
                    *(view.key, tuple(map(state_for, heads.classes)) if heads else None, is_alive),
                    *(state, self.gallery.of_states.get(view.id, b"")),
                    id=view.id,
                    task=TaskName(heads.name, heads.lineage, heads.class_ids) if heads else None,
                    cause=states.causes.get(view.id) or cause_of(each, source),
                    source_cause=trouble,
                    to_review=to_review[view.id],
                    since=self.times.since(view.id, state),
                    alerts=self.times.alerts_of(view.id),
                )
                found.append(subject)
        return found

    def trouble_of(self, watching: Watching) -> Cause | None:
        """What keeps a camera from seeing as it should."""
        outage = cause_of(watching, self._sources.get(watching.source_name))
        moved = Cause.MOVED if self.camera_health.shift_of(watching) else None
        return outage or self.camera_health.cause_of(watching) or moved

    def problem_of(self, source_name: str) -> str | None:
        """Why some or all of a source's frames are not labelled, or tell nothing."""
        watching = self.questions.watching.get(source_name)
        if watching is None or watching.waits_because:
            return watching.waits_because if watching else None
        if not self._has_skipped_lately(source_name):
            return self.camera_health.problem_of(watching)
        return (
            f"its {len(watching.views)} regions take longer than a period, so some frames are "
            "skipped; raise interval and period, set skip_unchanged, or use fewer regions"
        )

    def side_needed(self, source_name: str, size: tuple[int, int]) -> int:
        if (watching := self.questions.watching.get(source_name)) is None:
            return min(size)
        boxes = [view.box for view in watching.views]
        return max(frame_side(boxes, self._side, size), _LEAST_FRAME_SIDE)

    # On the loop's thread

    def take_up(self, questions: Questions, leaving: Iterable[Source] = ()) -> None:
        """Between periods. The frames that ``leaving`` sources have ready are still labelled."""
        for source in leaving:
            self._last_frames += self._take(source)
            self._left.add(source)
        busy = {job.source_name for job in self._unfinished}
        watching = {name: w for name, w in self._in_flight.watching.items() if name in busy}
        watching |= {name: w for name, w in questions.watching.items() if not w.waits_because}
        wanted = {view.task for each in watching.values() for view in each.views}
        tasks = {**self._in_flight.tasks, **questions.tasks}
        self._in_flight = Questions(watching, {t: own for t, own in tasks.items() if t in wanted})
        self._frames.keep_only(questions.watching.values())
        self.gallery.keep_only([each.source_id for each in questions.watching.values()])
        self.camera_health.watch(questions.watching)
        self.reviewer.watch(list(questions.watching.values()), questions.tasks)
        self.questions = questions

    def has_frames_of(self, source_name: str) -> bool:
        return any(job.source_name == source_name for job in self._unfinished)

    def recall_states(self) -> None:
        self._states.recall()

    def carry_states_over(self, labels: Collection[str]) -> bool:
        """To the questions that are asked now. Returns whether they must all be stored again."""
        self.recall_states()
        return self._states.follow(*self.questions, labels)

    def time_states(self) -> None:
        """At the start, so that the first idle period has nothing to store."""
        if states := self._states.states:
            self.times.cover(states.current)

    def all_states(self) -> AllStates | None:
        return self._states.all(self.questions.watching)

    def run(
        self,
        runner: Runner,
        recorder: Recorder,
        closed_at: float,
        on_progress: Callable[[], None],
        on_labelled: Callable[[Report, Pairs], None] = lambda *_: None,
    ) -> None:
        """``on_labelled`` is called before any file is removed."""
        wall_time = self.times.tick()
        if self.carry_states_over(runner.labels):
            recorder.store_all_states()
        jobs = self._frames.jobs_for(self._arrivals(), self._conditions(runner, closed_at))
        new = self._backlog.with_the_begun(self._backlog.add(jobs), self._frames.must_be_finished)
        report = self._backlog.run_period(runner, new, closed_at, self._held_back, on_progress)
        self._has_spare_time = report.makespan_s < _SHARE_THAT_LEAVES_TIME * self._config.period
        finished = self._frames.finish(report.finished)
        changes = self._mind_the_cameras(finished)
        images, pairs = self._to_store(finished)
        pairs = self.visits.add(pairs, self._in_flight.watching)
        self.reviewer.offer(pairs, self.questions.watching, wall_time)
        self._carried = len(self._backlog.jobs) + self._held_back
        on_labelled(report, pairs)
        changes = self._with_alerts(changes + self._observe(pairs), pairs)
        foreseen = self._states.states.foreseen if self._states.states else []
        self.gallery.saver.offer_events([*changes, *foreseen], self.gallery.of_states)
        if pairs or changes or (report.finished and self._backlog.jobs):
            results = [result for _, result in pairs]
            receipts = [self._sources[job.source_name].receipt(job, r) for job, r in images]
            period = Period.of(report, results, self._config.policy, wall_time, self.backlog)
            period.backlog_s = self._backlog.seconds_left(self._held_back)
            entry = Entry(period, results, list(filter(None, receipts)))
            notes = self._states.new_notes(self.questions.watching)
            is_live = all(frame.is_live for frame in finished)
            recorder.hold(
                entry,
                [job for job, _ in pairs],
                images,
                changes,
                notes,
                is_live=is_live,
                visits=self.visits.take_updates(),
            )
        recorder.save_if_due(closed_at)
        if not recorder.holds_visits:
            self.visits.forget_the_stored()
        self._frames.cutter.clear()
        if report.finished:
            give_back_free_memory()

    @property
    def _unfinished(self) -> list[Job]:
        return [*self._last_frames, *self._frames.unfinished]

    @property
    def _staying(self) -> list[Source]:
        return [source for source in self._sources.values() if source not in self._left]

    @property
    def _held_back(self) -> int:
        return self._frames.unopened + sum(source.overdue for source in self._staying)

    def _arrivals(self) -> list[Job]:
        arrivals = self._last_frames + [job for each in self._staying for job in self._take(each)]
        self._last_frames, skipped = [], set(self._frames.too_many(arrivals))
        for job in skipped:
            is_news = not self._has_skipped_lately(job.source_name)
            self._skipped_at[job.source_name] = self._clock.now()
            self._sources[job.source_name].on_skipped(job)
            if is_news and (problem := self.problem_of(job.source_name)):
                log.warning("source %s: %s", job.source_name, problem)
        return [job for job in arrivals if job not in skipped]

    def _take(self, source: Source) -> list[Job]:
        """A source that waits keeps its files. A camera's frames are shown, and then let go."""
        watching = self.questions.watching.get(source.name)
        if watching is None:
            return []
        if not watching.waits_because:
            return source.take()
        for job in source.take() if watching.is_live else ():
            self.gallery.note_frame(watching.source_id, job.frame)
            source.on_skipped(job)
        return []

    def _has_skipped_lately(self, source_name: str) -> bool:
        since_s = self._clock.now() - self._skipped_at.get(source_name, -math.inf)
        return since_s < _PERIODS_THAT_A_SKIP_SHOWS * self._config.period

    def _mind_the_cameras(self, finished: Sequence[OpenFrame]) -> list[Change]:
        """Mark the results of frames that tell nothing, and end the states of a dead camera."""
        watching, now, states = self.questions.watching, self._clock.now(), self._states.states
        before, self._lost = self._lost, self._outages.lasting(watching, self._sources, now)
        changed = self.camera_health.judge(finished, watching, now)
        changed |= {watching[n].source_id for n in before.keys() ^ self._lost if n in watching}
        self._frames.look_again(changed)
        for frame in finished:
            if cause := self._lost.get(frame.job.source_name):
                frame.results = {job: replace(result, cause=cause) for job, result in frame.pairs}
        if states is None:
            return []
        return [c for name, cause in self._lost.items() for c in states.lose(watching[name], cause)]

    def _to_store(self, frames: Iterable[OpenFrame]) -> tuple[Pairs, Pairs]:
        """Each frame's own job with its verdict, and the job and result of each of its views."""
        images: Pairs = []
        pairs: Pairs = []
        newest: dict[str, Job] = {}
        for frame in frames:
            source, verdict = self._sources[frame.job.source_name], frame.verdict
            if verdict.error and source.withholds(frame.job):
                continue
            if not verdict.error and source not in self._left:
                newest[frame.parts[0].view_id.source] = frame.job
            if kept := [
                (job, replace(r, id=uuid.uuid4().hex))
                for job, r in frame.pairs
                if not (frame.is_live and r.reused)
            ]:
                pairs += kept
                images.append((frame.job, verdict))
            else:
                source.on_stored(frame.job, verdict)
        for source_id, job in newest.items():
            self.gallery.note_frame(source_id, job.frame)
        return images, pairs

    def _observe(self, pairs: Pairs) -> list[Change]:
        if (states := self._states.states) is None:
            return []
        behind = [source.name for source in self._staying if source.overdue]
        watching, unfinished = self.questions.watching, self._frames.unfinished
        alone = [(job, result) for job, result in pairs if not result.visit]
        busy = [source.name for source in self._staying if source.has_more]
        ended = [states.conclude(*each) for each in self.visits.end(watching, unfinished, busy)]
        return ended + states.observe(alone, watching, unfinished, behind)

    def _with_alerts(self, changes: list[Change], pairs: Pairs) -> list[Change]:
        if (states := self._states.states) is None:
            return changes
        watching, sources = self.questions.watching, self._sources
        away = [name for name, each in watching.items() if cause_of(each, sources.get(name))]
        behind = {job.source_name for job in self._unfinished}
        behind |= {source.name for source in self._staying if source.overdue}
        busy = {each.source_id for name, each in watching.items() if name in behind}
        seen = Sightings(
            {job.view_id for job, result in pairs if not result.error},
            away,
            [source.name for source in self._staying if source.has_more],
            lambda view: view.source in busy or states.is_pending(view),
        )
        return self.times.follow(changes, states.current, seen)

    def _conditions(self, runner: Runner, closed_at: float) -> Conditions:
        lanes = [lane for lane in runner.lanes if not lane.health.is_down]
        self._side = side = region_side(lanes, self._in_flight.tasks)

        def can_do_better(heads: Heads | None, result: Result) -> bool:
            worth = {m.name: m.accuracy for lane in lanes for m in rated(lane, heads)}
            return self._has_spare_time and worth.get(str(result.model), 1.0) < max(worth.values())

        def is_pending(view: ViewId) -> bool:
            return self._states.states is not None and self._states.states.is_pending(view)

        until = closed_at + _SHARE_FOR_COMPARING * self._config.period
        return Conditions(*self._in_flight, side, until, is_pending, can_do_better)
