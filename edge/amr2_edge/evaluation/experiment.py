"""Running policies on the same batches, live or on the paper's times."""

import contextlib
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
from pydantic import BaseModel

from amr2_edge.config import EdgeConfig
from amr2_edge.evaluation.cutting import Cutting
from amr2_edge.evaluation.replay import ReplayLane, paper_lanes
from amr2_edge.execution.drivers import ThreadDriver, VirtualDriver
from amr2_edge.execution.planner import Strategy
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.advice import rated
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.findings import Box
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.records.report import Report
from amr2_edge.setup.assembly import open_lanes, use_tasks
from amr2_edge.sources.files import job_for
from amr2_edge.sources.labelled import Example
from amr2_edge.store.calibration import Measured, load
from amr2_edge.tasks.in_use import lacking_heads, ready_heads
from amr2_edge.tasks.task import Task
from amr2_shared.errors import ServerError, UsageError

log = logging.getLogger(__name__)


class Row(BaseModel):
    """One policy at one batch size and deadline. Accuracies are shares of the images."""

    policy: str
    jobs: int
    deadline: float
    top1: float
    expected_accuracy: float | None
    """None for a task with no measured accuracy, as is ``lp_bound``."""
    on_time: float
    worst_makespan: float
    mean_makespan: float
    planned_makespan: float
    lp_bound: float | None
    feasible: bool
    """False if some batch could not fit even on the fastest models; it was finished late."""
    rounding: str
    batches: int
    errors: int
    """Images that could not be read. They count as wrong."""
    jobs_per_model: dict[str, float]


@dataclass(frozen=True)
class Bench:
    """The lanes that an experiment runs on."""

    lanes: Sequence[Lane]
    labels: Sequence[str]
    is_replay: bool
    heads: Heads | None = None
    """The task, if the labels are its classes."""
    box: Box | None = None
    """A region's. Without one, the task's own applies."""


@contextlib.contextmanager
def open_bench(
    config: EdgeConfig, paper_times: bool, measured: Measured | None = None
) -> Iterator[Bench]:
    """Unlike the daemon, an experiment does not go on without a server that it was given.

    The configuration's top ``task`` applies. With ``measured``, no stored calibration does.
    """
    task = Task.load(config.task) if config.task else None
    state_dir = None if measured else config.state_dir
    measured = measured or load(config.state_dir)

    def bench(lanes: Sequence[Lane], labels: Sequence[str], here: Interpreters | None) -> Bench:
        if task is None:
            return Bench(lanes, labels, paper_times)
        here = here or Interpreters(
            list(map(config.model_file, config.models)), 1, needs_labels=False
        )
        heads = ready_heads(task, here, state_dir)
        use_tasks(lanes, [heads])
        if paper_times and heads.largest_side:
            remedy = "the paper has no times for models at sizes; use --times live for those"
            if not rated(lanes[0], heads):
                raise UsageError(f"task {task.name}: {remedy}")
            log.warning("%s", remedy)
        for line in lacking_heads(heads, lanes):
            log.warning("%s", line)
        return Bench(lanes, heads.classes, paper_times, heads)

    if paper_times:
        with paper_lanes(config, measured) as (lanes, labels):
            yield bench(lanes, labels, None)
        return
    local, remotes = open_lanes(config, measured=measured, tasks=[task])
    with contextlib.ExitStack() as stack:
        for remote in remotes:
            stack.callback(remote.close)
        for remote in remotes:
            if not remote.models:
                raise ServerError(f"{remote.client.url}: {remote.last_error or 'too slow to time'}")
            for name, problem in remote.slow_probes.problems.items():
                raise ServerError(f"{remote.client.url}: {name} is {problem}")
        yield bench([local, *remotes], local.labels, local.interpreters)


def evaluate(
    bench: Bench,
    examples: Sequence[Example],
    strategies: Sequence[Strategy],
    sizes: Sequence[int],
    deadlines: Sequence[float],
    batches: int = 30,
    seed: int = 0,
    on_batch: Callable[[], None] = lambda: None,
) -> Iterator[Row]:
    """A batch depends only on the seed, its size and its number, so every policy sees the same.

    The policies take turns batch by batch, so that a change in the machine's load hits all alike.
    """
    virtual = VirtualDriver()
    driver = virtual if bench.is_replay else ThreadDriver()
    runners = [Runner(bench.lanes, bench.labels, s, driver, bench.is_replay) for s in strategies]
    templates: dict[int, Job] = {}
    cutting = Cutting(bench.lanes, bench.heads, bench.box)
    for size, deadline in itertools.product(sizes, deadlines):
        tallies = [_Tally(bench.lanes) for _ in runners]
        for number in range(batches):
            random = np.random.default_rng([seed, size, number])
            picks = random.choice(len(examples), size, replace=size > len(examples)).tolist()
            columns = random.integers(3, size=size).tolist()
            templates |= {i: job_for(examples[i].path) for i in picks if i not in templates}
            for runner, tally in zip(runners, tallies, strict=True):
                jobs = [cutting.part_of(templates[pick]) for pick in picks]
                for lane in bench.lanes:
                    if isinstance(lane, ReplayLane):
                        lane.columns = dict(zip(jobs, columns, strict=True))
                virtual.time = 0.0
                report = runner.run_to_the_end(jobs, deadline)
                tally.add(report, [examples[pick].class_id for pick in picks])
                on_batch()
        for strategy, tally in zip(strategies, tallies, strict=True):
            yield tally.row(strategy, size, deadline)
    cutting.warn_of_misfits(templates.values())


class _Tally:
    def __init__(self, lanes: Sequence[Lane]) -> None:
        self._reports: list[Report] = []
        self._right = self._errors = self._on_time = 0
        self._split = Counter({(lane.name, m.name): 0 for lane in lanes for m in lane.models})

    def add(self, report: Report, truth: Sequence[int]) -> None:
        self._right += sum(r.class_id == t for r, t in zip(report.results, truth, strict=True))
        self._errors += sum(result.error is not None for result in report.results)
        self._on_time += report.on_time
        self._split.update(report.split)
        self._reports.append(replace(report, finished=[], spans=[]))

    def row(self, strategy: Strategy, size: int, deadline: float) -> Row:
        reports, count = self._reports, len(self._reports)
        bounds = [report.lp_bound for report in reports if report.lp_bound is not None]
        expected = round(fmean(r.expected_right for r in reports) / size, 6)
        is_known = not any(report.is_assumed for report in reports)
        names = Counter(model for _, model in self._split)
        return Row(
            policy=strategy.policy,
            jobs=size,
            deadline=deadline,
            top1=round(self._right / (count * size), 6),
            expected_accuracy=expected if is_known else None,
            on_time=self._on_time / count,
            worst_makespan=round(max(r.makespan_s for r in reports), 6),
            mean_makespan=round(fmean(r.makespan_s for r in reports), 6),
            planned_makespan=round(fmean(r.planned_makespan_s for r in reports), 6),
            lp_bound=round(fmean(bounds) / size, 6) if is_known and len(bounds) == count else None,
            feasible=not any(report.overloaded for report in reports),
            rounding=strategy.rounding,
            batches=count,
            errors=self._errors,
            jobs_per_model={
                model if names[model] == 1 else f"{model} on {device}": round(images / count, 3)
                for (device, model), images in self._split.items()
            },
        )
