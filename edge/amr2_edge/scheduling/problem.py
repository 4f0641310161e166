"""The problem and its answer.

In the paper's symbols: the deadline is T, ``times[j, i]`` is p_ij, a model's accuracy is a_i, and
the two lanes are the edge device (ED) and the edge server (ES).
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from amr2_shared.errors import Amr2Error, UsageError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

EDGE = "edge"
TOLERANCE = 1e-10
"""The share of the deadline by which a sum may pass it: ten jobs of 0.28 s do fit in 2.8 s."""


class InfeasibleError(Amr2Error):
    """No schedule was found that ends by the deadline."""

    exit_status = 3

    def __init__(self, message: str = "no schedule fits the deadline") -> None:
        super().__init__(message)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_finite(value: Any) -> bool:
    return _is_number(value) and abs(value) < 1e300


@dataclass(frozen=True)
class Model:
    """A model, its share of right answers, and the lane that runs it."""

    name: str
    accuracy: float
    device: str = EDGE

    def __post_init__(self) -> None:
        if not (_is_finite(self.accuracy) and 0 <= self.accuracy <= 1):
            raise UsageError(
                f"models: accuracy of '{self.name}' must be from 0 to 1, got {self.accuracy!r}"
            )


class Problem:
    """Jobs, models and a deadline. Each distinct ``device`` is a lane with a time budget.

    ``times`` has a row for each job and a column for each model, in seconds. ``values``, of the
    same shape, replaces the models' accuracies where a model's worth differs from job to job.
    ``budgets`` gives named lanes more or less time than the deadline.
    """

    def __init__(
        self,
        deadline: float,
        models: Sequence[Model],
        times: ArrayLike,
        values: ArrayLike | None = None,
        budgets: Mapping[str, float] | None = None,
    ) -> None:
        if not (_is_finite(deadline) and deadline > 0):
            raise UsageError(f"deadline: must be a positive number of seconds, got {deadline!r}")
        if not models:
            raise UsageError("models: the list is empty; name at least one model")
        if len({(model.name, model.device) for model in models}) < len(models):
            raise UsageError("models: a name is repeated on one device; give each its own")
        self.deadline = float(deadline)
        self.models = tuple(models)
        self.lanes = tuple(dict.fromkeys(model.device for model in models))
        self.lane_of: Indices = np.array([self.lanes.index(model.device) for model in models])
        self.times = _table("times", times, len(models))
        self.jobs = len(self.times)
        if values is None:
            values = np.repeat([[model.accuracy] for model in models], self.jobs, axis=1).T
        self.values = _table("values", values, len(models))
        if len(self.values) != self.jobs:
            raise UsageError(f"values: has {len(self.values)} rows; give one for each job")
        budgets = budgets or {}
        for lane, budget in budgets.items():
            if lane not in self.lanes or not (_is_finite(budget) and budget >= 0):
                raise UsageError(f"budgets: '{lane}' must be a model's device, with 0 s or more")
        self.budgets: Floats = np.array([budgets.get(n, deadline) for n in self.lanes], float)
        self.limits: Floats = self.budgets + TOLERANCE * self.deadline
        self._rows = np.arange(self.jobs)

    def with_deadline(self, deadline: float) -> "Problem":
        """The same jobs with every lane's budget scaled to a new deadline."""
        scaled = dict(zip(self.lanes, self.budgets / self.deadline * deadline, strict=True))
        return Problem(deadline, self.models, self.times, self.values, scaled)

    def chosen(self, table: Floats, choice: Indices) -> Floats:
        """Each job's entry of ``times`` or ``values`` under ``choice``, its model's index."""
        picked: Floats = table.T.take(choice * self.jobs + self._rows)
        return picked

    def loads(self, choice: Indices) -> Floats:
        """Seconds of work on each lane."""
        seconds = self.chosen(self.times, choice)
        loads = np.bincount(self.lane_of[choice], seconds, len(self.lanes))
        return loads.astype(np.float64, copy=False)

    def value(self, choice: Indices) -> float:
        return float(self.chosen(self.values, choice).sum())

    def fits(self, choice: Indices) -> bool:
        return bool((self.loads(choice) <= self.limits).all())


def _table(key: str, rows: Any, width: int) -> Floats:
    """A read-only copy, column by column in memory because the solvers sweep whole columns."""
    if not (isinstance(rows, np.ndarray) and rows.dtype.kind in "fiu" and rows.ndim == 2):
        _check_rows(key, rows, width)
    table = np.array(rows, np.float64, order="F") if len(rows) else np.empty((0, width))
    if table.shape[1] != width:
        raise _ragged(key, 0, width)
    if table.size and not (table.min() >= 0 and table.max() < math.inf):
        job, model = np.argwhere(~((table >= 0) & np.isfinite(table)))[0]
        raise _bad_entry(key, job, model, float(table[job, model]))
    table.flags.writeable = False
    return table


def _check_rows(key: str, rows: Any, width: int) -> None:
    if not isinstance(rows, list | tuple | np.ndarray):
        raise UsageError(f"{key}: must be a list with one row for each job")
    for job, row in enumerate(rows):
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != width:
            raise _ragged(key, job, width)
        for model, entry in enumerate(row):
            if type(entry) is not float and not _is_finite(entry):
                raise _bad_entry(key, job, model, entry)


def _ragged(key: str, job: int, width: int) -> UsageError:
    return UsageError(f"{key}[{job}]: must be a list of {width} numbers, one for each model")


def _bad_entry(key: str, job: int, model: int, entry: object) -> UsageError:
    return UsageError(
        f"{key}[{job}][{model}]: must be a finite number, not negative, got {entry!r:.40}"
    )


@dataclass(frozen=True, eq=False)
class Schedule:
    """A model for every job: ``choice[j]`` indexes ``problem.models``."""

    problem: Problem
    choice: Indices
    solver: str
    """What did the work: ``cbc``, ``native``, ``dp``, ``greedy``, or ``own`` for a user's."""
    lp_bound: float | None = None
    proved_optimal: bool | None = None
    """None for a policy that does not seek the optimum."""

    @property
    def assignment(self) -> tuple[str, ...]:
        """The name of each job's model."""
        names = [model.name for model in self.problem.models]
        return tuple(names[index] for index in self.choice.tolist())

    @cached_property
    def accuracy(self) -> float:
        """The expected number of right answers."""
        return self.problem.value(self.choice)

    @cached_property
    def loads(self) -> dict[str, float]:
        """Seconds of work on each lane, without the noise of summing in binary."""
        sums = self.problem.loads(self.choice)
        return {n: float(f"{s:.10g}") for n, s in zip(self.problem.lanes, sums, strict=True)}

    @property
    def makespan(self) -> float:
        """When the last lane ends."""
        return max(self.loads.values())

    @property
    def on_time(self) -> bool:
        return self.problem.fits(self.choice)
