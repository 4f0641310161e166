"""The plan in force for a batch: each lane's queue, and what is at risk if the servers fail."""

import math
from collections.abc import Sequence

import numpy as np

from amr2_edge.execution.lane_work import LaneWork, Step
from amr2_edge.execution.planner import KEEP, Plan, Planner, WorkLeft, plan_what_fits
from amr2_edge.execution.progress import Progress
from amr2_edge.execution.ratings import Ratings
from amr2_edge.lanes.lane import Cost, Lane
from amr2_edge.lanes.timing import Size, least_margin_s
from amr2_edge.scheduling import Model
from amr2_edge.scheduling.problem import Floats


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
    ) -> None:
        floor_s = least_margin_s(deadline_s) if keeps_margins else None
        self.work_of = {lane: LaneWork(lane, ends_at, floor_s) for lane in lanes if lane.models}
        self.edge, *self.servers = self.work_of.values()
        self.at_risk: dict[int, float] = {}
        """Open jobs that are queued or offloaded, and their time on the fastest local model."""
        self.left_out: dict[int, None] = {}
        """Open jobs that the plan had no room for, oldest first."""
        self.could_improve = False
        self.plans = 0
        self._progress = progress
        self._deadline_s = deadline_s
        self._columns = [(work, model) for work in self.work_of.values() for model in work.models]
        self._ratings = Ratings.of(progress.jobs, [model for _, model in self._columns])
        if best_only:
            self._ratings = self._ratings.from_the_best_of(len(self.edge.models))
        # For the policies that take one accuracy for each model: its mean over the batch's tasks.
        means = self._ratings.mean_accuracies
        self._models = [
            Model(model.name, min(mean, 1.0), work.lane.name)
            for (work, model), mean in zip(self._columns, means.tolist(), strict=True)
        ]
        self._sizes = Size.table(job.header for job in progress.jobs)
        self._at_risk_s = 0.0
        self._fastest: dict[int, tuple[int, float]] = {}

    @property
    def is_offloading(self) -> bool:
        return any(work.running or work.queue for work in self.servers)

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

    def has_drifted(self, now: float) -> bool:
        return any(
            work.is_behind(now) or (self.could_improve and work.is_ahead(now))
            for work in self.work_of.values()
        )

    def replan(self, planner: Planner, now: float, may_overrun: bool) -> Plan:
        """Plan all that is not running."""
        progress, work_of = self._progress, self.work_of.values()
        on_edge = {attempt.index for attempt in self.edge.running}
        offloaded = {attempt.index for work in self.servers for attempt in work.running} - on_edge
        indices = sorted(progress.plannable() - on_edge - offloaded)
        everyone = indices + sorted(offloaded & progress.open)
        jobs, sizes = [progress.jobs[i] for i in everyone], self._sizes[everyone]
        costs = [work.lane.estimate(model, jobs, sizes) for work, model in self._columns]
        times = np.column_stack([cost.seconds for cost in costs])
        times[self._ratings.only(everyone).is_barred] = np.inf
        for work in self.servers if everyone else ():
            work.quickest_s = times[:, [own is work for own, _ in self._columns]].min()
        self._prepare_rescue(everyone, times)
        situation = self._situation(indices, costs, times, now)
        found = plan_what_fits(planner, situation, may_overrun)
        self._fill_queues(found, indices, situation.times, now)

        planned = [*offloaded, *(step.index for work in work_of for step in work.queue)]
        self.at_risk = {i: self._fastest[i][1] for i in planned if i in progress.open}
        self._at_risk_s = sum(self.at_risk.values())
        self.left_out = {i: None for i in indices if i in progress.open and i not in self.at_risk}
        worth = situation.accuracies[found.order]
        is_second_best = worth[np.arange(len(worth)), found.choice] < worth.max(axis=1)
        self.could_improve = len(found.choice) < len(indices) or bool(
            (is_second_best | (found.choice == KEEP)).any()
        )
        self.plans += 1
        return found

    def _fill_queues(self, found: Plan, indices: list[int], times: Floats, now: float) -> None:
        steps: dict[LaneWork, list[Step]] = {work: [] for work in self.work_of.values()}
        seconds = times[found.order, found.choice].tolist()
        for row, column, estimate_s in zip(
            found.order.tolist(), found.choice.tolist(), seconds, strict=True
        ):
            if column != KEEP and estimate_s < math.inf:
                work, model = self._columns[column]
                steps[work].append(Step(indices[row], model, estimate_s))
        for work, own in steps.items():
            work.assign(own, now)

    def _prepare_rescue(self, indices: list[int], times: Floats) -> None:
        """Note each job's fallback, and keep time free for those in flight at the end."""
        local = times[:, : len(self.edge.models)]
        fastest_s = local.min(axis=1)
        fastest = zip(local.argmin(axis=1).tolist(), fastest_s.tolist(), strict=True)
        self._fastest = dict(zip(indices, fastest, strict=True))
        if self.edge.keeps_margin and indices:
            in_flight = sum(t.lane.slots for t in self.servers if not t.lane.health.is_down)
            reserve_s = float(fastest_s.mean()) * math.ceil(in_flight / self.edge.lane.slots)
            for work in self.work_of.values():
                work.reserve_s = reserve_s

    def _situation(
        self, indices: list[int], costs: list[Cost], times: Floats, now: float
    ) -> WorkLeft:
        """``costs`` and ``times`` may go on past ``indices``, with the jobs in flight."""
        edge_s = np.zeros((len(indices), len(costs)))
        for column, cost in enumerate(costs):
            if cost.edge_s is not None:
                edge_s[:, column] = cost.edge_s[: len(indices)]
        return WorkLeft(
            self._deadline_s,
            self._models,
            self._without_the_impossible(times[: len(indices)], indices, now),
            [self._progress.answers[i] for i in indices],
            {work.lane.name: work.budget_s(now) for work in self.work_of.values()},
            is_first=not self.plans,
            infos=[model for _, model in self._columns],
            again_s=np.array([cost.again_s for cost in costs]),
            edge_s=edge_s,
            ratings=self._ratings.only(indices),
        )

    def _without_the_impossible(self, times: Floats, indices: list[int], now: float) -> Floats:
        refused_by_a_server = set().union(*(work.refused for work in self.servers))
        for column, (work, _) in enumerate(self._columns):
            if barred := work.refused if work is self.edge else refused_by_a_server:
                times[np.isin(indices, list(barred)), column] = np.inf
            if work.lane.health.is_down:
                times[:, column] = np.inf
            elif work.lane.slots > 1:  # slots share out the work, but not one job
                times[times[:, column] > work.wall_s(now), column] = np.inf
        return times
