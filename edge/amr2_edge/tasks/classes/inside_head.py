"""The head of a task of classes for a model at a size. It looks inside the picture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import Head, ModelOutputs, TaskGuess
from amr2_edge.tasks.cells.differences import DifferenceHead
from amr2_shared.cells import Cells
from amr2_shared.features import Floats32


@dataclass(frozen=True, eq=False)
class InsideHead:
    model: str
    features_id: str
    accuracy: float
    differences: DifferenceHead
    whole: Head
    """It says how like the examples a picture is."""
    is_together: bool
    """Then ``whole`` is the model's own head, which takes a second run and has a say in the class.

    Otherwise it is for :func:`means_of` the cells, and gives every class the same chance.
    """

    @property
    def weights(self) -> Floats32:
        return self.differences.weights

    def answer(self, outputs: ModelOutputs, classes: Sequence[str]) -> TaskGuess:
        cells = outputs.cells()
        whole = self.whole.guess(outputs.features().values if self.is_together else means_of(cells))
        chances, where = self.differences.answer(cells, np.array(whole.probabilities))
        guess = type(whole)(int(chances.argmax()), float(chances.max()))
        guess.likeness, guess.probabilities = whole.likeness, tuple(chances.tolist())
        guess.findings = Findings(where) if where else None
        return guess


def means_of(cells: Cells) -> Floats32:
    """The mean of the coarse cells and then that of the fine ones, each of length 1."""
    sums = (level.sum(axis=(0, 1), dtype=np.int32).astype(np.float32) for level in cells)
    return np.concatenate([each / (np.linalg.norm(each) + 1e-9) for each in sums])
