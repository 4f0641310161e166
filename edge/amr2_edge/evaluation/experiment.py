"""Running policies on the same batches, live or on a table of times."""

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
from amr2_edge.evaluation.replay import ReplayLane, choice_for, paper_lanes, table_lanes
from amr2_edge.evaluation.times_table import TimedModel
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
from amr2_edge.scheduling import EDGE, PolicyError
from amr2_edge.scheduling.own import is_own, name_of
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
    config: EdgeConfig,
    paper_times: bool,
    measured: Measured | None = None,
    table: Sequence[TimedModel] = (),
) -> Iterator[Bench]:
    """Unlike the daemon, an experiment does not go on without a server that it was given.

    The configuration's top ``task`` applies. With ``measured``, no stored calibration does. A
    ``table`` of times says which models there are, and replaces the paper's.
    """
    is_replay = paper_times or bool(table)
    task = Task.load(config.task) if config.task else None
    state_dir = None if measured else config.state_dir
    measured = measured or load(config.state_dir)

    def bench(lanes: Sequence[Lane], labels: Sequence[str], here: Interpreters | None) -> Bench:
        if task is None:
            return Bench(lanes, labels, is_replay)
        local = [choice_for(config, row) for row in table if row.device == EDGE] or config.models
        here = here or Interpreters(list(map(config.model_file, local)), 1, needs_labels=False)
        heads = ready_heads(task, here, state_dir)
        use_tasks(lanes, [heads])
        if is_replay and heads.largest_side:
            whose = "a table" if table else "the paper"
            remedy = f"{whose} has no times for models at sizes; use --times live for those"
            if not rated(lanes[0], heads):
                raise UsageError(f"task {task.name}: {remedy}")
            log.warning("%s", remedy)
        for line in lacking_heads(heads, lanes):
            log.warning("%s", line)
        return Bench(lanes, heads.classes, is_replay, heads)

    if is_replay:
        replay = table_lanes(config, measured, table) if table else paper_lanes(config, measured)
        with replay as (lanes, labels):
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
    A policy of the user's own that fails raises PolicyError, so no row has AMR²'s plans under
    another name. On a table of times its schedule is followed to the end, even past the deadline.
    """
    virtual = VirtualDriver()
    driver = virtual if bench.is_replay else ThreadDriver()
    replays = [lane for lane in bench.lanes if isinstance(lane, ReplayLane)]
    templates: dict[int, Job] = {}
    cutting = Cutting(bench.lanes, bench.heads, bench.box)
    with contextlib.ExitStack() as stack:
        runners = []
        for strategy in strategies:
            if bench.is_replay and is_own(strategy.policy):
                strategy = replace(strategy, adaptive=False)
            runners.append(Runner(bench.lanes, bench.labels, strategy, driver, bench.is_replay))
            stack.callback(runners[-1].planner.close)
        for size, deadline in itertools.product(sizes, deadlines):
            tallies = [_Tally(bench.lanes) for _ in runners]
            for number in range(batches):
                random = np.random.default_rng([seed, size, number])
                picks = random.choice(len(examples), size, replace=size > len(examples)).tolist()
                columns = random.integers(replays[0].kinds if replays else 1, size=size).tolist()
                templates |= {i: job_for(examples[i].path) for i in picks if i not in templates}
                for runner, tally in zip(runners, tallies, strict=True):
                    jobs = [cutting.part_of(templates[pick]) for pick in picks]
                    for lane in replays:
                        lane.columns = dict(zip(jobs, columns, strict=True))
                    virtual.time = 0.0
                    report = runner.run_to_the_end(jobs, deadline)
                    if report.policy_fault:
                        raise PolicyError(
                            f"policy {name_of(runner.strategy.policy)}, with {size} images in "
                            f"{deadline:g} s: {report.policy_fault}"
                        )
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
            policy=name_of(strategy.policy),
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
