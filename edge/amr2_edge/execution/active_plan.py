"""The plan in force for a batch: each lane's queue, and what is at risk if the servers fail."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from amr2_edge.execution.lane_work import LaneWork, Step
from amr2_edge.execution.planner import KEEP, Plan, Planner, WorkLeft, plan_what_fits
from amr2_edge.execution.progress import Progress
from amr2_edge.execution.ratings import Ratings
from amr2_edge.lanes.lane import Cost, Lane
from amr2_edge.lanes.timing import Size, least_margin_s
from amr2_edge.scheduling import Model
from amr2_edge.scheduling.problem import Floats
from amr2_shared.wire import ModelInfo

_LONGEST_PAUSE_OF_A_GUEST = 0.1  # of the time that is left, since the edge waits for it
_MOST_LEFT_FREE = 0.2  # of the deadline


class _Column(NamedTuple):
    """A model, the lane that runs it, and the lane's part that pays for it."""

    work: LaneWork
    lane: Lane
    model: ModelInfo

    @property
    def guest(self) -> Lane | None:
        return None if self.lane is self.work.lane else self.lane

    @property
    def name(self) -> str:
        """It must differ from all others that the same part pays for."""
        return f"{self.model.name} on {self.lane.name}" if self.guest else self.model.name


class ActivePlan:
    """After :meth:`replan`, an open job is running on the edge, or at risk, or left out."""

    def __init__(
        self,
        progress: Progress,
        lanes: Sequence[Lane],
        deadline_s: float,
        ends_at: float,
        keeps_margins: bool,
        best_only: bool = False,
        after_s: float = 0.0,
    ) -> None:
        after_s = min(after_s, _MOST_LEFT_FREE * deadline_s)
        floor_s = max(least_margin_s(deadline_s), after_s) if keeps_margins else None
        local, *remote = (lane for lane in lanes if lane.models)
        guests = [lane for lane in remote if lane.shares_cores]
        self.edge = LaneWork(local, ends_at, floor_s, guests)
        self.servers = [LaneWork(lane, ends_at, floor_s) for lane in remote if lane not in guests]
        self.work_of = {work.lane: work for work in (self.edge, *self.servers)}
        """A guest has none."""
        self.at_risk: dict[int, float] = {}
        """Open jobs that are queued or offloaded, and their time on the fastest local model."""
        self.left_out: dict[int, None] = {}
        """Open jobs that the plan had no room for, oldest first."""
        self.could_improve = False
        self.plans = 0
        self._progress = progress
        self._deadline_s = deadline_s
        self._columns = [
            _Column(work, *offer) for work in self.work_of.values() for offer in work.offers
        ]
        self._widths = np.array([work.width(lane, model) for work, lane, model in self._columns])
        self._refused_by_a_server: set[int] = set()
        self._too_late_for: set[tuple[Lane | None, str]] = set()
        self._ratings = Ratings.of(progress.jobs, [column.model for column in self._columns])
        if best_only:
            self._ratings = self._ratings.from_the_best_of(len(self.edge.models))
        # For the policies that take one accuracy for each model: its mean over the batch's tasks.
        means = self._ratings.mean_accuracies
        self._models = [
            Model(column.name, min(mean, 1.0), column.work.lane.name)
            for column, mean in zip(self._columns, means.tolist(), strict=True)
        ]
        self._sizes = Size.table(job.header for job in progress.jobs)
        self._at_risk_s = 0.0
        self._fastest: dict[int, tuple[int, float]] = {}

    @property
    def is_offloading(self) -> bool:
        return self.awaits_a_server or any(work.queue for work in self.servers)

    @property
    def awaits_a_server(self) -> bool:
        running = (attempt for work in self.work_of.values() for attempt in work.running)
        return any(attempt.lane is not self.edge.lane for attempt in running)

    def refuse(self, lane: Lane, index: int) -> None:
        """The lane has failed the job. If it is a server, no other is tried."""
        (self.edge.refused if lane is self.edge.lane else self._refused_by_a_server).add(index)

    def rule_out(self, step: Step) -> None:
        """There is no time left in this batch for the model of a guest's step."""
        self._too_late_for.add((step.guest, step.model.name))

    def fallback(self, index: int) -> Step:
        """The job on the fastest local model."""
        column, seconds = self._fastest[index]
        return Step(index, self.edge.models[column], seconds)

    def secure(self, index: int) -> None:
        """The job no longer depends on the plan: it is answered, or running on the edge."""
        self._at_risk_s -= self.at_risk.pop(index, 0.0)
        self.left_out.pop(index, None)

    def slack_s(self, now: float) -> float:
        """The time to spare if every server failed now and the fastest local model did the rest."""
        edge, slots = self.edge, self.edge.lane.slots
        work_s = self._at_risk_s * edge.drift
        one_job_s = work_s / max(1, len(self.at_risk))
        needed_s = (work_s + edge.busy_s(now) + (slots - 1) * one_job_s) / slots
        return edge.ends_at - edge.margin_s - now - needed_s * (1 + edge.lane.timing.spread)

    def guests_limit_s(self, step: Step, now: float) -> float:
        """How long a guest may hold the edge's slots, if all must be rescued when it fails.

        A request that is given up goes on using the cores. So the rescue is allowed one more job's
        time, or after a slow model twice its own.
        """
        edge, slots = self.edge, self.edge.lane.slots
        work_s = self._at_risk_s * edge.drift
        one_job_s = work_s / max(1, len(self.at_risk))
        rescue_s = (work_s + (slots - 1) * one_job_s) / slots * (1 + edge.lane.timing.spread)
        rescue_s += rescue_s if edge.is_slow(step) else one_job_s
        return edge.ends_at - edge.margin_s / 2 - rescue_s - now

    def has_drifted(self, now: float) -> bool:
        return any(
            work.is_behind(now) or (self.could_improve and work.is_ahead(now))
            for work in self.work_of.values()
        )

    def replan(self, planner: Planner, now: float, may_overrun: bool) -> Plan:
        """Plan all that is not running."""
        progress, work_of = self._progress, self.work_of.values()
        on_edge = {attempt.index for attempt in self.edge.own_running}
        offloaded = {attempt.index for work in work_of for attempt in work.running} - on_edge
        indices = sorted(progress.plannable() - on_edge - offloaded)
        everyone = indices + sorted(offloaded & progress.open)
        jobs, sizes = [progress.jobs[i] for i in everyone], self._sizes[everyone]
        costs = [lane.estimate(model, jobs, sizes) for _, lane, model in self._columns]
        times = np.column_stack([cost.seconds for cost in costs])
        times[self._ratings.only(everyone).is_barred] = np.inf
        for work in self.servers if everyone else ():
            work.quickest_s = times[:, [column.work is work for column in self._columns]].min()
        self._prepare_rescue(everyone, times, now)
        situation = self._situation(indices, costs, times, now)
        found = plan_what_fits(planner, situation, may_overrun)
        self._fill_queues(found, indices, situation.times / self._widths, planner.revisits, now)

        planned = [*offloaded, *(step.index for work in work_of for step in work.queue)]
        self.at_risk = {i: self._fastest[i][1] for i in planned if i in progress.open}
        self._at_risk_s = sum(self.at_risk.values())
        self.left_out = {i: None for i in indices if i in progress.open and i not in self.at_risk}
        worth = situation.accuracies[found.order]
        is_second_best = worth[np.arange(len(worth)), found.choice] < worth.max(axis=1)
        self.could_improve = len(found.choice) < len(indices) or bool(
            planner.upgrades and (is_second_best | (found.choice == KEEP)).any()
        )
        self.plans += 1
        return found

    def _fill_queues(
        self, found: Plan, indices: list[int], times: Floats, revisits: bool, now: float
    ) -> None:
        """In the plan's order, except for guests and slow models.

        Guests come last, so that they get only time that is really spare, and all together, so that
        a server's threads do not compete with the edge's. Another server's slow model comes first,
        where it is least likely to be given up, unless answers will show which images need it most.
        """
        steps: dict[LaneWork, list[Step]] = {work: [] for work in self.work_of.values()}
        seconds = times[found.order, found.choice].tolist()
        for row, column, estimate_s in zip(
            found.order.tolist(), found.choice.tolist(), seconds, strict=True
        ):
            if column != KEEP and estimate_s < math.inf:
                chosen = self._columns[column]
                steps[chosen.work].append(
                    Step(indices[row], chosen.model, estimate_s, chosen.guest)
                )
        for work, own in steps.items():
            if work.guests or work.lane.slow:
                own.sort(key=work.is_slow, reverse=not (revisits or work.guests))
                own.sort(key=lambda step: step.guest is not None)
            work.assign(own, now)

    def _prepare_rescue(self, indices: list[int], times: Floats, now: float) -> None:
        """Note each job's fallback, and keep time free for those in flight at the end."""
        local = times[:, : len(self.edge.models)]
        fastest_s = local.min(axis=1)
        fastest = zip(local.argmin(axis=1).tolist(), fastest_s.tolist(), strict=True)
        self._fastest = dict(zip(indices, fastest, strict=True))
        if self.edge.keeps_margin and indices:
            in_flight = sum(self._most_in_flight(work, times, now) for work in self.servers)
            reserve_s = float(fastest_s.mean()) * math.ceil(in_flight / self.edge.lane.slots)
            for work in self.work_of.values():
                work.reserve_s = reserve_s

    def _most_in_flight(self, server: LaneWork, times: Floats, now: float) -> int:
        """A model that could not end in time needs no rescue, and a slow one runs alone."""
        fits = (times.min(axis=0) <= server.ends_at - now).tolist()
        counts = [
            server.lane.slots // server.width(lane, model)
            for (work, lane, model), does_fit in zip(self._columns, fits, strict=True)
            if work is server and does_fit and not lane.health.is_down
        ]
        return max([len(server.running), *counts])

    def _situation(
        self, indices: list[int], costs: list[Cost], times: Floats, now: float
    ) -> WorkLeft:
        """``costs`` and ``times`` may go on past ``indices``, with the jobs in flight."""
        edge_s = np.zeros((len(indices), len(costs)))
        for column, cost in enumerate(costs):
            # A guest's seconds include those, and are the edge's already.
            if cost.edge_s is not None and not self._columns[column].guest:
                edge_s[:, column] = cost.edge_s[: len(indices)]
        return WorkLeft(
            self._deadline_s,
            self._models,
            self._without_the_impossible(times[: len(indices)], indices, now) * self._widths,
            [self._progress.answers[i] for i in indices],
            {work.lane.name: work.budget_s(now) for work in self.work_of.values()},
            is_first=not self.plans,
            infos=[column.model for column in self._columns],
            again_s=np.array([cost.again_s for cost in costs]),
            edge_s=edge_s,
            ratings=self._ratings.only(indices),
            run_by=[column.lane.name for column in self._columns],
        )

    def _without_the_impossible(self, times: Floats, indices: list[int], now: float) -> Floats:
        for column, (work, lane, model) in enumerate(self._columns):
            if barred := work.refused if lane is self.edge.lane else self._refused_by_a_server:
                times[np.isin(indices, list(barred)), column] = np.inf
            wall_s = work.wall_s(now)
            is_ruled_out = lane is not work.lane and (
                (lane, model.name) in self._too_late_for
                or lane.health.ready_at - now > _LONGEST_PAUSE_OF_A_GUEST * wall_s
            )
            if lane.health.is_down or is_ruled_out:
                times[:, column] = np.inf
            elif work.lane.slots > 1 or model.name in lane.slow:  # no job can be shared out
                times[times[:, column] > wall_s, column] = np.inf
        return times
