"""What a task remembers of its ordinary pictures, and how odd another picture is beside them.

It has the same size for any number of pictures. It keeps the cells that differ most from one
another, so that a shadow which only one picture shows is remembered as well as the common floor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.cells.maps import check_width, highest, rows_at
from amr2_edge.tasks.cells.oddness import Ordinary, ordinary_of, sampled
from amr2_edge.tasks.familiarity import squared_distances
from amr2_shared.cells import Cells, as_rows
from amr2_shared.features import Floats32

_SAMPLED, _CANDIDATES, _KEPT, _RARE = 2400, 5000, 1500, 192
_LOOKED_UP = 48  # of a picture's oddest cells
_ODDEST_SHARE = 0.01
_NOISE = 0.12  # a cell of a still scene stays below this, through grain and a change of exposure


@dataclass(frozen=True, eq=False)
class Memory:
    ordinary: Ordinary
    rare: Floats32
    """The cells that ``ordinary`` describes worst, whole. They would stay odd without this."""

    def oddness(self, cells: Cells) -> Floats32:
        """A map, with a squared distance for each cell."""
        check_width(cells, len(self.ordinary.centre))
        oddness = self.ordinary.oddness(rows := as_rows(cells.fine))
        oddest = highest(oddness, _LOOKED_UP)
        nearest = squared_distances(rows[oddest], self.rare).min(axis=1, initial=np.inf)
        oddness[oddest] = np.minimum(oddness[oddest], nearest)
        return oddness.reshape(cells.grid)


def oddness_of_picture(oddness: Floats32) -> float:
    """That of its oddest few cells, as a distance."""
    ranked = np.sort(oddness, axis=None)
    oddest = float(ranked[-max(1, round(_ODDEST_SHARE * len(ranked))) :].mean())
    return math.sqrt(max(oddest, _NOISE))


def memory_of(pictures: Sequence[Cells], folds: Indices) -> tuple[Memory, list[float]]:
    """With it comes each picture's oddness when the cells of its fold are left out."""
    rough, _ = ordinary_of(pictures, sampled(pictures, _SAMPLED)[0])
    rows, origins = _candidates(pictures, rough)
    narrow = rows @ rough.directions - rough.centre @ rough.directions
    kept = _far_apart(narrow)
    ordinary = replace(rough, kept=narrow[kept])
    rare = highest(ordinary.oddness(rows), _RARE)
    without = {
        fold: Memory(
            replace(ordinary, kept=ordinary.kept[folds[origins[kept]] != fold]),
            rows[rare[folds[origins[rare]] != fold]],
        )
        for fold in set(folds.tolist())
    }
    left_out = [
        oddness_of_picture(without[fold].oddness(cells))
        for cells, fold in zip(pictures, folds.tolist(), strict=True)
    ]
    return Memory(ordinary, rows[rare]), left_out


def _candidates(pictures: Sequence[Cells], rough: Ordinary) -> tuple[Floats32, Indices]:
    """Each picture's oddest cells, and as many from among its others. Also where each is from."""
    half, parts = max(1, _CANDIDATES // len(pictures) // 2), list[Floats32]()
    for cells in pictures:
        places = highest(oddness := rough.oddness(as_rows(cells.fine)), len(oddness))
        others = np.random.default_rng(len(parts)).permutation(places[half:])[:half]
        parts.append(rows_at(cells, np.append(places[:half], others)))
    return np.concatenate(parts), np.arange(len(parts)).repeat([len(part) for part in parts])


def _far_apart(rows: Floats32) -> Indices:
    """Each next row is the one that is farthest from all those before it."""
    if len(rows) <= _KEPT:
        return np.arange(len(rows))
    halves, chosen = np.square(rows).sum(axis=1) / 2, [0]
    apart = np.full(len(rows), np.inf, np.float32)
    while len(chosen) < _KEPT:
        np.minimum(apart, halves + halves[chosen[-1]] - rows @ rows[chosen[-1]], out=apart)
        apart[chosen[-1]] = -np.inf
        chosen.append(int(apart.argmax()))
    return np.array(chosen)
