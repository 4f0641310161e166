"""A lane is anything with a time budget of its own: the Pi, or one server."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from amr2_edge.lanes.health import Health
from amr2_edge.lanes.slow import PATIENCE_S, SlowTime
from amr2_edge.lanes.timing import Size, Timing
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.scheduling.problem import Floats
from amr2_shared.classifier import Guess
from amr2_shared.errors import Amr2Error, BusyError, ServerError
from amr2_shared.wire import ModelInfo

Clock = Callable[[], float]
"""Monotonic seconds."""


class TimeLimitError(ServerError):
    """A request reached its total time limit."""


@dataclass(frozen=True, slots=True, eq=False)
class Attempt:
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
    may_return: bool = False
    """The image may come back for another model."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """How an attempt ended: with a guess, or with an error."""

    seconds: float
    guess: Guess | None = None
    error: Amr2Error | None = None
    size: Size | None = None
    """What was really processed, if that was not the job's file."""


def ran_out_of_time(task: Attempt, outcome: Outcome) -> bool:
    """A slow model could not answer by the deadline. That is no fault of the image or the lane."""
    is_hurried = task.model.name in task.lane.slow and task.limit_s < PATIENCE_S
    return is_hurried and isinstance(outcome.error, TimeLimitError | BusyError)


class Cost(NamedTuple):
    """What a model would take for each of some jobs."""

    seconds: Floats
    """In a slot of its own lane."""
    edge_s: Floats | None = None
    """Of the edge's time besides, to shrink the image."""
    again_s: float = math.inf
    """For an image that the lane has decoded already."""


class Lane(ABC):
    """Runs up to ``slots`` attempts at once."""

    def __init__(self, name: str, slots: int, models: Sequence[ModelInfo], timing: Timing) -> None:
        self.name = name
        self.slots = slots
        self.models = tuple(models)
        self.timing = timing
        self.health = Health(name)
        self.slow: dict[str, SlowTime] = {}
        """Those of its models that take all of its slots for one image, by their names."""
        self.shares_cores = False
        """It is a server on the edge's own cores, so its attempts take the edge's slots."""

    @property
    def own_models(self) -> list[ModelInfo]:
        """Its models without those at sizes, which come and go with the tasks."""
        return [model for model in self.models if not model.base]

    def use_tasks(self, tasks: Sequence[Heads]) -> None:
        """Between batches: offer the sizes that these have heads for, and no others."""
        return

    def wait_for_sizes(self, timeout_s: float) -> None:
        """Return once those are timed, or have failed to be."""
        return

    @abstractmethod
    def perform(self, task: Attempt) -> Outcome:
        """Make the attempt. Failures are returned, not raised."""

    def perform_alone(self, job: Job, model: ModelInfo, limit_s: float = math.inf) -> Outcome:
        """One attempt outside any batch, to measure the model."""
        return self.perform(Attempt(0, job, self, model, 0.0, 0.0, limit_s))

    def wait_for_first_contact(self, timeout_s: float | None = None) -> None:
        """Return once its models are known, or it has been found unusable."""
        return

    def estimate(self, model: ModelInfo, jobs: Sequence[Job], sizes: Floats) -> Cost:
        """``sizes`` is the jobs' :meth:`Size.table`."""
        if slow := self.slow.get(model.name):
            return Cost(np.full(len(jobs), slow.seconds))
        return Cost(self.timing.estimate(model.name, Size(*sizes.T)))

    def record(self, task: Attempt, outcome: Outcome, now: float) -> None:
        """Learn from an attempt: its time, and what a failure says about the lane."""
        error, size = outcome.error, outcome.size or Size.of(task.job.header)
        slow = self.slow.get(task.model.name)
        if slow and ran_out_of_time(task, outcome):
            if isinstance(error, BusyError):
                slow.was_turned_away(task.limit_s)
            else:
                slow.was_given_up(task.limit_s, now)
        elif isinstance(error, BusyError):
            self.health.pause(now, error.retry_after_s, str(error))
        elif slow and isinstance(error, ServerError):
            slow.failed(now)  # a probe will tell whether the rest of the server has failed too
        elif slow and error is None:
            self.health.confirm(now)
            slow.answered(outcome.seconds, now)
        elif isinstance(error, TimeLimitError) and task.limit_s < 3 * task.estimate_s:
            # Cut short by the end of the period: it was slow, but it may not be hanging.
            self.timing.observe(task.model.name, size, 1.5 * outcome.seconds)
        elif isinstance(error, ServerError):
            self.health.fail(now, str(error))
        elif error is None:
            self.health.confirm(now)
            self.timing.observe(task.model.name, size, outcome.seconds)

    def after_batch(self, now: float) -> None:
        """Housekeeping between batches."""
        self.timing.age()
        for slow in self.slow.values():
            slow.end_batch()

    def close(self) -> None:
        """Release threads and connections."""
        return
