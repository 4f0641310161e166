"""Leaving pictures out by runs, and a ridge on cells that is fitted without each run in turn.

A fixed camera's picture is much like the one before it, so leaving out one at a time flatters it.
The pictures of each class are cut into runs in the order given, which should be that of time.
"""

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_shared.features import Floats32

FOLDS = 4


def folds_of(class_ids: Indices, photos: Indices | None = None) -> Indices:
    """A fold for each picture. Those with one number in ``photos`` are copies, and share one."""
    photos = np.arange(len(class_ids)) if photos is None else photos
    folds, turn = np.zeros(len(class_ids), np.intp), 0
    for class_id in np.unique(class_ids):
        rows = np.flatnonzero(class_ids == class_id)
        _, firsts, own = np.unique(photos[rows], return_index=True, return_inverse=True)
        runs = firsts.argsort().argsort()[own] * min(FOLDS, len(firsts)) // len(firsts)
        folds[rows] = (turn + runs) % FOLDS
        turn += min(FOLDS, len(firsts))  # so that small classes do not all share the first folds
    return folds


def ridge_without_each_fold(
    rows: Floats32,
    targets: Floats32,
    weights: Floats32,
    folds: Indices,
    penalty: float,
    left_out: range = range(FOLDS),
) -> Floats32:
    """For each fold, a column for each target: a weight for each channel, and then the bias.

    ``weights`` sum to about 1. A number in ``left_out`` that is no fold leaves nothing out.
    """
    centre, width = weights @ rows / weights.sum(), rows.shape[1]
    roots = np.sqrt(weights)[:, None]
    scaled = np.hstack([rows - centre, np.ones_like(roots)])
    scaled *= roots
    system, wanted = scaled.T @ scaled, targets * roots
    system[np.diag_indices(width + 1)] += penalty
    layers = []
    for fold in left_out:
        own = scaled[folds == fold]
        layer = np.linalg.solve(
            system - own.T @ own, scaled.T @ (wanted * (folds != fold)[:, None])
        )
        layer[-1] -= centre @ layer[:-1]
        layers.append(layer)
    return np.array(layers, np.float32)


def scores_of(rows: Floats32, layer: Floats32, grid: tuple[int, int]) -> Floats32:
    """A map for each of the layer's targets: rows, columns and targets."""
    return np.reshape(rows @ layer[:-1] + layer[-1], (*grid, -1))
