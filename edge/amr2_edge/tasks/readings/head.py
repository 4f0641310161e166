"""How a reading is made, with one model at one size.

The cells are averaged over a 4 by 4 grid, and a linear layer gives the value. Such a layer gives
some value for any picture, and for one that it does not know, a value near the mean. So two things
are checked. One is how far the picture lies from the examples. The other is that the layer also
places the picture on a circle, by its value. A picture that is like the examples of one value lies
on that circle, and one that is like none of them falls towards its middle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import AnyLight, Likeness, ModelOutputs, TaskGuess, UnfamiliarGuess
from amr2_edge.tasks.readings.scale import Scale
from amr2_shared.cells import Cells, resampled
from amr2_shared.errors import ServerError
from amr2_shared.features import Floats32

SKETCH_WIDTH = 1024
GRID = (4, 4)
_ARC = 0.75  # of the circle, for a scale that does not go round
_LEAST_SHORTFALL = 0.1
_HALF_SURE_AT = 2.2  # times the usual doubt
_UNREADABLE_BELOW = 0.3
_UNSURE, _OUTSIDE = 0.42, 0.25  # the most confidence; the first still counts for a state
_FAR_FROM_EXAMPLES = 0.17  # of the scale
_NEAR_AN_END = 0.25  # of the scale
_LEAST_MARGIN = 0.03  # of the scale


def vector_of(cells: Cells) -> Floats32:
    values = resampled(cells.fine.astype(np.float32), GRID).ravel()
    return values / np.float32(np.linalg.norm(values) + 1e-9)


def sketch_of(vector: Floats32, signs: Floats32) -> Floats32:
    """A short vector with nearly the same distances, so that a head can keep many examples."""
    places = np.arange(len(vector)) % SKETCH_WIDTH
    return np.bincount(places, vector * signs, SKETCH_WIDTH).astype(np.float32)


def targets_for(value: float, scale: Scale) -> tuple[float, float, float]:
    """What the layer should give: a place on the circle, and the share of the scale."""
    share = (value if scale.wraps_at else value - scale.values[0]) / scale.length
    angle = math.tau * share * (1 if scale.wraps_at else _ARC)
    return math.cos(angle), math.sin(angle), share


class Read(NamedTuple):
    value: float
    """It is not rounded, and may lie outside the scale."""
    shortfall: float
    """How far the picture falls short of its value's place on the circle, from about 0 to 1."""

    @classmethod
    def of(cls, outputs: Sequence[float], scale: Scale) -> "Read":
        across, up, share = outputs
        if scale.wraps_at:
            value = math.atan2(up, across) / math.tau % 1 * scale.length
        else:
            value = scale.values[0] + share * scale.length
        cosine, sine, _ = targets_for(value, scale)
        return cls(value, 1 - across * cosine - up * sine)

    def within(self, scale: Scale) -> float:
        """An empty tank reads 0, and never a little less."""
        least, most = scale.values[0], scale.values[-1]
        return self.value if scale.wraps_at else min(max(self.value, least), most)

    def doubt(self, remoteness: float) -> float:
        return math.sqrt(max(remoteness, 0)) * (max(self.shortfall, 0) + _LEAST_SHORTFALL)


@dataclass(frozen=True, eq=False)
class Reader:
    model: str
    features_id: str
    accuracy: float
    scale: Scale
    mean_error: float
    """On examples that were left out."""
    usual_doubt: float
    usual_remoteness: float
    """Most of those had less of each."""
    weights: Floats32
    """A row for each of :func:`targets_for`, which ends in its bias."""
    signs: Floats32
    landmarks: Floats32
    """The sketches of some examples, a row each."""
    familiar_within: float
    """A squared distance from the nearest landmark."""
    any_light: AnyLight

    def answer(self, outputs: ModelOutputs, classes: Sequence[str]) -> TaskGuess:
        if len(vector := vector_of(outputs.cells())) != len(self.signs):
            raise ServerError("its cells are not those that were taught; check what it runs")
        scale, sketch = self.scale, sketch_of(vector, self.signs)
        nearest = float(np.square(self.landmarks - sketch).sum(axis=1).min())
        likeness = Likeness(nearest / self.familiar_within, self.any_light.distance_of(sketch))
        read = Read.of((self.weights[:, :-1] @ vector + self.weights[:, -1]).tolist(), scale)
        doubt = read.doubt(likeness.remoteness) / self.usual_doubt
        confidence = 1 / (1 + (doubt / _HALF_SURE_AT) ** 4)
        guess: TaskGuess
        if likeness.strangeness > 1 or confidence < _UNREADABLE_BELOW:
            guess = UnfamiliarGuess(0, 0.0)
            guess.label = UNKNOWN
        else:
            value, most = self._judged(read, likeness.remoteness)
            guess = TaskGuess(0, min(confidence, most))
            guess.findings = Findings(value=scale.rounded(value), unit=scale.unit)
            guess.label = scale.text(scale.rounded(value))
        guess.likeness = likeness
        return guess

    def _judged(self, read: Read, remoteness: float) -> tuple[float, float]:
        """The value to give, and the most confidence that its part of the scale allows."""
        scale, value = self.scale, read.within(self.scale)
        if abs(read.value - value) > max(2 * self.mean_error, _LEAST_MARGIN * scale.length):
            return read.value, _OUTSIDE
        if scale.wraps_at and scale.from_an_example(value) > _FAR_FROM_EXAMPLES * scale.length:
            return value, _OUTSIDE
        # A level beyond the examples reads as one near their end, and only looks a little new.
        to_an_end = min(value - scale.values[0], scale.values[-1] - value)
        is_near_an_end = not scale.wraps_at and to_an_end < _NEAR_AN_END * scale.length
        may_be_beyond = is_near_an_end and remoteness > self.usual_remoteness
        return value, _UNSURE if may_be_beyond or scale.is_in_a_gap(value) else 1.0
