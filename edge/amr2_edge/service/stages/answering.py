"""From frames to their results: regions are cut, the unchanged repeated and the rest scheduled."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

from amr2_edge.execution.backlog import Backlog
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.advice import rated
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import Report
from amr2_edge.service.stages.questions import Questions
from amr2_edge.vision.frames import Conditions, Frames, OpenFrame, cut
from amr2_edge.vision.regions import Cutter, closest_looks, frame_side, region_side
from amr2_edge.vision.watching import Watching

_SHARE_FOR_COMPARING = 0.5
_SHARE_THAT_LEAVES_TIME = 0.6
_LEAST_FRAME_SIDE = 360  # enough to draw regions on


class Hints(NamedTuple):
    """What the period before has left for this one. Both say when an answer may not be repeated."""

    pending: Collection[ViewId] = ()
    """The views whose change of state needs more proof."""
    sight: Mapping[str, Hashable] = {}
    """By the source's id. It is absent at first, and changes whenever sight comes or goes."""


class Answered(NamedTuple):
    report: Report
    frames: list[OpenFrame]
    """Those that are whole now."""
    unfinished: Sequence[Job]
    """The frames that are not."""
    backlog: int
    """How many images and regions are carried over, with those that their sources hold back."""
    backlog_s: float | None


class Answering:
    def __init__(self, period_s: float, clock: Callable[[], float]) -> None:
        self.frames = Frames(clock)
        self._period_s, self._backlog = period_s, Backlog(period_s)
        self._has_spare_time, self._side = True, _LEAST_FRAME_SIDE

    def side_needed(self, watching: Watching, questions: Questions, size: tuple[int, int]) -> int:
        """The shorter side to which a frame may be scaled down. For any thread."""
        boxes = [view.box for view in watching.views]
        closest = closest_looks(watching.views, questions.tasks)
        return max(frame_side(boxes, self._side, size, closest), _LEAST_FRAME_SIDE)

    def answer(
        self,
        arrivals: Sequence[Job],
        questions: Questions,
        hints: Hints,
        runner: Runner,
        closed_at: float,
        held_back: int,
        on_progress: Callable[[], None],
    ) -> Answered:
        """``held_back`` more images are still with their sources."""
        frames, backlog = self.frames, self._backlog
        runner.use_tasks([*questions.tasks.values(), *(job.heads for job in backlog.jobs)])
        jobs = frames.jobs_for(arrivals, self._conditions(questions, hints, runner, closed_at))
        new = backlog.with_the_begun(backlog.add(jobs), frames.must_be_finished)
        held_back += frames.unopened
        report = backlog.run_period(runner, new, closed_at, held_back, on_progress)
        self._has_spare_time = report.makespan_s < _SHARE_THAT_LEAVES_TIME * self._period_s
        whole, carried = frames.finish(report.finished), len(backlog.jobs) + held_back
        return Answered(
            report, whole, [*frames.unfinished], carried, backlog.seconds_left(held_back)
        )

    def answer_now(
        self, job: Job, questions: Questions, runner: Runner, seconds: float
    ) -> tuple[Report, OpenFrame]:
        """One frame that is asked for. No answer is repeated for it, and nothing carried over."""
        watching = questions.watching[job.source_name]
        parts, _ = cut(job, watching, questions.tasks, self._side_for(questions, runner), Cutter())
        report = runner.run_to_the_end(parts, seconds)
        return report, OpenFrame(job, False, parts, dict(report.finished), watching.is_live)

    def _side_for(self, questions: Questions, runner: Runner) -> int:
        lanes = [lane for lane in runner.lanes if not lane.health.is_down]
        return region_side((model for lane in lanes for model in lane.models), questions.tasks)

    def _conditions(
        self, questions: Questions, hints: Hints, runner: Runner, closed_at: float
    ) -> Conditions:
        lanes = [lane for lane in runner.lanes if not lane.health.is_down]
        self._side = self._side_for(questions, runner)

        def can_do_better(heads: Heads | None, result: Result) -> bool:
            worth = {m.name: m.accuracy for lane in lanes for m in rated(lane, heads)}
            return self._has_spare_time and worth.get(str(result.model), 1.0) < max(worth.values())

        until = closed_at + _SHARE_FOR_COMPARING * self._period_s
        is_pending = hints.pending.__contains__
        return Conditions(*questions, self._side, until, is_pending, can_do_better, hints.sight)
