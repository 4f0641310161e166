"""A period, as a fixed list of stages: frames in, and out come results, states and events.

Each stage takes what the ones before it gave, and none reaches back. What an early stage must know
of a late one comes to it in the next period, as :class:`Hints`.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from amr2_edge.clock import Clock
from amr2_edge.config import EdgeConfig
from amr2_edge.execution.runner import Runner
from amr2_edge.records.alert import AlertSettings
from amr2_edge.records.cause import Cause
from amr2_edge.records.event import SensorState, Storage
from amr2_edge.records.finished import FinishedPeriod, Pairs
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.records.report import Report
from amr2_edge.records.stamp import iso_time
from amr2_edge.records.track_record import TrackRecord
from amr2_edge.sensors.outages import Outages
from amr2_edge.sensors.snapshot import CameraState, Snapshot
from amr2_edge.service.recorder import Recorder
from amr2_edge.service.stages.answering import Answered, Answering, Hints
from amr2_edge.service.stages.intake import Intake, SourcesNow, why_it_skips
from amr2_edge.service.stages.questions import Questions
from amr2_edge.service.stages.sensing import Sensing
from amr2_edge.sources.base import Source
from amr2_edge.store.period import Period
from amr2_edge.store.writer import AllStates, Entry
from amr2_edge.vision.camera_health import CameraHealth
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import BusyError
from amr2_shared.memory import give_back_free_memory

__all__ = ["Pipeline", "Questions"]


class Pipeline:
    """It labels nothing until it is given its questions by :meth:`take_up`."""

    def __init__(
        self,
        config: EdgeConfig,
        sources: Mapping[str, Source],
        *,
        clock: Clock | None = None,
        worker: Worker | None = None,
    ) -> None:
        self._config, self._clock = config, clock or Clock()
        self.snapshot = Snapshot()
        """The newest. Any thread may read it."""
        self.questions = self._in_flight = Questions({}, {})
        self.newest: dict[str, Frame] = {}
        """Each source's newest frame, by its id. It is kept only if nothing else observes."""
        self.observe: Callable[[FinishedPeriod], None] = lambda done: self.newest.update(
            done.newest
        )
        self.to_review: Callable[[], Counter[ViewId]] = Counter
        self.track_records: Callable[[], Mapping[ViewId, TrackRecord]] = dict
        self.storage: Callable[[], Storage] = lambda: Storage.OK
        self._intake = Intake(sources, config.period, self._clock.now)
        self._answering = Answering(config.period, self._clock.now)
        self.camera_health = CameraHealth(config.state_dir, worker or Worker(self._clock.now))
        self._outages = Outages()
        self.sensing = Sensing(config.state_dir, config.period, self._clock)
        self._hints, self._backlog = Hints(), 0
        self._published: object = None

    def run(
        self, runner: Runner, recorder: Recorder, closed_at: float, on_progress: Callable[[], None]
    ) -> None:
        """One period. Its batch closed at ``closed_at``, on the monotonic clock."""
        watching, frames = self.questions.watching, self._answering.frames
        self.sensing.times.tick()
        if self.carry_states_over(runner.labels):
            recorder.store_all_states()
        takes_files = self.sensing.stored.is_recalled and not recorder.is_full
        arrivals = self._intake.take(watching, frames.behind, takes_files)
        held_back = sum(self._intake.look(watching).behind.values())
        answered = self._answering.answer(
            arrivals.jobs, self._in_flight, self._hints, runner, closed_at, held_back, on_progress
        )
        answered_at = self._clock.now()
        self._conclude(answered, arrivals.unasked, recorder)
        recorder.save_if_due(closed_at)
        if not recorder.holds_visits:
            self.sensing.visits.forget_the_stored()
        frames.cutter.clear()
        if answered.report.finished:
            give_back_free_memory()
            runner.note_work_after(self._clock.now() - answered_at)

    def run_extra(
        self, runner: Runner, recorder: Recorder, job: Job | None = None, seconds: float = 0.0
    ) -> list[Result]:
        """The same stages out of turn, for a frame that is asked for or a source that is paused."""
        wall_time = self.sensing.times.tick()
        report, whole = Report(self._config.period), []
        if job:
            if job.source_name not in self._in_flight.watching:
                raise BusyError(f"source {job.source_name} is starting; try again", 1.0)
            report, frame = self._answering.answer_now(job, self._in_flight, runner, seconds)
            whole.append(frame)
        unfinished = [*self._answering.frames.unfinished]
        answered = Answered(report, whole, unfinished, self._backlog, None)
        pairs = self._conclude(answered, {}, recorder, is_extra=True)
        recorder.save()
        return [replace(r, time=iso_time(wall_time), period=recorder.last_period) for _, r in pairs]

    def _conclude(
        self,
        answered: Answered,
        unasked: Mapping[str, Frame],
        recorder: Recorder,
        is_extra: bool = False,
    ) -> Pairs:
        """The stages from the results on."""
        watching, stored = self.questions.watching, self.sensing.stored
        sources, now = self._intake.look(watching), self._clock.now()
        lost = self._outages.lasting(sources.away, watching, now)
        judged = self.camera_health.judge(answered.frames, watching, lost, now)
        accepted = (self._intake.accept_asked if is_extra else self._intake.accept)(judged.frames)
        sensed = self.sensing.sense(
            accepted.pairs, lost, answered.unfinished, sources, watching, self._in_flight.watching
        )
        self._hints, self._backlog = Hints(sensed.pending, judged.sight), answered.backlog

        self.publish(is_news=True)  # whoever acts on an event must find its state there already
        wall_time, report = self.sensing.times.wall_time, answered.report
        self.observe(
            FinishedPeriod(
                *(wall_time, report, sensed.pairs, sensed.changes, sensed.foreseen),
                newest={**unasked, **accepted.newest},
                states=stored.states.at(accepted.newest, watching.values()),
                is_extra=is_extra,
            )
        )
        if sensed.pairs or sensed.changes or (report.finished and report.carried):
            results = [result for _, result in sensed.pairs]
            period = Period.of(report, results, self._config.policy, wall_time, answered.backlog)
            period.backlog_s = answered.backlog_s
            recorder.hold(
                Entry(period, results, accepted.receipts),
                [job for job, _ in sensed.pairs],
                accepted.files,
                sensed.changes,
                stored.new_notes(watching),
                cameras={name for name, each in self._in_flight.watching.items() if each.is_live},
                visits=sensed.visits,
            )
        return sensed.pairs

    def take_up(
        self,
        questions: Questions,
        leaving: Iterable[Source] = (),
        alerts: Iterable[AlertSettings] = (),
        labels: Sequence[str] = (),
    ) -> None:
        """Between periods. The frames that ``leaving`` sources have ready are still labelled.

        ``labels`` are the models' own, which are the states of a view without a task.
        """
        paused = {name for name, each in questions.watching.items() if each.is_paused}
        at_work = {name: own for name, own in self.questions.watching.items() if name not in paused}
        self._intake.see_off(leaving, at_work)
        self._in_flight = self._in_flight.followed_by(questions, self.sources_with_frames())
        self._answering.frames.keep_only(questions.watching.values())
        self.camera_health.watch(questions.watching)
        self.sensing.times.take_up(alerts, *questions, labels)
        self.questions, self._published = questions, None

    def carry_states_over(self, labels: Collection[str]) -> bool:
        """To the questions that are asked now. Returns whether they must all be stored again."""
        self.recall_states()
        return self.sensing.stored.follow(*self.questions, labels)

    def recall_states(self) -> None:
        self.sensing.stored.recall()

    def all_states(self) -> AllStates:
        return self.sensing.stored.all(self.questions.watching)

    def sources_with_frames(self) -> set[str]:
        """The names of those that have given frames which are not labelled yet."""
        unfinished = (*self._intake.last_frames, *self._answering.frames.unfinished)
        return {job.source_name for job in unfinished}

    def publish(self, is_news: bool = False) -> None:
        """A new snapshot, if there ``is_news`` or if something outside the stages has changed."""
        watching, tasks = self.questions
        sources, to_review, storage = self._intake.look(watching), self.to_review(), self.storage()
        cameras = {each.source_id: self._camera(each, sources) for each in watching.values()}
        records = self.track_records()
        outside = sources.away, sources.dead, cameras, to_review, storage, records
        if outside == self._published and not is_news:
            return
        states = [
            self.sensing.stored.describe(
                view,
                tasks.get(view.task),
                sources.away.get(name),
                is_alive=name not in sources.dead and not each.waits_because,
                source_cause=cameras[each.source_id].cause,
                to_review=to_review[view.id],
                track_record=records.get(view.id),
                storage=storage,
                commands=("ask", "pause") if each.is_live else ("pause",),
            )
            for name, each in watching.items()
            for view in each.views
        ]
        self._published, problems = outside, self.sensing.times.watches.problems
        self.snapshot = Snapshot(tuple(states), watching, cameras, problems, self._backlog)

    def _camera(self, watching: Watching, sources: SourcesNow) -> CameraState:
        health, name = self.camera_health, watching.source_name
        moved = Cause.MOVED if health.shift_of(watching) else None
        problem = (
            why_it_skips(watching) if name in sources.skipping else health.problem_of(watching)
        )
        if watching.is_paused:
            return CameraState(Cause.PAUSED)
        cause = sources.away.get(name) or health.cause_of(watching) or moved
        note = self._answering.frames.misfits.get(name)
        return CameraState(cause, watching.waits_because or problem, note)

    # On any thread

    @property
    def backlog(self) -> int:
        return self.snapshot.backlog

    def subjects(self) -> list[SensorState]:
        return list(self.snapshot.states)

    def side_needed(self, source_name: str, size: tuple[int, int]) -> int:
        watching = self.questions.watching.get(source_name)
        return (
            self._answering.side_needed(watching, self.questions, size) if watching else min(size)
        )
