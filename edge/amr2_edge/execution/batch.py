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

import numpy as np

from amr2_edge.execution.job import Job, Result
from amr2_edge.execution.lane import Clock, Lane, Outcome, Task
from amr2_edge.execution.planner import KEEP, Answer, Planner, Situation, Strategy, plan_what_fits
from amr2_edge.execution.report import Report, Span
from amr2_edge.execution.timing import Size
from amr2_edge.execution.track import Step, Track
from amr2_edge.scheduling import Model
from amr2_edge.scheduling.problem import TOLERANCE
from amr2_shared.errors import Amr2Error, ImageError

_PLANNING_SHARE = 0.05
_CHECKS_PER_BATCH = 200


class Batch:
    """``lanes[0]`` is the edge. ``cutoff_s`` ends a plan that does not keep the deadline."""

    def __init__(
        self,
        jobs: Sequence[Job],
        lanes: Sequence[Lane],
        strategy: Strategy,
        planner: Planner,
        clock: Clock,
        started_at: float,
        deadline_s: float,
        cutoff_s: float,
        trust_estimates: bool,
    ) -> None:
        self._jobs, self._strategy, self._planner, self._clock = jobs, strategy, planner, clock
        self._started_at = started_at
        self._ends_at = started_at + deadline_s * (1 + 10 * TOLERANCE)
        self._guards = strategy.keeps_deadline and not trust_estimates
        self._learns = strategy.adaptive and not trust_estimates
        self._cutoff = self._ends_at if strategy.keeps_deadline else started_at + cutoff_s
        floor_s = min(0.01 + 0.04 * deadline_s, 0.25, deadline_s / 8) if self._guards else None
        self._tracks = {lane: Track(lane, self._ends_at, floor_s) for lane in lanes if lane.models}
        self._edge = self._tracks[lanes[0]]
        self._columns = [(t, model) for t in self._tracks.values() for model in t.models]
        self._models = [Model(m.name, m.accuracy, t.lane.name) for t, m in self._columns]
        self._sizes = Size.table(job.header for job in jobs)
        self._report = Report(deadline_s)

        self._answers: list[list[Answer]] = [[] for _ in jobs]
        self._errors: dict[int, Amr2Error] = {i: j.error for i, j in enumerate(jobs) if j.error}
        self._overdue: set[int] = set()
        self._open = dict.fromkeys(i for i in range(len(jobs)) if i not in self._errors)
        self._improvable: set[int] = set()
        self._unplanned: dict[int, None] = {}
        self._at_risk: dict[int, float] = {}  # planned, open and not running on the edge
        self._at_risk_s = 0.0
        self._fallback: dict[int, tuple[int, float]] = {}  # the fastest local model, and its time
        self._covered = False
        self._could_improve = self._news = self._has_started = self._stopped = False
        self._must_plan = True
        self._next_check = -math.inf
        self.revision = 0
        """Changes when an idle lane may have been given something to do."""

    @property
    def lanes(self) -> list[Lane]:
        return list(self._tracks)

    # What a driver calls

    def next_task(self, lane: Lane, now: float) -> Task | None:
        """What a free slot of ``lane`` should do now."""
        if self._is_closing(now):
            return None
        if self._must_plan or self._plan_is_outdated(now):
            now = self._plan(now)
        track = self._tracks[lane]
        if track is self._edge:
            step = self._next_local(now)
        else:
            step = self._next_remote(track, now) if lane.health.ready_at <= now else None
        return self._start(track, step, now) if step else None

    def wake_at(self, lane: Lane, now: float) -> float:
        """When a slot that got no task should ask again, if ``revision`` has not changed."""
        if lane is self._edge.lane and self._guards and self._at_risk:
            moment = now + max(self._slack_s(now), 1e-4)
        else:
            moment = lane.health.ready_at
        return min(
            moment if moment > now else math.inf, self._cutoff if now < self._cutoff else math.inf
        )

    def finish(self, task: Task, outcome: Outcome, now: float) -> None:
        track, index = self._tracks[task.lane], task.index
        track.running.discard(task)
        if self._learns or outcome.error:
            task.lane.record(task, outcome, now)
        start_s, end_s = task.started_at - self._started_at, now - self._started_at
        span = Span(
            task.lane.name,
            task.model.name,
            start_s,
            end_s,
            not outcome.error,
            outcome.server_timings,
        )
        self._report.spans.append(span)
        if outcome.error and track is not self._edge:
            track.refused.add(index)
            self._must_plan = True
            self.revision += 1
        elif index in self._open:
            self._settle(task, outcome, now)
        elif outcome.error:
            track.refused.add(index)
        elif now <= self._ends_at and index not in self._errors:
            self._accept(task, outcome, now)

    def is_over(self, now: float) -> bool:
        tracks = self._tracks.values()
        if self._edge.running:
            return False
        if self._is_closing(now):
            waits = not self._strategy.keeps_deadline and not self._stopped
            return not (waits and any(track.running for track in tracks))
        if self._must_plan or self._news or any(t.running or t.queue for t in tracks):
            return False
        return not self._at_risk and self._next_unplanned(now) is None

    def stop(self) -> None:
        """Start nothing more; what is open is carried over."""
        self._stopped = True
        self.revision += 1

    def report(self, labels: Sequence[str]) -> Report:
        report = self._report
        for index, job in enumerate(self._jobs):
            late = job.late or index in self._overdue
            if index in self._open:
                report.carried.append(job)
                continue
            if error := self._errors.get(index):
                job.error = error if isinstance(error, ImageError) else None
                result = Result(
                    job.source, late=late, error=str(error), source_name=job.source_name
                )
            else:
                answer, guess = self._planner.verdict(self._answers[index])
                report.expected_right += answer.model.accuracy
                result = Result(
                    job.source,
                    guess.class_id,
                    labels[guess.class_id],
                    round(guess.confidence, 4),
                    answer.model.name,
                    answer.device,
                    late,
                    seen_by=tuple(each.model.name for each in self._answers[index]),
                    source_name=job.source_name,
                )
            report.finished.append((job, result))
        return report

    # Outcomes

    def _settle(self, task: Task, outcome: Outcome, now: float) -> None:
        index = task.index
        del self._open[index]
        self._unplanned.pop(index, None)
        self._take_out_of_risk(index)
        if now > self._ends_at:
            self._overdue.add(index)
        if outcome.error:
            self._errors[index] = outcome.error
        else:
            self._accept(task, outcome, now)

    def _accept(self, task: Task, outcome: Outcome, now: float) -> None:
        self._answers[task.index].append(Answer(task.model, task.lane.name, outcome.guesses))
        self._report.makespan_s = now - self._started_at
        if self._planner.revisits:
            self._improvable.add(task.index)
            self._news = True
        elif task.lane is not self._edge.lane:
            self._improvable.discard(task.index)

    # Dispatch

    def _is_closing(self, now: float) -> bool:
        return self._stopped or (now >= self._cutoff and (self._has_started or not self._open))

    def _next_local(self, now: float) -> Step | None:
        edge = self._edge
        slack_s = self._slack_s(now) if self._guards else math.inf
        self._covered |= slack_s >= 0
        while edge.queue:
            step = edge.pop()
            if step.index in self._errors:
                continue
            extra_s = (step.estimate_s - self._at_risk.get(step.index, 0.0)) * edge.drift
            too_long = now + step.estimate_s * edge.drift > self._ends_at - edge.margin_s / 2
            breaks_cover = self._covered and extra_s / edge.lane.slots > slack_s + edge.margin_s / 2
            if not (self._strategy.keeps_deadline and (too_long or breaks_cover)):
                return step
            if step.index in self._open:
                return self._fallback_step(step.index)
        if self._at_risk and (slack_s <= 1e-9 or not self._is_offloading()):
            index = next(reversed(self._at_risk))
            self._improvable.add(index)
            return self._fallback_step(index)
        if (waiting := self._next_unplanned(now)) is not None:
            return self._fallback_step(waiting)
        return None

    def _next_remote(self, track: Track, now: float) -> Step | None:
        while track.queue:
            step = track.pop()
            if step.index in self._errors:
                continue
            ends_at = now + step.estimate_s * track.drift
            if (
                not self._strategy.keeps_deadline
                or ends_at <= track.last_moment + track.margin_s / 2
            ):
                return step
            self._news = True
            self.revision += 1
        return None

    def _next_unplanned(self, now: float) -> int | None:
        """The oldest job that no plan had room for, if it fits now or will never fit at all."""
        for index in self._unplanned:
            seconds = self._fallback[index][1] * self._edge.drift
            never_fits = seconds > self._report.deadline_s / 2 and self._jobs[index].late
            fits = now + seconds <= self._ends_at - self._edge.margin_s / 2
            if fits or never_fits or not self._has_started or not self._strategy.keeps_deadline:
                return index
            if seconds <= self._report.deadline_s / 2:
                break
        return None

    def _fallback_step(self, index: int) -> Step:
        column, seconds = self._fallback[index]
        return Step(index, self._edge.models[column], seconds)

    def _start(self, track: Track, step: Step, now: float) -> Task:
        estimate_s = step.estimate_s * track.drift
        limit_s = max(5 * estimate_s, estimate_s + 0.5)
        if self._strategy.keeps_deadline:
            limit_s = min(limit_s, self._ends_at - track.margin_s / 4 - now)
        else:
            limit_s = max(limit_s, self._report.deadline_s)
        job = self._jobs[step.index]
        task = Task(
            step.index, job, track.lane, step.model, now, estimate_s, limit_s, self._planner.top
        )
        track.running.add(task)
        if track is self._edge:
            self._has_started = True
            self._unplanned.pop(step.index, None)
            self._take_out_of_risk(step.index)
        else:
            self._has_started |= len(self._open) < len(self._jobs) - len(self._errors)
        return task

    def _is_offloading(self) -> bool:
        return any(t.running or t.queue for t in self._tracks.values() if t is not self._edge)

    def _take_out_of_risk(self, index: int) -> None:
        self._at_risk_s -= self._at_risk.pop(index, 0.0)

    def _slack_s(self, now: float) -> float:
        """The time to spare if every server failed now and the fastest local model did the rest."""
        edge = self._edge
        work_s = self._at_risk_s * edge.drift
        one_job_s = work_s / max(1, len(self._at_risk))
        slots = edge.lane.slots
        needed_s = (work_s + edge.busy_s(now) + (slots - 1) * one_job_s) / slots
        return self._ends_at - edge.margin_s - now - needed_s * (1 + edge.lane.timing.spread)

    # Planning

    def _plan_is_outdated(self, now: float) -> bool:
        if not self._strategy.keeps_deadline:
            return False
        if (
            self._news
            and not self._edge.queue
            and not self._edge.running
            and not self._is_offloading()
        ):
            return True
        if now < self._next_check:
            return False
        self._next_check = now + self._report.deadline_s / _CHECKS_PER_BATCH
        return self._news or any(
            track.is_behind(now) or (self._could_improve and track.is_ahead(now))
            for track in self._tracks.values()
        )

    def _plan(self, now: float) -> float:
        """Plan all that is not running. Returns the time afterwards."""
        self._must_plan = self._news = False
        tracks = self._tracks.values()
        running = {task.index for track in tracks for task in track.running}
        offloaded = running - {task.index for task in self._edge.running}
        indices = sorted((self._open.keys() | self._improvable - self._errors.keys()) - running)
        situation = self._situation(indices, [i for i in offloaded if i in self._open], now)
        may_overrun = situation.is_first and not self._strategy.keeps_deadline
        found = plan_what_fits(self._planner, situation, may_overrun)

        steps: dict[Track, list[Step]] = {track: [] for track in tracks}
        seconds = situation.times[found.order, found.choice].tolist()
        for row, column, estimate_s in zip(
            found.order.tolist(), found.choice.tolist(), seconds, strict=True
        ):
            if column != KEEP and estimate_s < math.inf:
                track, model = self._columns[column]
                steps[track].append(Step(indices[row], model, estimate_s))
        for track in tracks:
            track.assign(steps[track], now)
        planned = [*offloaded, *(step.index for track in tracks for step in track.queue)]
        self._at_risk = {i: self._fallback[i][1] for i in planned if i in self._open}
        self._at_risk_s = sum(self._at_risk.values())
        self._unplanned = {i: None for i in indices if i in self._open and i not in self._at_risk}
        best = max(model.accuracy for model in self._models)
        self._could_improve = len(found.order) < len(indices) or any(
            column == KEEP or self._models[column].accuracy < best
            for column in set(found.choice.tolist())
        )

        report = self._report
        if situation.is_first:
            report.solver, report.lp_bound = found.solver, found.lp_bound
            report.overloaded = bool(self._unplanned)
            report.planned_makespan_s = max(
                sum(step.estimate_s for step in steps[track]) / track.lane.slots for track in tracks
            )
        report.plans += 1
        self.revision += 1
        after = self._clock()
        pause_s = 0.0 if situation.is_first else (after - now) / _PLANNING_SHARE
        self._next_check = after + max(pause_s, report.deadline_s / _CHECKS_PER_BATCH)
        return after

    def _situation(self, indices: list[int], offloaded: list[int], now: float) -> Situation:
        everyone = indices + offloaded
        jobs, sizes = [self._jobs[i] for i in everyone], self._sizes[everyone]
        times = np.column_stack([t.lane.estimate(m.name, jobs, sizes) for t, m in self._columns])
        local = times[:, : len(self._edge.models)]
        fastest_s = local.min(axis=1)
        self._fallback = dict(
            zip(
                everyone,
                zip(local.argmin(axis=1).tolist(), fastest_s.tolist(), strict=True),
                strict=True,
            )
        )
        times = times[: len(indices)]

        servers = [t for t in self._tracks.values() if t is not self._edge]
        in_flight = sum(t.lane.slots for t in servers if not t.lane.health.is_down)
        if self._guards and everyone:
            reserve_s = float(fastest_s.mean()) * math.ceil(in_flight / self._edge.lane.slots)
            for track in self._tracks.values():
                track.reserve_s = reserve_s
        refused = set().union(*(track.refused for track in servers))
        for column, (track, _) in enumerate(self._columns):
            if barred := track.refused if track is self._edge else refused:
                times[np.isin(indices, list(barred)), column] = np.inf
            if track.lane.health.is_down:
                times[:, column] = np.inf
            elif track.lane.slots > 1:  # slots share out the work, but not one job
                times[times[:, column] > track.wall_s(now), column] = np.inf
        return Situation(
            self._report.deadline_s,
            self._models,
            times,
            [self._answers[i] for i in indices],
            {track.lane.name: track.budget_s(now) for track in self._tracks.values()},
            is_first=not self._report.plans,
        )
