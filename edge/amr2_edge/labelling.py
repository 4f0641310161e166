"""Labelling images from Python, and so from ``amr2 classify``."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Self

from amr2_edge.config import EdgeConfig, config_from_arguments
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import Report
from amr2_edge.records.view import Box
from amr2_edge.scheduling.own import PolicyFunction, is_own
from amr2_edge.sensors.nothing import lacking, misnamed
from amr2_edge.sensors.visits import Judge, with_visits
from amr2_edge.setup.assembly import open_lanes, use_tasks
from amr2_edge.setup.library import Library, lineage_of
from amr2_edge.setup.read_only import Arrangement, with_page
from amr2_edge.setup.taught import Taught
from amr2_edge.sources.given import AnyPath, Picture, jobs_for
from amr2_edge.tasks.cutting import checked_box
from amr2_edge.tasks.in_use import lacking_heads, ready_heads, why_none_can_answer
from amr2_edge.tasks.learning.journal import LearntFolder
from amr2_edge.tasks.learning.learnt import recall, teaching_of
from amr2_edge.tasks.task import Task
from amr2_edge.vision.frames import cut, misfits_in
from amr2_edge.vision.regions import Cutter, region_side
from amr2_edge.vision.watching import Watching
from amr2_shared.cores import one_blas_thread
from amr2_shared.errors import UsageError

log = logging.getLogger(__name__)


class Labeller:
    """Keeps the models loaded and the servers connected, for any number of calls.

    ``servers`` are URLs and ``models`` are catalogue names or ``.tflite`` files. With a
    ``task``, or its file, the labels are its classes. Each replaces what the ``config`` file says.
    With a ``config``, images get the regions and tasks of its source, as in the daemon; ``source``
    names one of several. Without regions, images are cut to ``box``, or else to the task's own.
    ``policy`` may be a function of your own, as for :func:`plan`. Where it fails, AMR² plans, and
    that is logged. Close it, or use it in a ``with`` statement.
    """

    def __init__(
        self,
        *,
        servers: Sequence[str] | None = None,
        models: Sequence[AnyPath] | None = None,
        policy: str | PolicyFunction | None = None,
        config: AnyPath | EdgeConfig | None = None,
        task: AnyPath | Task | None = None,
        labels: AnyPath | None = None,
        source: str | None = None,
        box: Sequence[float] | None = None,
    ) -> None:
        own_box = None if box is None else checked_box(box)
        named = None if callable(policy) else policy
        settings = config_from_arguments(config, servers, models, policy=named).with_labels(labels)
        strategy = (
            replace(settings.strategy, policy=policy) if callable(policy) else settings.strategy
        )
        if isinstance(config, str | os.PathLike):
            settings = with_page(settings, servers is not None).config
        # A task that is given by itself has its own box or none, whatever the sources have.
        arranged = Arrangement({}, {}) if task and source is None else Arrangement.read(settings)
        watching = arranged.source(source) or Watching("", task=settings.task)
        self._watching, self._views = replace(watching, keeps_learning=False), watching.views
        own = {view.task: _loaded(task or view.task, arranged) for view in self._views}
        self._tasks = {view.task for each in arranged.watching.values() for view in each.views}
        local, remotes = open_lanes(settings, tasks=list(own.values()))
        with contextlib.ExitStack() as on_failure:
            self._runner = on_failure.enter_context(
                Runner([local, *remotes], local.labels, strategy)
            )
            self._heads = {
                key: _heads_of(each, local.interpreters, settings.state_dir, remotes)
                for key, each in own.items()
            }
            for key, each in own.items() if settings.sources and not task else ():
                if isinstance(key, Path) and isinstance(each, Task) and (heads := self._heads[key]):
                    self._heads[key] = _with_learnt(heads, each, key, settings.state_dir)
            use_tasks(self._runner.lanes, self._heads.values())
            on_failure.pop_all()
        first, heads = own[self._views[0].task], self._heads[self._views[0].task]
        if heads and not (isinstance(first, Taught) and first.ignores_its_box):
            own_box = own_box or heads.framing.box
        self._watching = self._watching.cut_to(own_box)
        self._views, self._warned = self._watching.views, set[str]()
        for heads in filter(None, self._heads.values()):
            for line in lacking_heads(heads, remotes):
                log.warning("%s", line)
        self._lock = threading.Lock()
        self._is_closed = False

    def classify(
        self,
        paths: Picture | Iterable[Picture],
        deadline: float | None = None,
        *,
        every: float | None = None,
        colour_order: str | None = None,
        visit_gap: float | None = None,
        nothing: str | Sequence[str] | None = None,
    ) -> list[Result]:
        """A result for each image or region, in order. An unusable image's have ``error``.

        ``deadline`` is the seconds for all of them; what does not fit is labelled ``late``.
        Without one, every image gets the best model. A video gives a frame ``every`` so many
        seconds. Arrays need their ``colour_order``, as :func:`from_array` does.

        With a ``visit_gap`` in seconds, each result gets ``visit`` and ``visit_label``.
        ``nothing`` names the classes that mean that nothing is there, if their names are unusual.
        """
        gap_s = self.visit_gap(visit_gap)
        judge = self.judge(nothing) if gap_s or nothing else Judge()
        results = self.run(jobs_for(paths, every, colour_order), deadline).results
        return with_visits(results, gap_s, judge, real_folder) if gap_s else results

    @property
    def classes(self) -> list[str]:
        """Every label that it can give."""
        own = (heads.classes if heads else self._runner.labels for heads in self._heads.values())
        return list(dict.fromkeys(label for labels in own for label in labels))

    @property
    def boxes(self) -> dict[str | None, Box]:
        """Each region's, by its name."""
        return {view.key.region: view.box for view in self._views}

    def visit_gap(self, given: float | None) -> float | None:
        """That which is given, or else that of the configuration's source."""
        if not (given is None or (isinstance(given, Real) and 0 < given <= 1e9)):
            raise UsageError(f"the visit gap must be a positive number of seconds, got {given!r}")
        return given or self._watching.visit_gap_s

    def judge(self, nothing: str | Sequence[str] | None, option: str = "nothing=") -> Judge:
        """Warns if no class means that nothing is there. ``option`` is how a user names one."""
        named = (nothing,) if isinstance(nothing, str) else tuple(nothing or self._watching.nothing)
        if fault := misnamed(named, self.classes):
            raise UsageError(fault)
        if warning := lacking(named, self.classes, option):
            log.warning("%s", warning)
        return Judge(named, self._watching.min_confidence)

    def run(self, jobs: Iterable[Job], deadline: float | None = None) -> Report:
        """As :meth:`classify`, with the whole report. Reading the jobs counts against the time."""
        if not (deadline is None or (isinstance(deadline, Real) and 0 < deadline <= 1e9)):
            raise UsageError(f"deadline must be a positive number of seconds, got {deadline!r}")
        with self._lock, one_blas_thread():  # calls from several threads take turns
            if self._is_closed:
                raise UsageError("this Labeller is closed; make a new one")
            for heads in filter(None, self._heads.values()):
                if fault := why_none_can_answer(heads, self._runner.lanes):
                    raise UsageError(fault)
            started_at = self._runner.driver.now()
            lanes = [lane for lane in self._runner.lanes if not lane.health.is_down]
            side = region_side((model for lane in lanes for model in lane.models), self._tasks)
            how = self._watching, self._heads, side, Cutter()
            batch = [part for job in jobs for part in cut(job, *how)[0]]
            warnings = misfits_in(batch)
            if deadline is None and is_own(self._runner.strategy.policy):
                warnings.add(
                    "with no deadline there is nothing to plan; give one to use your policy"
                )
            for line in warnings - self._warned:
                log.warning("%s", line)
                self._warned.add(line)
            if deadline is None:
                return self._runner.run_unhurried(batch)
            return self._runner.run_to_the_end(batch, deadline, started_at)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._runner.__exit__()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def real_folder(source: str) -> str:
    """However its path was spelled, so that a visit is known by the same value from anywhere."""
    return os.path.realpath(os.path.dirname(source))  # noqa: PTH120


def heads_in_use(settings: EdgeConfig, interpreters: Interpreters) -> list[Heads | None]:
    """Those of every task that the configuration or the page gives to a source."""
    arranged = Arrangement.read(settings)
    own = (view.task for each in arranged.watching.values() for view in each.views)
    tasks = (_loaded(task, arranged) for task in dict.fromkeys([*own, *settings.tasks]))
    return [_heads_of(task, interpreters, settings.state_dir, ()) for task in tasks]


def _loaded(task: AnyPath | Task | int | None, arranged: Arrangement) -> Task | Taught | None:
    """A number stands for one of the page's tasks."""
    if isinstance(task, int):
        return arranged.taught[task]
    return task if task is None or isinstance(task, Task) else Task.load(task)


def _heads_of(
    task: Task | Taught | None,
    interpreters: Interpreters,
    state_dir: Path,
    servers: Sequence[RemoteLane],
) -> Heads | None:
    if not isinstance(task, Taught):
        return ready_heads(task, interpreters, state_dir, servers) if task else None
    found = Library(interpreters, state_dir).of_page(task)
    if found.heads is None:
        raise UsageError(str(found.problem))
    if found.problem:
        log.warning("task %s: %s", found.name, found.problem)
    return found.heads


def _with_learnt(heads: Heads, task: Task, file: Path, state_dir: Path) -> Heads:
    """As the daemon has a task of its configuration."""
    learnt = recall(LearntFolder(state_dir, lineage_of(file)), teaching_of(task), heads)
    if learnt.fault:
        log.warning("task %s: %s", task.name, learnt.fault)
    return learnt.heads


def classify(
    paths: Picture | Iterable[Picture],
    deadline: float | None = None,
    *,
    servers: Sequence[str] | None = None,
    models: Sequence[AnyPath] | None = None,
    policy: str | PolicyFunction | None = None,
    config: AnyPath | EdgeConfig | None = None,
    task: AnyPath | Task | None = None,
    labels: AnyPath | None = None,
    every: float | None = None,
    source: str | None = None,
    colour_order: str | None = None,
    visit_gap: float | None = None,
    nothing: str | Sequence[str] | None = None,
) -> list[Result]:
    """Load the models, label the images and let go again. See :class:`Labeller`."""
    with Labeller(
        servers=servers,
        models=models,
        policy=policy,
        config=config,
        task=task,
        labels=labels,
        source=source,
    ) as labeller:
        return labeller.classify(
            paths,
            deadline,
            every=every,
            colour_order=colour_order,
            visit_gap=visit_gap,
            nothing=nothing,
        )
