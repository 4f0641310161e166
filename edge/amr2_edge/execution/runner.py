"""The one batch runner, behind ``classify``, ``run``, ``evaluate`` and ``demo``."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

from amr2_edge.execution.batch import Batch, BatchRules
from amr2_edge.execution.cascade import CascadePlanner
from amr2_edge.execution.drivers import Driver, ThreadDriver
from amr2_edge.execution.own_planner import OwnPlanner
from amr2_edge.execution.planner import Planner, Strategy
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.records.report import Report
from amr2_edge.scheduling import SolverError
from amr2_edge.scheduling.own import is_own

_AGES_S = 1e8
_UNHURRIED_PATIENCE_S = 30.0
_KEPT_OF_A_PEAK = 0.9


class OtherWork(NamedTuple):
    """What a batch makes way for, if it has the time."""

    need_s: Callable[[], float | None] = lambda: None
    """None while there is none."""
    run: Callable[[float], None] = lambda _until: None
    """It may use the runner, until that moment."""


class Runner:
    """Labels batches on ``lanes``, of which the first is the edge.

    ``trust_estimates`` is for replays, where every time is known and nothing fails: no margin and
    no reserve are kept.
    """

    def __init__(
        self,
        lanes: Sequence[Lane],
        labels: Sequence[str],
        strategy: Strategy,
        driver: Driver | None = None,
        trust_estimates: bool = False,
    ) -> None:
        self.lanes = tuple(lanes)
        self.labels = labels
        self.strategy = strategy
        self.driver = driver or ThreadDriver()
        self._trust_estimates = trust_estimates
        planner = CascadePlanner if strategy.policy == "cascade" else Planner
        self.planner = (OwnPlanner if is_own(strategy.policy) else planner)(
            strategy, self.driver.now
        )
        self._batch: Batch | None = None
        self._tasks: list[Heads] = []
        self._after_s = 0.0
        self.is_interrupted = False
        self.other_work = OtherWork()
        _load_cbc(strategy)

    def run(
        self,
        jobs: Sequence[Job],
        deadline_s: float,
        started_at: float | None = None,
        cutoff_s: float | None = None,
        on_progress: Callable[[], None] = lambda: None,
    ) -> Report:
        """Label what fits by the deadline; the rest is returned as carried, and marked late.

        A strategy that may overrun starts nothing after ``cutoff_s``, by default 2T. A long batch
        calls ``on_progress`` every second or so, as long as attempts keep ending.
        """
        keeps_deadline = self.strategy.keeps_deadline
        rules = BatchRules(
            started_at=self.driver.now() if started_at is None else started_at,
            deadline_s=deadline_s,
            cutoff_s=deadline_s if keeps_deadline else cutoff_s or 2 * deadline_s,
            keeps_deadline=keeps_deadline,
            keeps_margins=keeps_deadline and not self._trust_estimates,
            learns=self.strategy.adaptive and not self._trust_estimates,
        )
        failures = self.planner.failures
        report = self._drive(jobs, self.planner, rules, on_progress)
        if self.planner.failures > failures:
            report.policy_fault = self.planner.last_cause
        return report

    def run_unhurried(self, jobs: Sequence[Job]) -> Report:
        """Label every job with the best model that answers, however long that takes."""
        started_at = self.driver.now()
        rules = BatchRules(started_at, _AGES_S, _AGES_S, True, True, True, _UNHURRIED_PATIENCE_S)
        planner = Planner(Strategy(solver="native"), self.driver.now)
        return self._drive(jobs, planner, rules, lambda: None)

    def run_at_best(
        self, jobs: Sequence[Job], seconds: float, on_progress: Callable[[], None] = lambda: None
    ) -> Report:
        """Label as many of the first jobs as fit with each lane's best model; carry the rest."""
        margins = not self._trust_estimates
        learns = self.strategy.adaptive and margins
        rules = BatchRules(
            self.driver.now(), seconds, seconds, True, margins, learns, best_only=True
        )
        planner = Planner(Strategy(solver="native"), self.driver.now)
        return self._drive(jobs, planner, rules, on_progress)

    def run_to_the_end(
        self, jobs: Sequence[Job], deadline_s: float, started_at: float | None = None
    ) -> Report:
        """Label every job, going on past the deadline if need be. Results keep the jobs' order."""
        started_at = self.driver.now() if started_at is None else started_at
        report = self.run(jobs, deadline_s, started_at, cutoff_s=math.inf)
        while report.carried:
            offset_s = self.driver.now() - started_at
            rest = self.run(report.carried, deadline_s, cutoff_s=math.inf)
            report.extend(rest, offset_s)
        place = {job: index for index, job in enumerate(jobs)}
        report.finished.sort(key=lambda pair: place[pair[0]])
        return report

    def note_work_after(self, seconds: float) -> None:
        """The caller has needed so long after a batch. The next ones leave room for as much.

        Otherwise each period would start late, and have more images than the one before.
        """
        self._after_s = max(seconds, _KEPT_OF_A_PEAK * self._after_s)

    def do_other_work(self, until: float) -> None:
        """Its own batches make way for nothing."""
        other, self.other_work = self.other_work, OtherWork()
        try:
            other.run(until)
        finally:
            self.other_work = other

    def use_servers(self, servers: Sequence[Lane]) -> None:
        """Between batches. The lanes that they replace are closed."""
        leaving = [lane for lane in self.lanes[1:] if lane not in servers]
        self.lanes = (self.lanes[0], *servers)
        for lane in leaving:
            lane.close()
        for lane in servers:
            lane.use_tasks(self._tasks)

    def use_tasks(self, tasks: Iterable[Heads | None]) -> None:
        """Between batches. The lanes offer the models at sizes that these have heads for."""
        wanted = [heads for heads in dict.fromkeys(tasks) if heads and heads.largest_side]
        if set(wanted) != set(self._tasks):
            for lane in self.lanes:
                lane.use_tasks(wanted)
            self._tasks = wanted

    def interrupt(self) -> None:
        """End the running batch early. Safe in a signal handler."""
        self.is_interrupted = True
        if batch := self._batch:
            batch.stop()

    def _drive(
        self,
        jobs: Sequence[Job],
        planner: Planner,
        rules: BatchRules,
        on_progress: Callable[[], None],
    ) -> Report:
        self.use_tasks([*self._tasks, *(job.heads for job in jobs)])  # a job may outlast its task
        report, spare_until = self._drive_once(jobs, planner, rules, on_progress)
        while spare_until is not None and not self.is_interrupted:
            self.do_other_work(spare_until)
            if not report.carried:
                break
            rest, spare_until = self._drive_once(report.carried, planner, rules, on_progress)
            report.extend(rest, 0.0)
        for job in report.carried:
            job.late = True
        for lane in self.lanes:
            lane.after_batch(self.driver.now())
        return report

    def _drive_once(
        self,
        jobs: Sequence[Job],
        planner: Planner,
        rules: BatchRules,
        on_progress: Callable[[], None],
    ) -> tuple[Report, float | None]:
        now, need_s = self.driver.now, self.other_work.need_s
        self._batch = batch = Batch(jobs, self.lanes, planner, now, rules, need_s, self._after_s)
        try:
            self.driver.drive(batch, on_progress)
        finally:
            self._batch = None
        return batch.report(self.labels), batch.spare_until

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.planner.close()
        for lane in self.lanes:
            lane.close()


def _load_cbc(strategy: Strategy) -> None:
    """Pay for importing PuLP now, not in the first batch, and fail now if CBC is required."""
    required = strategy.policy == "exact" or (
        strategy.policy in ("amr2", "cascade") and strategy.solver == "cbc"
    )
    if required or (strategy.policy, strategy.solver) == ("amr2", "auto"):
        from amr2_edge.scheduling import cbc

        with contextlib.nullcontext() if required else contextlib.suppress(SolverError):
            cbc.executable()
