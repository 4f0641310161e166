"""What a model's confidence is worth."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

_EXTREME = 1e-5
_PULL_TO_IDENTITY = 1.0  # the weight of a few images, so that a small sample cannot run wild


def _logit(probability: float) -> float:
    probability = min(max(probability, _EXTREME), 1 - _EXTREME)
    return math.log(probability / (1 - probability))


class Calibration(BaseModel):
    """Platt scaling: a straight line from the log-odds claimed to the log-odds of being right."""

    model_config = ConfigDict(frozen=True)

    slope: Annotated[float, Field(ge=0, le=10)] = 1.0
    intercept: Annotated[float, Field(ge=-20, le=20)] = 0.0
    accuracy: Annotated[float, Field(ge=0, le=1)] | None = None
    """Top-1 on the images that it was fitted to."""

    def chance(self, confidence: float) -> float:
        """How often an answer with this confidence is right."""
        return 1 / (1 + math.exp(-self.intercept - self.slope * _logit(confidence)))

    @classmethod
    def fit(cls, confidences: Sequence[float], right: Sequence[bool]) -> Self:
        """Logistic regression, by steps on a bound of the curvature, which cannot overshoot."""
        inputs = np.array([(_logit(confidence), 1.0) for confidence in confidences])
        identity, pull = np.array([1.0, 0.0]), _PULL_TO_IDENTITY
        step = np.linalg.inv(inputs.T @ inputs / 4 + pull * np.eye(2))
        line = identity.copy()
        for _ in range(500):
            misses = np.asarray(right) - (1 + np.tanh(inputs @ line / 2)) / 2
            line += step @ (inputs.T @ misses - pull * (line - identity))
        slope, intercept = np.clip(line, (0, -20), (10, 20)).round(3).tolist()
        return cls(slope=slope, intercept=intercept, accuracy=round(sum(right) / len(right), 4))
