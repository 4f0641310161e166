"""How far from every example an image may be, and still be of the task's kind."""

import math
from collections.abc import Callable

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.table import FeatureTable, evenly
from amr2_shared.features import Floats32

_LEVELS = 3
_MOST_LANDMARKS = 160
_MOST_TRIED = 1000
_FAMILIAR_SHARE = 0.95


def squared_distances(first: Floats32, second: Floats32) -> Floats32:
    """Between each row of one and each row of the other."""
    distances: Floats32 = first @ second.T
    distances *= -2
    distances += np.einsum("ij,ij->i", first, first)[:, None]
    distances += np.einsum("ij,ij->i", second, second)
    return np.maximum(distances, 0, out=distances)


def landmark_rows(class_ids: Indices, firsts: Indices) -> Indices:
    """All the examples, or of very many an equal number from each class."""
    if len(class_ids) <= _MOST_LANDMARKS:
        return np.arange(len(class_ids))
    classes = int(class_ids.max()) + 1
    of_class = [firsts[class_ids[firsts] == each] for each in range(classes)]
    return np.concatenate([evenly(own, max(2, _MOST_LANDMARKS // classes)) for own in of_class])


def landmarks(
    table: FeatureTable, class_ids: Indices, group_ids: Indices, firsts: Indices
) -> tuple[Floats32, float]:
    return landmarks_among(lambda rows: table.means(rows, _LEVELS), class_ids, group_ids, firsts)


def landmarks_among(
    read: Callable[[Indices], Floats32], class_ids: Indices, group_ids: Indices, firsts: Indices
) -> tuple[Floats32, float]:
    """Examples to compare with, and the squared distance within which nearly all others lie.

    A fixed camera's examples may be so alike that a cloud would count as unfamiliar. So the limit
    is never less than the usual distance to the nearest example of another class.
    """
    marks = landmark_rows(class_ids, firsts)
    tried, values = evenly(firsts, _MOST_TRIED), read(marks)
    distances = squared_distances(read(tried), values)
    distances[group_ids[tried][:, None] == group_ids[marks]] = np.inf
    nearest = np.sort(distances.min(axis=1))
    distances[class_ids[tried][:, None] == class_ids[marks]] = np.inf
    rank = math.ceil(_FAMILIAR_SHARE * (len(nearest) + 1))
    limit = nearest[min(rank, len(nearest)) - 1] * max(1.0, rank / len(nearest))
    to_another = np.median(distances.min(axis=1)) if len(set(class_ids.tolist())) > 1 else 0.0
    return values, float(max(limit, to_another))
