"""How far each cell is from the nearest cell of some ordinary pictures.

Cells are compared along the few directions in which the task's cells vary most. What a cell has
outside those directions counts in full, which is what gives away a thing that no example showed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.cells.maps import rows_at
from amr2_shared.cells import Cells
from amr2_shared.features import Floats32

_DIRECTIONS = 96
_MOST_KEPT = 2000
_ROWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Ordinary:
    """Its size does not depend on the number of pictures."""

    centre: Floats32
    directions: Floats32
    """A column for each of the directions in which the task's cells vary most."""
    kept: Floats32
    """A row for each ordinary cell, along those directions."""

    @cached_property
    def _halves(self) -> Floats32:
        return np.asarray(np.square(self.kept).sum(axis=1) / 2)

    def oddness(self, rows: Floats32) -> Floats32:
        """A squared distance for each row of cells."""
        apart = rows - self.centre
        narrow = apart @ self.directions
        distances: Floats32 = np.einsum("nc,nc->n", apart, apart)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            nearness = narrow[start : start + _ROWS_AT_ONCE] @ self.kept.T
            nearness -= self._halves
            distances[start : start + _ROWS_AT_ONCE] -= 2 * nearness.max(axis=1)
        return np.maximum(distances, 0)


def sampled(pictures: Sequence[Cells], total: int) -> tuple[Floats32, Indices]:
    """About ``total`` cells, equally many of each picture, and which picture each is from."""
    chance, each = np.random.default_rng(0), max(1, total // len(pictures))
    parts = [rows_at(c, chance.permutation(c.grid[0] * c.grid[1])[:each]) for c in pictures]
    return np.concatenate(parts), np.arange(len(parts)).repeat([len(part) for part in parts])


def ordinary_of(usual: Sequence[Cells], sample: Floats32) -> tuple[Ordinary, Indices]:
    """Also which picture each kept cell is from, so that a picture's own can be left out.

    ``sample`` has cells of all the task's pictures, in which the directions are found.
    """
    apart = sample - (centre := sample.mean(axis=0))
    shape = len(centre), min(_DIRECTIONS, len(centre))
    directions = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(2):  # subspace iteration
        directions = np.linalg.qr(apart.T @ (apart @ directions))[0].astype(np.float32)
    rows, origins = sampled(usual, _MOST_KEPT)
    return Ordinary(centre, directions, (rows - centre) @ directions), origins
