"""How a task of ordinary pictures answers, with one model at one size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import ModelOutputs, TaskGuess
from amr2_edge.tasks import kinds
from amr2_edge.tasks.cells.maps import Box, box_around_peak, peaks
from amr2_edge.tasks.cells.scene import Scene
from amr2_edge.tasks.unusual.memory import Memory, oddness_of_picture
from amr2_shared.features import Floats32

LABELS = USUAL, UNUSUAL = kinds.KINDS[kinds.UNUSUAL].labels
_MOST_PLACES = 4
_DOUBT = 0.04  # a score that is this far from 1 gives a confidence of 88%


def score_of(oddness: float, limit: float) -> float:
    """The label follows from the rounded score, so that the two never disagree."""
    return round(oddness / limit, 3)


@dataclass(frozen=True, eq=False)
class Inspector:
    model: str
    features_id: str
    accuracy: float
    memory: Memory
    limit: float
    """The oddness that has the score 1."""
    scene: Scene

    @property
    def weights(self) -> Floats32:
        return np.append(self.memory.ordinary.centre, np.float32(self.limit))

    def answer(self, outputs: ModelOutputs, classes: Sequence[str]) -> TaskGuess:
        """No picture is unfamiliar, since a flooded floor must be unusual and not unknown.

        The likeness still lets the camera's health tell that it is covered or turned away.
        """
        oddness = self.memory.oddness(cells := outputs.cells())
        score = score_of(oddness_of_picture(oddness), self.limit)
        chance = 0.5 + math.tanh((score - 1) / _DOUBT) / 2
        guess = TaskGuess(int(score > 1), max(chance, 1 - chance))
        guess.likeness, guess.probabilities = self.scene.likeness(cells), (1 - chance, chance)
        where = _where(oddness, self.limit) if score > 1 else None
        guess.findings = Findings(where=where, score=score)
        return guess


def _where(oddness: Floats32, limit: float) -> Box:
    """Of the places that are over the limit, the largest. A crumb must not hide a crack."""
    floor, places = float(np.median(oddness)), peaks(oddness)
    over = places[: max(1, int(np.sum(oddness.flat[places] > limit**2)))][:_MOST_PLACES]
    boxes = []
    for place in over.tolist():
        level = np.minimum(oddness, oddness.flat[place])
        level.flat[place] += 1e-4  # so that it is the peak
        boxes.append(box_around_peak(level, floor))
    return max(boxes, key=lambda box: (box[2] - box[0]) * (box[3] - box[1]))
