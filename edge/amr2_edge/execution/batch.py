"""One batch in progress. It does no I/O: a driver asks it for attempts and tells it their outcomes.

A batch moves through the phases of :class:`Phase` in their order, and never back. Its invariants,
where the strategy keeps the deadline, and the one place that holds each:

1. A job ends with one result or is carried over. A server's failure never ends a job.
   (:meth:`Batch.finish` alone closes a job, once.)
2. Once the fastest local model could answer every open job in time, that stays true. The edge
   starts no slower attempt that would break it, and when idle it answers offloaded jobs itself at
   the last safe moment. Those stay with the server too, whose answer wins if it comes in time.
   A server on the edge's own cores holds the edge's slots, so it is given up by that moment.
   (:meth:`Batch._next_local` alone chooses the edge's work.)
3. Nothing starts after the deadline, unless the batch would otherwise make no progress at all.
   (:meth:`Batch.next_attempt` gives out nothing from the phase CLOSING on.)
"""

import enum
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from amr2_edge.execution.active_plan import ActivePlan
from amr2_edge.execution.lane_work import LaneWork, Step
from amr2_edge.execution.planner import Answer, Planner
from amr2_edge.execution.progress import Progress
from amr2_edge.lanes.lane import Attempt, Clock, Lane, Outcome, ran_out_of_time
from amr2_edge.lanes.slow import PATIENCE_S
from amr2_edge.records.job import Job
from amr2_edge.records.report import Report, Span
from amr2_edge.scheduling.problem import TOLERANCE

_PLANNING_SHARE = 0.05
_SHARE_GIVEN_AWAY = 0.6  # of its spare time, to other work
_CHECKS_PER_BATCH = 200
_DEVIATIONS_FOR_A_GUEST = 2


class Phase(enum.IntEnum):
    STARTING = enum.auto()
    """No job is sure of a result yet, so the cutoff does not apply."""
    RUNNING = enum.auto()
    CLOSING = enum.auto()
    """Past the cutoff. Nothing starts; what runs on the edge is waited for."""
    STOPPED = enum.auto()
    """Told to stop. As CLOSING, but no server is ever waited for."""


class PlanState(enum.IntEnum):
    """It only gets worse, until the next plan."""

    CURRENT = enum.auto()
    IMPROVABLE = enum.auto()
    """There are new answers or skipped steps: plan again when that is worth its time."""
    VOID = enum.auto()
    """There is none yet, or a server has failed: plan before anything else starts."""


class BatchRules(NamedTuple):
    """When a batch runs, and how carefully."""

    started_at: float
    deadline_s: float
    cutoff_s: float
    """Nothing starts later than this."""
    keeps_deadline: bool
    keeps_margins: bool
    learns: bool
    longest_patience_s: float = math.inf
    """With a server that should have answered long ago, however far off the deadline is."""
    best_only: bool = False
    """A job gets the edge's best model or a better one, or it is carried over."""


class Batch:
    """``lanes[0]`` is the edge."""

    def __init__(
        self,
        jobs: Sequence[Job],
        lanes: Sequence[Lane],
        planner: Planner,
        clock: Clock,
        terms: BatchRules,
        others_need_s: Callable[[], float | None] = lambda: None,
        after_s: float = 0.0,
    ) -> None:
        """It stops for other work that needs so many seconds, if it can spare twice as many.

        Its margin is at least ``after_s``, which the caller needs afterwards.
        """
        self.spare_until: float | None = None
        """Set if it has stopped for other work, which must be done by then."""
        self._others_need_s = others_need_s
        self.revision = 0
        """Changes when an idle lane may have been given something to do."""
        self._planner, self._clock, self._rules = planner, clock, terms
        self._ends_at = terms.started_at + terms.deadline_s * (1 + 10 * TOLERANCE)
        self._cutoff = terms.started_at + terms.cutoff_s * (1 + 10 * TOLERANCE)
        self._progress = Progress(jobs)
        self._active = ActivePlan(
            self._progress,
            lanes,
            terms.deadline_s,
            self._ends_at,
            terms.keeps_margins,
            terms.best_only,
            after_s,
        )
        self._edge = self._active.edge
        self._report = Report(terms.deadline_s)
        self._plan_state = PlanState.VOID
        self._can_rescue_all = False  # invariant 2 holds from the moment that this is set
        self._is_told_to_stop = False
        self._next_plan = self._next_check = -math.inf

    @property
    def lanes(self) -> list[Lane]:
        """Those whose slots ask for attempts. The edge's may get one that is for a guest's lane."""
        return list(self._active.work_of)

    def phase(self, now: float) -> Phase:
        if self._is_told_to_stop:
            return Phase.STOPPED
        if not self._progress.has_begun:
            return Phase.STARTING
        return Phase.RUNNING if now < self._cutoff else Phase.CLOSING

    def next_attempt(self, lane: Lane, now: float) -> Attempt | None:
        """What a free slot of ``lane`` should do now."""
        if self.phase(now) >= Phase.CLOSING:
            return None
        work = self._active.work_of[lane]
        if self._plan_state is PlanState.VOID or self._plan_is_outdated(work, now):
            now = self._plan(now)
        if self._gives_way(now):
            return None
        if work is self._edge:
            step = self._next_local(now)
            while step is None and self._plan_state is PlanState.VOID:
                step = self._next_local(now := self._plan(now))
        else:
            step = self._next_remote(work, now) if lane.health.ready_at <= now else None
        return self._start(work, step, now) if step else None

    def wake_at(self, lane: Lane, now: float) -> float:
        """When a slot that got no attempt should ask again, if ``revision`` has not changed."""
        work = self._active.work_of[lane]
        moments = [self._cutoff, *(each.health.ready_at for each in (lane, *work.guests))]
        if work is not self._edge and work.queue:
            moments.append(now + self._time_to_choose_s(work, now))
        if self._plan_state is PlanState.IMPROVABLE:
            moments.append(self._next_plan)
        if lane is self._edge.lane and self._rules.keeps_margins and self._active.at_risk:
            moments.append(now + max(self._active.slack_s(now), 1e-4))
        return min((moment for moment in moments if moment > now), default=math.inf)

    def finish(self, task: Attempt, outcome: Outcome, now: float) -> None:
        index, progress, is_local = task.index, self._progress, task.lane is self._edge.lane
        self._active.work_of.get(task.lane, self._edge).running.discard(task)
        if task.model.name in task.lane.slow:  # the lane's other slots have waited for it
            self.revision += 1
        if self._rules.learns or outcome.error:
            task.lane.record(task, outcome, now)
        start_s, end_s = task.started_at - self._rules.started_at, now - self._rules.started_at
        self._report.spans.append(
            Span(task.lane.name, task.model.name, start_s, end_s, not outcome.error)
        )
        if outcome.error:
            if not ran_out_of_time(task, outcome):
                self._active.refuse(task.lane, index)
            if not is_local:
                self._plan_state = PlanState.VOID
                self.revision += 1
                return
        counts = now <= self._ends_at and index not in progress.errors
        if index in progress.open:
            progress.close(index, now > self._ends_at, outcome.error)
            self._active.secure(index)
            counts = True
        if counts and outcome.guess:
            rated = (task.job.heads and task.job.heads.rate(task.model)) or task.model
            progress.answers[index].append(Answer(rated, task.lane.name, outcome.guess))
            self._report.makespan_s = end_s
            if self._planner.revisits:
                progress.improvable.add(index)
                self._note_news()
            elif not is_local:
                progress.improvable.discard(index)

    def is_over(self, now: float) -> bool:
        active = self._active
        if self._edge.own_running:
            return False
        if (phase := self.phase(now)) >= Phase.CLOSING:
            waits = phase is Phase.CLOSING and not self._rules.keeps_deadline
            return not (waits and active.awaits_a_server)
        if self._plan_state is not PlanState.CURRENT or self._edge.queue or active.is_offloading:
            return False
        return not active.at_risk and self._next_left_out(now) is None

    def stop(self) -> None:
        """Start nothing more; what is open is carried over."""
        self._is_told_to_stop = True

    def report(self, labels: Sequence[str]) -> Report:
        self._report.plans = self._active.plans
        self._progress.conclude(self._report, labels)
        return self._report

    def _gives_way(self, now: float) -> bool:
        """The open jobs can then still be answered in time, so invariant 2 holds."""
        if not self._rules.keeps_deadline or (need_s := self._others_need_s()) is None:
            return False
        # A backlog's jobs have no deadline left to keep.
        spare_s = self._ends_at - now if self._rules.best_only else self._active.slack_s(now)
        busy_s = self._edge.busy_s(now)  # what runs on the edge is waited for
        if spare_s >= 2 * need_s:
            self._is_told_to_stop, self.spare_until = (
                True,
                now + busy_s / self._edge.lane.slots + spare_s * _SHARE_GIVEN_AWAY,
            )
            self.revision += 1
        return self._is_told_to_stop

    def _note_news(self) -> None:
        self._plan_state = max(self._plan_state, PlanState.IMPROVABLE)

    def _next_local(self, now: float) -> Step | None:
        edge, active = self._edge, self._active
        slack_s = active.slack_s(now) if self._rules.keeps_margins else math.inf
        self._can_rescue_all |= slack_s >= 0
        while edge.queue and not edge.must_wait(now):
            step = edge.pop()
            if step.index in self._progress.errors:
                continue
            extra_s = (edge.work_s(step) - active.at_risk.get(step.index, 0.0)) * edge.drift
            takes_slack = extra_s / edge.lane.slots > slack_s + edge.margin_s / 2
            has_time = not self._rules.keeps_deadline or (
                edge.has_time_for(step, now) and not (self._can_rescue_all and takes_slack)
            )
            if step.guest and not (has_time and self._can_wait_for(step.guest, step, now)):
                active.rule_out(step)
                self._plan_state = PlanState.VOID
                return None
            if has_time:
                return step
            if step.index in self._progress.open:
                return active.fallback(step.index)
        if active.at_risk and (slack_s <= 1e-9 or not (edge.queue or active.is_offloading)):
            index = next(reversed(active.at_risk))
            self._progress.improvable.add(index)
            return active.fallback(index)
        return None if edge.queue else self._next_left_out(now)

    def _can_wait_for(self, guest: Lane, step: Step, now: float) -> bool:
        """An answer that comes too late leaves time only for the fastest model."""
        if guest.health.is_down or self._edge.seconds(step) == math.inf:
            return False
        needed_s = self._edge.seconds(step) + _DEVIATIONS_FOR_A_GUEST * guest.timing.spread_s
        return not self._rules.keeps_margins or needed_s <= self._active.guests_limit_s(step, now)

    def _time_to_choose_s(self, work: LaneWork, now: float) -> float:
        """A slow model sees few images, so in spare time it waits to learn which are doubtful."""
        if not (self._planner.revisits and work.is_slow(work.queue[0])):
            return 0.0
        edge, unseen = self._edge, self._progress.open
        is_on_first_pass = bool(edge.queue) and edge.queue[0].index in unseen
        if not (is_on_first_pass or any(attempt.index in unseen for attempt in edge.running)):
            return 0.0
        return work.slack_s(now) / work.lane.slots - work.margin_s / 2

    def _next_remote(self, work: LaneWork, now: float) -> Step | None:
        while work.queue and not (work.must_wait(now) or self._time_to_choose_s(work, now) > 1e-4):
            step = work.pop()
            if step.index in self._progress.errors:
                continue
            if not self._rules.keeps_deadline or work.has_time_for(step, now):
                return step
            self._note_news()
            self.revision += 1
        return None

    def _next_left_out(self, now: float) -> Step | None:
        """The oldest job that the plan had no room for, if there is room after all.

        One too long for any period waits for the next, and then runs when all else is done.
        """
        for index in self._active.left_out:
            step = self._active.fallback(index)
            seconds = step.estimate_s * self._edge.drift
            is_long = seconds > self._rules.deadline_s / 2
            has_waited = is_long and self._progress.jobs[index].late
            must_run = has_waited or not self._progress.has_begun
            if now + seconds <= self._cutoff or (must_run and not self._active.at_risk):
                return step
            if not is_long:
                break
        return None

    def _start(self, work: LaneWork, step: Step, now: float) -> Attempt:
        estimate_s, lane = work.seconds(step), step.guest or work.lane
        patience_s = min(self._rules.deadline_s / 5, self._rules.longest_patience_s)
        if work.is_slow(step) and self._rules.keeps_deadline:  # giving up would not free the server
            patience_s = max(patience_s, PATIENCE_S)
        limit_s = max(5 * estimate_s, estimate_s + 0.5, patience_s)
        if self._rules.keeps_deadline:
            limit_s = min(limit_s, self._ends_at - work.margin_s / 4 - now)
        else:
            limit_s = max(limit_s, self._rules.deadline_s)
        if step.guest and self._rules.keeps_margins:
            limit_s = min(limit_s, self._active.guests_limit_s(step, now))
        job, may_return = self._progress.jobs[step.index], self._planner.revisits
        attempt = Attempt(step.index, job, lane, step.model, now, estimate_s, limit_s, may_return)
        work.running.add(attempt)
        if lane is self._edge.lane:
            self._progress.has_begun = True
            self._active.secure(step.index)
        return attempt

    def _plan_is_outdated(self, asking: LaneWork, now: float) -> bool:
        if not self._rules.keeps_deadline:
            return False
        has_news = self._plan_state is PlanState.IMPROVABLE
        if has_news and not (self._edge.queue or self._edge.running or self._active.is_offloading):
            return True
        if has_news and now >= self._next_plan and self._could_use_news(asking, now):
            return True
        if now < max(self._next_plan, self._next_check):
            return False
        self._next_check = now + self._rules.deadline_s / _CHECKS_PER_BATCH
        return self._active.has_drifted(now)

    def _could_use_news(self, work: LaneWork, now: float) -> bool:
        """A first pass goes on whatever its answers, and a server out of time can do nothing."""
        if work is self._edge:
            return not (work.queue and work.queue[0].index in self._progress.open)
        return work.wall_s(now) >= work.quickest_s

    def _plan(self, now: float) -> float:
        """Returns the time afterwards."""
        active, report = self._active, self._report
        is_first = not active.plans
        self._plan_state = PlanState.CURRENT
        found = active.replan(self._planner, now, is_first and not self._rules.keeps_deadline)
        if is_first:
            report.solver, report.lp_bound = found.solver, found.lp_bound
            report.overloaded = bool(active.left_out)
            report.planned_makespan_s = max(
                t.queued_s / t.lane.slots for t in active.work_of.values()
            )
        self.revision += 1
        after = self._clock()
        self._next_plan = after if is_first else after + (after - now) / _PLANNING_SHARE
        return after
