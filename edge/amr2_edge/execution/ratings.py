"""What each model is worth to each job, which depends on the job's task."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from amr2_edge.records.job import Job
from amr2_edge.scheduling.problem import Floats, Indices
from amr2_shared.wire import ModelInfo

Rated = Sequence[ModelInfo | None]
"""Each model with its figures on one task; None if it cannot answer that task."""


class Ratings(NamedTuple):
    by_task: Sequence[Rated]
    task_of: Indices
    """Each job's place in ``by_task``."""

    @classmethod
    def of(cls, jobs: Sequence[Job], models: Sequence[ModelInfo]) -> Self:
        """A job with no task needs the labels of the first model, which is the edge's."""
        places = {heads: n for n, heads in enumerate(dict.fromkeys(job.heads for job in jobs))}
        own = [m if m.classifies and m.label_set == models[0].label_set else None for m in models]
        by_task = [list(map(heads.rate, models)) if heads else own for heads in places]
        return cls(by_task or [own], np.array([places[job.heads] for job in jobs], np.intp))

    def only(self, rows: Sequence[int] | Indices) -> "Ratings":
        return Ratings(self.by_task, self.task_of[rows])

    def from_the_best_of(self, count: int) -> "Ratings":
        """Without the models that are worse than the best of the first so many."""

        def kept(rated: Rated) -> Rated:
            floor = max((model.accuracy for model in rated[:count] if model), default=0.0)
            return [model if model and model.accuracy >= floor else None for model in rated]

        return Ratings(list(map(kept, self.by_task)), self.task_of)

    @property
    def is_barred(self) -> NDArray[np.bool_]:
        """A row for each job and a column for each model."""
        return self.table(lambda rated: [model is None for model in rated]) > 0

    @property
    def accuracies(self) -> Floats:
        return self.table(lambda rated: [model.accuracy if model else 0.0 for model in rated])

    @property
    def mean_accuracies(self) -> Floats:
        """Each model's, over the jobs."""
        shares = np.bincount(self.task_of, minlength=1) / max(1, len(self.task_of))
        means: Floats = shares @ Ratings(self.by_task, np.arange(len(shares))).accuracies
        return means

    def table(self, row_for: Callable[[Rated], Sequence[float]]) -> Floats:
        return np.array([row_for(rated) for rated in self.by_task], np.float64)[self.task_of]
