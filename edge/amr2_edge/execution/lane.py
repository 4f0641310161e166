"""A lane is anything with a time budget of its own: the Pi, or one server."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from amr2_edge.execution.health import Health
from amr2_edge.execution.job import Job
from amr2_edge.execution.timing import Size, Timing
from amr2_edge.scheduling.problem import Floats
from amr2_shared.classifier import Guess
from amr2_shared.errors import Amr2Error, BusyError, ServerError
from amr2_shared.wire import ModelInfo

Clock = Callable[[], float]
"""Monotonic seconds."""


class TimeLimitError(ServerError):
    """A request reached its total time limit."""


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    """One image on one model."""

    index: int
    """The job's place in its batch."""
    job: Job
    lane: "Lane"
    model: ModelInfo
    started_at: float
    estimate_s: float
    limit_s: float
    """A server's answer is given up after this long."""
    top: int = 1


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a task ended: with guesses, or with an error."""

    seconds: float
    guesses: tuple[Guess, ...] = ()
    error: Amr2Error | None = None
    size: Size | None = None
    """What was really processed, if that was not the job's file."""


class Lane(ABC):
    """Runs up to ``slots`` tasks at once."""

    def __init__(self, name: str, slots: int, models: Sequence[ModelInfo], timing: Timing) -> None:
        self.name = name
        self.slots = slots
        self.models = tuple(models)
        self.timing = timing
        self.health = Health(name)

    @abstractmethod
    def perform(self, task: Task) -> Outcome:
        """Do the task. Failures are returned, not raised."""

    def estimate(self, model: str, jobs: Sequence[Job], sizes: Floats) -> Floats:
        """Seconds in a slot for each job; ``sizes`` is their :meth:`Size.table`."""
        return np.asarray(self.timing.estimate(model, Size(*sizes.T)))

    def record(self, task: Task, outcome: Outcome, now: float) -> None:
        """Learn from a task: its time, and what a failure says about the lane."""
        error = outcome.error
        if isinstance(error, BusyError):
            self.health.pause(now, error.retry_after_s, str(error))
        elif isinstance(error, TimeLimitError) and task.limit_s < 3 * task.estimate_s:
            # Cut short by the end of the period: it was slow, but it may not be hanging.
            self.timing.observe(task.model.name, Size.of(task.job.header), 1.5 * outcome.seconds)
        elif isinstance(error, ServerError):
            self.health.fail(now, str(error))
        elif error is None:
            self.health.confirm(now)
            size = outcome.size or Size.of(task.job.header)
            self.timing.observe(task.model.name, size, outcome.seconds)

    def after_batch(self, now: float) -> None:
        """Housekeeping between batches."""
        self.timing.age()

    def close(self) -> None:
        """Release threads and connections."""
        return
