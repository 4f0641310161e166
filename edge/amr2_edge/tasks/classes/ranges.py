"""How far towards each other class the examples of a class reach."""

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices
from amr2_shared.features import Floats32

_DEVIATIONS = 4.0
_LEAST_REACH, _SPARE = 0.1, 0.04  # as shares of the way from one class to the other
_LEAST_EXAMPLES = 3
_LEAST_DRIFT = 0.7  # the relit copies of the examples may show that light explains more


def leads_of(logits: Floats, class_ids: Indices) -> Floats32:
    """As ``Head.leads`` has them, from each example's logits when it was left out."""
    classes = logits.shape[1]
    usual, room = np.zeros((2, classes, classes))
    for own in range(classes):
        rows = logits[class_ids == own]
        leads = rows[:, [own]] - rows
        usual[own] = leads.mean(axis=0)
        room[own] = np.maximum(_DEVIATIONS * leads.std(axis=0), usual[own] - leads.min(axis=0))
    way = usual + usual.T
    least = usual - np.maximum(room + _SPARE * way, _LEAST_REACH * way)
    least[(np.bincount(class_ids) < _LEAST_EXAMPLES)[:, None] | (way <= 0)] = 0
    return np.array([usual, least, np.full_like(usual, _LEAST_DRIFT)], np.float32)
