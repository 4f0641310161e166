"""How sharp a frame is, as a whole and at each place.

An edge that is in focus has nearly as much fine detail as coarse detail, in any light. Water on the
lens takes the fine detail away and leaves the coarse. Fog and darkness lower both alike.
"""

from typing import Self

import numpy as np
from PIL import Image

from amr2_edge.vision.grid import COLUMNS, ROWS, on_grid, shrunk
from amr2_shared.features import Floats32

SIZE = 10 * COLUMNS, 10 * ROWS
SHARP = 0.6
"""The sharpness of a camera that is in focus. More than this is noise, or sharpening."""
_COARSER = 5
_RIM = 4  # rows of the grid, in which a camera may write its clock
_SHARE_WITH_EDGES, _SHARE_WITH_ONLY_NOISE = 0.25, 0.05


class Focus:
    def __init__(self, energies: Floats32) -> None:
        """``energies`` are the mean squares of the fine and the coarse detail at each place."""
        self.fine, self.coarse = self._energies = energies
        fine, coarse = (each[_RIM:-_RIM] for each in energies)
        self.noise = float(np.quantile(fine, _SHARE_WITH_ONLY_NOISE))
        edges = coarse >= np.quantile(coarse, 1 - _SHARE_WITH_EDGES)
        shares = np.maximum(fine[edges] - self.noise, 0) / (coarse[edges] + 1)
        self.sharpness = float(np.sqrt(np.median(shares)))
        """Fine detail over coarse, at the usual strong edge. Each camera has a value of its own."""

    @classmethod
    def of(cls, picture: Image.Image) -> Self:
        levels = np.asarray(picture.convert("L").resize(SIZE, Image.Resampling.BOX), np.float32)
        return cls(np.stack([_energy(levels), _energy(shrunk(levels, _COARSER))]))

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """Raises ValueError."""
        roots = np.frombuffer(data, "<f2").reshape(2, ROWS, COLUMNS)
        return cls(np.square(roots, dtype=np.float32))

    def packed(self) -> bytes:
        return np.sqrt(self._energies).astype("<f2").tobytes()


def _energy(levels: Floats32) -> Floats32:
    """Of the difference between each pixel and its four neighbours."""
    around = np.pad(levels, 1, "edge")
    detail = 4 * levels
    for neighbours in (around[2:, 1:-1], around[:-2, 1:-1], around[1:-1, 2:], around[1:-1, :-2]):
        detail -= neighbours
    return on_grid(np.square(detail, out=detail))
