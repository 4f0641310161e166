"""Whether what tells the classes apart is only a small part of the picture."""

from collections.abc import Callable

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.table import evenly
from amr2_edge.vision.variety import sketch

_MOST_COMPARED = 100
_MOSTLY_THE_SAME = 0.85  # a fixed camera's wide views have over 0.9, and close-ups under 0.7


def is_subject_small(read: Callable[[int], bytes], class_ids: Indices) -> bool:
    """Then most examples are, as a whole, nearly the same as one of another class."""
    rows = evenly(np.arange(len(class_ids)), _MOST_COMPARED)
    greys = np.array([sketch(read(row)).reshape(-1, 3).mean(axis=1) for row in rows.tolist()])
    greys -= greys.mean(axis=1, keepdims=True)
    greys /= np.linalg.norm(greys, axis=1, keepdims=True) + 1e-9
    correlations = np.where(class_ids[rows, None] != class_ids[rows], greys @ greys.T, -1)
    return bool(np.median(correlations.max(axis=1)) >= _MOSTLY_THE_SAME)
