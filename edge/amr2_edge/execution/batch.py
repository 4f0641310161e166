"""One batch in progress. It does no I/O: a driver asks it for tasks and tells it their outcomes.

Invariants, where the strategy keeps the deadline:

* A job ends with one result or is carried over. A server's failure never ends a job.
* Once the fastest local model could answer every open job in time, that stays true. The edge starts
  no slower task that would break it, and when idle it answers offloaded jobs itself at the last
  safe moment. Those stay with the server too, whose answer wins if it comes in time.
* Nothing starts after the deadline, unless the batch would otherwise make no progress at all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from amr2_edge.execution.agenda import Agenda
from amr2_edge.execution.job import Job
from amr2_edge.execution.lane import Clock, Lane, Outcome, Task
from amr2_edge.execution.planner import Answer, Planner
from amr2_edge.execution.progress import Progress
from amr2_edge.execution.report import Report, Span
from amr2_edge.execution.track import Step, Track
from amr2_edge.scheduling.problem import TOLERANCE

_PLANNING_SHARE = 0.05
_CHECKS_PER_BATCH = 200


class Terms(NamedTuple):
    """When a batch runs, and how carefully."""

    started_at: float
    deadline_s: float
    cutoff_s: float
    """Nothing starts later than this."""
    keeps_deadline: bool
    keeps_margins: bool
    learns: bool


class Batch:
    """``lanes[0]`` is the edge."""

    def __init__(
        self,
        jobs: Sequence[Job],
        lanes: Sequence[Lane],
        planner: Planner,
        clock: Clock,
        terms: Terms,
    ) -> None:
        self.revision = 0
        """Changes when an idle lane may have been given something to do."""
        self._planner, self._clock, self._terms = planner, clock, terms
        self._ends_at = terms.started_at + terms.deadline_s * (1 + 10 * TOLERANCE)
        self._cutoff = terms.started_at + terms.cutoff_s * (1 + 10 * TOLERANCE)
        self._progress = Progress(jobs)
        self._agenda = Agenda(
            self._progress, lanes, terms.deadline_s, self._ends_at, terms.keeps_margins
        )
        self._edge = self._agenda.edge
        self._report = Report(terms.deadline_s)
        self._covered = self._has_progressed = self._stopped = False
        self._must_plan = True
        self._news = False
        self._next_plan = self._next_check = -math.inf

    @property
    def lanes(self) -> list[Lane]:
        return list(self._agenda.tracks)

    def next_task(self, lane: Lane, now: float) -> Task | None:
        """What a free slot of ``lane`` should do now."""
        if self._is_closing(now):
            return None
        track = self._agenda.tracks[lane]
        if self._must_plan or self._plan_is_outdated(track, now):
            now = self._plan(now)
        if track is self._edge:
            step = self._next_local(now)
        else:
            step = self._next_remote(track, now) if lane.health.ready_at <= now else None
        return self._start(track, step, now) if step else None

    def wake_at(self, lane: Lane, now: float) -> float:
        """When a slot that got no task should ask again, if ``revision`` has not changed."""
        moments = [self._cutoff, lane.health.ready_at]
        if self._news:
            moments.append(self._next_plan)
        if lane is self._edge.lane and self._terms.keeps_margins and self._agenda.at_risk:
            moments.append(now + max(self._agenda.slack_s(now), 1e-4))
        return min((moment for moment in moments if moment > now), default=math.inf)

    def finish(self, task: Task, outcome: Outcome, now: float) -> None:
        track, index, progress = self._agenda.tracks[task.lane], task.index, self._progress
        track.running.discard(task)
        if self._terms.learns or outcome.error:
            task.lane.record(task, outcome, now)
        start_s, end_s = task.started_at - self._terms.started_at, now - self._terms.started_at
        self._report.spans.append(
            Span(task.lane.name, task.model.name, start_s, end_s, not outcome.error)
        )
        if outcome.error:
            track.refused.add(index)
            if track is not self._edge:
                self._must_plan = True
                self.revision += 1
                return
        counts = now <= self._ends_at and index not in progress.errors
        if index in progress.open:
            progress.close(index, now > self._ends_at, outcome.error)
            self._agenda.secure(index)
            self._has_progressed = counts = True
        if counts and outcome.guess:
            progress.answers[index].append(Answer(task.model, task.lane.name, outcome.guess))
            self._report.makespan_s = end_s
            if self._planner.revisits:
                progress.improvable.add(index)
                self._news = True
            elif track is not self._edge:
                progress.improvable.discard(index)

    def is_over(self, now: float) -> bool:
        agenda = self._agenda
        if self._edge.running:
            return False
        if self._is_closing(now):
            waits = not self._terms.keeps_deadline and not self._stopped
            return not (waits and any(track.running for track in agenda.servers))
        if self._must_plan or self._news or self._edge.queue or agenda.is_offloading:
            return False
        return not agenda.at_risk and self._next_left_out(now) is None

    def stop(self) -> None:
        """Start nothing more; what is open is carried over."""
        self._stopped = True

    def report(self, labels: Sequence[str]) -> Report:
        self._report.plans = self._agenda.plans
        self._progress.conclude(self._report, labels)
        return self._report

    def _is_closing(self, now: float) -> bool:
        may_end = self._has_progressed or not self._progress.open
        return self._stopped or (now >= self._cutoff and may_end)

    def _next_local(self, now: float) -> Step | None:
        edge, agenda = self._edge, self._agenda
        slack_s = agenda.slack_s(now) if self._terms.keeps_margins else math.inf
        self._covered |= slack_s >= 0
        while edge.queue:
            step = edge.pop()
            if step.index in self._progress.errors:
                continue
            extra_s = (step.estimate_s - agenda.at_risk.get(step.index, 0.0)) * edge.drift
            breaks_cover = self._covered and extra_s / edge.lane.slots > slack_s + edge.margin_s / 2
            if not self._terms.keeps_deadline or (
                edge.has_time_for(step, now) and not breaks_cover
            ):
                return step
            if step.index in self._progress.open:
                return agenda.fallback(step.index)
        if agenda.at_risk and (slack_s <= 1e-9 or not agenda.is_offloading):
            index = next(reversed(agenda.at_risk))
            self._progress.improvable.add(index)
            return agenda.fallback(index)
        return self._next_left_out(now)

    def _next_remote(self, track: Track, now: float) -> Step | None:
        while track.queue:
            step = track.pop()
            if step.index in self._progress.errors:
                continue
            if not self._terms.keeps_deadline or track.has_time_for(step, now):
                return step
            self._news = True
            self.revision += 1
        return None

    def _next_left_out(self, now: float) -> Step | None:
        """The oldest job that the plan had no room for, if there is room after all.

        One too long for any period waits for the next, and then runs when all else is done.
        """
        for index in self._agenda.left_out:
            step = self._agenda.fallback(index)
            seconds = step.estimate_s * self._edge.drift
            is_long = seconds > self._terms.deadline_s / 2
            must_run = not self._has_progressed or (is_long and self._progress.jobs[index].late)
            if now + seconds <= self._cutoff or (must_run and not self._agenda.at_risk):
                return step
            if not is_long:
                break
        return None

    def _start(self, track: Track, step: Step, now: float) -> Task:
        estimate_s = step.estimate_s * track.drift
        limit_s = max(5 * estimate_s, estimate_s + 0.5, self._terms.deadline_s / 5)
        if self._terms.keeps_deadline:
            limit_s = min(limit_s, self._ends_at - track.margin_s / 4 - now)
        else:
            limit_s = max(limit_s, self._terms.deadline_s)
        job, may_return = self._progress.jobs[step.index], self._planner.revisits
        task = Task(step.index, job, track.lane, step.model, now, estimate_s, limit_s, may_return)
        track.running.add(task)
        if track is self._edge:
            self._has_progressed = True
            self._agenda.secure(step.index)
        return task

    def _plan_is_outdated(self, asking: Track, now: float) -> bool:
        if not self._terms.keeps_deadline:
            return False
        if self._news and not (
            self._edge.queue or self._edge.running or self._agenda.is_offloading
        ):
            return True
        if self._news and now >= self._next_plan and self._could_use_news(asking, now):
            return True
        if now < max(self._next_plan, self._next_check):
            return False
        self._next_check = now + self._terms.deadline_s / _CHECKS_PER_BATCH
        return self._agenda.has_drifted(now)

    def _could_use_news(self, track: Track, now: float) -> bool:
        """A first pass goes on whatever its answers, and a server out of time can do nothing."""
        if track is self._edge:
            return not (track.queue and track.queue[0].index in self._progress.open)
        return track.wall_s(now) >= track.quickest_s

    def _plan(self, now: float) -> float:
        """Returns the time afterwards."""
        agenda, report = self._agenda, self._report
        is_first = not agenda.plans
        self._must_plan = self._news = False
        found = agenda.replan(self._planner, now, is_first and not self._terms.keeps_deadline)
        if is_first:
            report.solver, report.lp_bound = found.solver, found.lp_bound
            report.overloaded = bool(agenda.left_out)
            report.planned_makespan_s = max(
                t.queued_s / t.lane.slots for t in agenda.tracks.values()
            )
        self.revision += 1
        after = self._clock()
        self._next_plan = after if is_first else after + (after - now) / _PLANNING_SHARE
        return after
