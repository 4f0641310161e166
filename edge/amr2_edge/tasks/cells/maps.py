"""Maps, which have a score for each cell: smoothing them, and finding places on them."""

import numpy as np
from numpy.typing import NDArray

from amr2_edge.scheduling.problem import Indices
from amr2_shared.cells import UNIT, Cells
from amr2_shared.errors import ServerError
from amr2_shared.features import Floats32

Box = tuple[float, float, float, float]
"""Left, top, right and bottom, as shares of the picture."""
_AROUND = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1)]


def check_width(cells: Cells, fine: int, coarse: int | None = None) -> None:
    if cells.fine.shape[2] != fine or coarse not in (None, cells.coarse.shape[2]):
        raise ServerError("its cells are not those that were taught; check what it runs")


def smoothed(values: Floats32, share: float = 1.0) -> Floats32:
    """Rows and columns come first. ``share`` of each value is replaced by a blur over 3 by 3."""
    wide = np.concatenate([values[:1], values, values[-1:]])
    wide = wide[:-2] + 2 * values + wide[2:]
    wide = np.concatenate([wide[:, :1], wide, wide[:, -1:]], axis=1)
    blurred = wide[:, :-2] + 2 * wide[:, 1:-1] + wide[:, 2:]
    return np.asarray((1 - share) * values + share / 16 * blurred, np.float32)


def rows_at(cells: Cells, places: Indices, share: float = 0.0) -> Floats32:
    """Some of the cells, by their places in reading order, as :func:`smoothed` would leave them."""
    (height, width), (rows, columns) = cells.grid, np.divmod(places, cells.grid[1])
    total = cells.fine[rows, columns] * np.float32((1 - share) / UNIT)
    for down, across in _AROUND if share else ():
        near = cells.fine[(rows + down).clip(0, height - 1), (columns + across).clip(0, width - 1)]
        total += near * np.float32(share * (2 - abs(down)) * (2 - abs(across)) / 16 / UNIT)
    return np.asarray(total, np.float32)


def highest(scores: Floats32, count: int) -> Indices:
    """The places of the highest scores, in reading order, with the best first."""
    return np.argsort(-scores, axis=None, kind="stable")[:count]


def peaks(scores: Floats32) -> Indices:
    """The places that no neighbour beats, with the best first. Of equal neighbours, one counts."""
    (height, width), padded = scores.shape, np.pad(scores, 1, constant_values=-np.inf)
    is_peak = np.ones(scores.shape, bool)
    for down, across in _AROUND:
        other = padded[1 + down : 1 + down + height, 1 + across : 1 + across + width]
        is_peak &= scores > other if (down, across) < (0, 0) else scores >= other
    places = np.flatnonzero(is_peak)
    return places[highest(scores.ravel()[places], len(places))]


def centre_of(scores: Floats32, place: int) -> tuple[float, float]:
    """Across and down as shares of the picture, drawn toward the higher neighbours."""
    row, column = divmod(place, scores.shape[1])
    top, left = max(row - 1, 0), max(column - 1, 0)
    near = scores[top : row + 2, left : column + 2]
    weights = np.exp(np.minimum(near - scores[row, column], 0))
    rows, columns = np.indices(near.shape) + 0.5
    x, y = left + np.average(columns, weights=weights), top + np.average(rows, weights=weights)
    return float(x / scores.shape[1]), float(y / scores.shape[0])


def box_around_peak(scores: Floats32, floor: float) -> Box:
    """The cells that hang together with the best one, and are halfway from ``floor`` up to it."""
    peak = float(scores.max())
    is_high = scores >= min(peak, (peak + floor) / 2)
    inside: NDArray[np.bool_] = np.zeros(scores.shape, bool)
    inside.flat[scores.argmax()] = True
    while (grown := is_high & (smoothed(inside.astype(np.float32)) > 0)).sum() > inside.sum():
        inside = grown
    (height, width), (rows, columns) = scores.shape, (each.tolist() for each in np.nonzero(inside))
    left, top, right, bottom = min(columns), min(rows), max(columns) + 1, max(rows) + 1
    return left / width, top / height, right / width, bottom / height
