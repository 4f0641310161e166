"""A frame as a coarse grid of places, and the few operations that are needed on one."""

import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amr2_edge.records.view import Box
from amr2_shared.features import Floats32

Mask = NDArray[np.bool_]
COLUMNS, ROWS = 64, 36


def on_grid(values: Floats32) -> Floats32:
    """The mean at each place. The width of ``values`` is a multiple of the grid's."""
    return shrunk(values, values.shape[1] // COLUMNS)


def shrunk(values: Floats32, factor: int) -> Floats32:
    return np.asarray(Image.fromarray(values).reduce(factor))


def places_of(box: Box) -> tuple[slice, slice]:
    """The rows and columns that a box touches, which are at least one of each."""
    left, top = min(int(box[0] * COLUMNS), COLUMNS - 1), min(int(box[1] * ROWS), ROWS - 1)
    return slice(top, math.ceil(box[3] * ROWS)), slice(left, math.ceil(box[2] * COLUMNS))


def mean_around(values: Floats32 | Mask, radius: int) -> Floats32:
    side, means = 2 * radius + 1, values.astype(np.float32, copy=False)
    for _ in range(2):  # down the rows, and then, transposed, along them
        sums = np.pad(means, ((radius + 1, radius), (0, 0)), "edge").cumsum(0, np.float64)
        means = ((sums[side:] - sums[:-side]) / side).astype(np.float32).T
    return means


def widened(mask: Mask, radius: int) -> Mask:
    return mean_around(mask, radius) > 0


def spread(seeds: Mask, within: Mask) -> Mask:
    """All of ``within`` that can be reached from the seeds without leaving it."""
    reached = seeds & within
    while True:
        wider = reached.copy()
        wider[1:] |= reached[:-1]
        wider[:-1] |= reached[1:]
        wider[:, 1:] |= reached[:, :-1]
        wider[:, :-1] |= reached[:, 1:]
        if np.array_equal(wider := wider & within, reached):
            return reached
        reached = wider
