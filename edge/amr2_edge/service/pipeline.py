"""One period's work: frames in, and out come results, receipts and events to store together."""

import contextlib
import math
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from amr2_edge.config import EdgeConfig
from amr2_edge.execution.backlog import Backlog
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.advice import rated
from amr2_edge.records.event import Change, Key, State, Subject
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job, Result
from amr2_edge.scenes.frames import Conditions, Frames
from amr2_edge.scenes.regions import frame_side
from amr2_edge.scenes.states import States
from amr2_edge.scenes.watching import Watching
from amr2_edge.service.recorder import Recorder
from amr2_edge.sources.base import Source
from amr2_edge.store.period import Period
from amr2_edge.store.reader import Reader
from amr2_edge.store.writer import Entry
from amr2_shared.errors import ImageError, StoreError
from amr2_shared.memory import give_back_free_memory

_HELD = "results that wait to count for a state"
_SHARE_FOR_COMPARING = 0.5
_SHARE_THAT_LEAVES_TIME = 0.6
_LEAST_FRAME_SIDE = 360  # enough to draw regions on
_SIDE_FOR_A_TASK, _SIDE_FOR_A_CROP = 0.92, 1.05  # of a model's input


class Pipeline:
    def __init__(self, config: EdgeConfig, sources: Mapping[str, Source]) -> None:
        self.watching: Mapping[str, Watching] = {
            source.title: source.watching(config.task) for source in config.sources
        }
        self.tasks: Mapping[Path | None, Heads | None] = {}
        self.latest: dict[str, Job] = {}
        """Each source's newest frame, in memory."""
        self._config, self._sources = config, sources
        self._frames, self._backlog = Frames(), Backlog(config.period)
        self._states: States | None = None
        self._held = "{}"  # as last stored
        self._has_spare_time = True
        self._side = _LEAST_FRAME_SIDE
        for name, source in sources.items():
            source.side_needed = partial(self._side_needed, name)

    @property
    def backlog(self) -> int:
        return len(self._backlog.jobs) + self._held_back

    def subjects(self) -> list[Subject]:
        """For any thread."""
        states, tasks, found = self._states or States({}, {}), self.tasks, []
        for name, watching in self.watching.items():
            for key, _, task in watching.views:
                classes = heads.classes if (heads := tasks.get(task)) else None
                state, picture = (
                    states.current.get(key, State()).label,
                    states.pictures.get(key, b""),
                )
                found.append(Subject(key, classes, self._sources[name].is_alive, state, picture))
        return found

    def recall_states(self) -> None:
        """Until the stored ones can be read, none is tracked, for it would seem to be the first."""
        if self._states is None:
            with (
                contextlib.suppress(StoreError),
                contextlib.closing(Reader(self._config.state_dir)) as reader,
            ):
                self._held = reader.note(_HELD, self._held)
                self._states = States(reader.states(), reader.state_pictures(), self._held)

    def run(
        self, runner: Runner, recorder: Recorder, closed_at: float, on_progress: Callable[[], None]
    ) -> None:
        wall_time = time.time()
        self.recall_states()
        arrivals = [job for source in self._sources.values() for job in source.take()]
        new = self._backlog.add(
            self._frames.jobs_for(arrivals, self._conditions(runner, closed_at))
        )
        report = self._backlog.run_period(runner, new, closed_at, self._held_back, on_progress)
        self._has_spare_time = report.makespan_s < _SHARE_THAT_LEAVES_TIME * self._config.period
        images, pairs = [], []
        newest: dict[str, Job | None] = {}
        for frame in self._frames.finish(report.finished):
            source, verdict = self._sources[frame.job.source_name], frame.verdict
            if verdict.error and source.withholds(frame.job):
                continue
            newest[source.name] = newest.get(source.name) if verdict.error else frame.job
            is_live = self.watching[source.name].is_live
            if kept := [
                (job, replace(r, id=uuid.uuid4().hex))
                for job, r in frame.pairs
                if not (is_live and r.reused)
            ]:
                pairs += kept
                images.append((frame.job, verdict))
            else:
                source.on_stored(frame.job, verdict)
        for job in filter(None, newest.values()):
            self._remember(job)
        changes = self._observe(pairs)
        if pairs or changes:
            results = [result for _, result in pairs]
            receipts = [self._sources[job.source_name].receipt(job, r) for job, r in images]
            period = Period.of(report, results, self._config.policy, wall_time, self.backlog)
            period.backlog_s = self._backlog.seconds_left(self._held_back)
            entry = Entry(period, results, list(filter(None, receipts)))
            held = self._states.held(self.watching) if self._states else self._held
            notes, self._held = {_HELD: held} if held != self._held else {}, held
            recorder.hold(entry, [job for job, _ in pairs], images, changes, notes)
        recorder.save()
        self._frames.cutter.clear()
        if report.finished:
            give_back_free_memory()

    @property
    def _held_back(self) -> int:
        return self._frames.unopened + sum(source.overdue for source in self._sources.values())

    def _remember(self, frame: Job) -> None:
        """Its file may be about to go. A backlog's frame is older than any that has come since."""
        known = self.latest.get(frame.source_name)
        if self._config.web.enabled and not (frame.is_backlog and known and not known.is_backlog):
            with contextlib.suppress(ImageError):
                held = frame if frame.pixels else replace(frame, read=partial(bytes, frame.read()))
                self.latest[frame.source_name] = held

    def _side_needed(self, source_name: str, size: tuple[int, int]) -> int:
        boxes = [view.box for view in self.watching[source_name].views]
        return max(frame_side(boxes, self._side, size), _LEAST_FRAME_SIDE)

    def _observe(self, pairs: list[tuple[Job, Result]]) -> list[Change]:
        if self._states is None:
            return []
        behind = [name for name, source in self._sources.items() if source.overdue]
        return self._states.observe(pairs, self.watching, self._frames.unfinished, behind)

    def _conditions(self, runner: Runner, closed_at: float) -> Conditions:
        lanes = [lane for lane in runner.lanes if not lane.health.is_down]
        in_use = {view.task for watching in self.watching.values() for view in watching.views}
        share = _SIDE_FOR_A_CROP if None in in_use else _SIDE_FOR_A_TASK
        self._side = side = math.ceil(
            share * max(model.input_size for lane in lanes for model in lane.models)
        )

        def can_do_better(heads: Heads | None, result: Result) -> bool:
            worth = {m.name: m.accuracy for lane in lanes for m in rated(lane, heads)}
            return self._has_spare_time and worth.get(str(result.model), 1.0) < max(worth.values())

        def is_pending(key: Key) -> bool:
            return self._states is not None and self._states.is_pending(key)

        until = closed_at + _SHARE_FOR_COMPARING * self._config.period
        return Conditions(self.watching, self.tasks, side, until, is_pending, can_do_better)
