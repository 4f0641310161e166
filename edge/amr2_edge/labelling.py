"""Labelling images from Python, and so from ``amr2 classify``."""

import logging
import threading
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Self

from amr2_edge.config import EdgeConfig, config_from_arguments
from amr2_edge.execution.runner import Runner
from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import Report
from amr2_edge.service.assembly import open_lanes
from amr2_edge.sources.given import AnyPath, Picture, jobs_for
from amr2_edge.teaching.in_use import lacking_heads, ready_heads
from amr2_edge.teaching.task import Task
from amr2_shared.cores import one_blas_thread
from amr2_shared.errors import UsageError

log = logging.getLogger(__name__)


class Labeller:
    """Keeps the models loaded and the servers connected, for any number of calls.

    ``servers`` are URLs and ``models`` are catalogue names or ``.tflite`` files. With a
    ``task``, or its file, the labels are its classes. Each replaces what the ``config`` file says.
    Close it, or use it in a ``with`` statement.
    """

    def __init__(
        self,
        *,
        servers: Sequence[str] | None = None,
        models: Sequence[AnyPath] | None = None,
        policy: str | None = None,
        config: AnyPath | EdgeConfig | None = None,
        task: AnyPath | Task | None = None,
        labels: AnyPath | None = None,
    ) -> None:
        settings = config_from_arguments(config, servers, models, policy=policy).with_labels(labels)
        task = task or settings.task
        taught = task if task is None or isinstance(task, Task) else Task.load(task)
        local, remotes = open_lanes(settings, tasks=[taught])
        self._runner = Runner([local, *remotes], local.labels, settings.strategy)
        self._heads = (
            ready_heads(taught, local.interpreters, settings.state_dir) if taught else None
        )
        for line in lacking_heads(self._heads, remotes) if self._heads else ():
            log.warning("%s", line)
        self._lock = threading.Lock()
        self._is_closed = False

    def classify(
        self,
        paths: Picture | Iterable[Picture],
        deadline: float | None = None,
        *,
        every: float | None = None,
    ) -> list[Result]:
        """A result for each image, in their order. An unusable image gets one with ``error``.

        ``deadline`` is the seconds for all of them; what does not fit is labelled ``late``.
        Without one, every image gets the best model. A video gives a frame ``every`` so many
        seconds.
        """
        return self.run(jobs_for(paths, every), deadline).results

    def run(self, jobs: Iterable[Job], deadline: float | None = None) -> Report:
        """As :meth:`classify`, with the whole report. Reading the jobs counts against the time."""
        if not (deadline is None or (isinstance(deadline, Real) and 0 < deadline <= 1e9)):
            raise UsageError(f"deadline must be a positive number of seconds, got {deadline!r}")
        with self._lock, one_blas_thread():  # calls from several threads take turns
            if self._is_closed:
                raise UsageError("this Labeller is closed; make a new one")
            started_at = self._runner.driver.now()
            batch = list(jobs)
            for job in batch:
                job.heads = self._heads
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


def classify(
    paths: Picture | Iterable[Picture],
    deadline: float | None = None,
    *,
    servers: Sequence[str] | None = None,
    models: Sequence[AnyPath] | None = None,
    policy: str | None = None,
    config: AnyPath | EdgeConfig | None = None,
    task: AnyPath | Task | None = None,
    labels: AnyPath | None = None,
    every: float | None = None,
) -> list[Result]:
    """Load the models, label the images and let go again. See :class:`Labeller`."""
    with Labeller(
        servers=servers, models=models, policy=policy, config=config, task=task, labels=labels
    ) as labeller:
        return labeller.classify(paths, deadline, every=every)
