"""Images that have missed their period, or were there before the start.

They have no deadline left to keep. So the new images are labelled first, and the backlog gets what
is left of the period, on each lane's best model alone.

That may be nothing, or less than bursts add. So a little of it always joins the new images, at any
quality; and once it has lasted for some periods, so does all by which it would grow.

The rest of a frame that is partly labelled does not wait here, since none of its results is stored
until all are in. It goes before its source's new images.
"""

import math
import time
from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from amr2_edge.execution.ratings import Ratings
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.timing import Size, least_margin_s
from amr2_edge.records.job import Job
from amr2_edge.records.report import Report
from amr2_edge.scheduling.problem import Floats

_PERIODS_BEFORE_A_CEILING = 10
_OFFERED_FOR_EACH_THAT_FITS = 1.5
_SAMPLED = 50
_LONGEST_RESTART_S = 30.0
_RATE_GAIN = 0.3


class Backlog:
    def __init__(self, period_s: float) -> None:
        self.jobs: list[Job] = []
        """In the order of their turn. Those from before the start come last."""
        self._period_s = period_s
        self._periods = self._ceiling = 0
        self._drained = 0.0  # in a period, lately

    def seconds_left(self, held_back: int = 0) -> float | None:
        """``held_back`` more are still with their sources."""
        count = len(self.jobs) + held_back
        return (
            round(count / self._drained * self._period_s) if count and self._drained > 0 else None
        )

    def add(self, arrivals: Sequence[Job]) -> list[Job]:
        """Keep those that belong here, and return the new ones, oldest first."""
        self.jobs += [job for job in arrivals if job.late or job.is_backlog]
        self.jobs.sort(key=lambda job: (job.is_backlog, job.seen_at))
        new = (job for job in arrivals if not (job.late or job.is_backlog))
        return sorted(new, key=lambda job: job.seen_at)

    def with_the_begun(self, new: Sequence[Job], is_begun: Callable[[Job], bool]) -> list[Job]:
        """``new``, after those that must be finished. Sources take turns, so none is starved."""
        begun = [job for job in self.jobs if is_begun(job)]
        if not (begun or any(map(is_begun, new))):
            return list(new)
        self.jobs = [job for job in self.jobs if not is_begun(job)]
        by_source: dict[str, list[Job]] = {}
        for job in (*begun, *new):
            by_source.setdefault(job.source_name, []).append(job)
        return [job for turn in zip_longest(*by_source.values()) for job in turn if job]

    def run_period(
        self,
        runner: Runner,
        new: Sequence[Job],
        started_at: float,
        held_back: int = 0,
        on_progress: Callable[[], None] = lambda: None,
    ) -> Report:
        """What the period has no time for stays here, marked late."""
        before, period_s = len(self.jobs), self._period_s
        if not runner.strategy.keeps_deadline:  # the paper's way: all in one batch
            batch = [*self._take(before), *new]
        else:
            batch = [*new, *self._take(self._urgent(new, runner.lanes, held_back))]
        report = (
            runner.run(batch, period_s, started_at, on_progress=on_progress)
            if batch
            else Report(period_s)
        )
        offset_s = runner.driver.now() - started_at
        if self.jobs and not (report.carried or runner.is_interrupted):
            count = _how_many_fit(self.jobs, runner.lanes, period_s - offset_s)
            if jobs := self._take(math.ceil(_OFFERED_FOR_EACH_THAT_FITS * count)):
                report.extend(runner.run_at_best(jobs, period_s - offset_s, on_progress), offset_s)
            elif not batch:  # if nothing ran, the next period would find the same
                report = runner.run(
                    self._take(before), period_s, started_at, on_progress=on_progress
                )
        self.jobs[:0] = report.carried
        for job in self.jobs:
            job.late = True
        gain = _RATE_GAIN if self._drained > 0 else 1
        self._drained = (self._drained + gain * (before - len(self.jobs) - self._drained)) * bool(
            self.jobs
        )
        return report

    def _urgent(self, new: Sequence[Job], lanes: Sequence[Lane], held_back: int) -> int:
        """How many join the new images."""
        size = len(self.jobs) + held_back
        self._periods = self._periods + 1 if size else 0
        if self._periods <= _PERIODS_BEFORE_A_CEILING:
            self._ceiling = size
        if not self.jobs:
            return 0
        room = _how_many_fit(self.jobs, lanes, self._period_s)
        came_in_a_restart = size <= 2 * room and all(map(self._can_be_on_time, self.jobs))
        if came_in_a_restart or not room:
            return size
        return max(size - self._ceiling, math.ceil(len(new) / 20))

    def _take(self, count: int) -> list[Job]:
        taken, self.jobs = self.jobs[:count], self.jobs[count:]
        return taken

    def _can_be_on_time(self, job: Job) -> bool:
        return not job.late and time.time() - job.made_at < self._period_s + _LONGEST_RESTART_S


def _how_many_fit(jobs: Sequence[Job], lanes: Sequence[Lane], seconds: float) -> int:
    """Roughly, on the best models. A server on the edge's own cores makes no more room."""
    lanes = [
        lane for lane in lanes if lane.models and not (lane.health.is_down or lane.shares_cores)
    ]
    wall_s = max(0.0, seconds - least_margin_s(seconds))
    return sum(int(np.median(row)) for row in _counts_on_the_best(jobs[:_SAMPLED], lanes, wall_s))


def _counts_on_the_best(jobs: Sequence[Job], lanes: Sequence[Lane], wall_s: float) -> Floats:
    """How many like each job fit on each lane, on a model at least as good as the edge's best."""
    offers = [(lane, lane.models) for lane in lanes]
    worth = Ratings.of(jobs, [model for _, models in offers for model in models]).accuracies
    sizes = Size.table(job.header for job in jobs)
    rows, floor = [], worth[:, : len(offers[0][1])].max(axis=1, keepdims=True)
    for lane, models in offers:
        own, worth = worth[:, : len(models)], worth[:, len(models) :]
        times = np.column_stack([lane.estimate(model, jobs, sizes).seconds for model in models])
        at_once = [1 if model.name in lane.slow else lane.slots for model in models]
        rows.append((np.floor(wall_s / times) * at_once * (own >= floor)).max(axis=1))
    return np.array(rows)
