"""Whether a picture still looks as another did.

Both are averaged into cells, which removes sensor noise and compression. A change of exposure is
fitted and taken out. Any one cell that still differs is a change, so a small object counts.
"""

import math

import numpy as np
from PIL import Image

from amr2_shared.features import Floats32

_MOST_CELLS_ACROSS, _MOST_ACROSS_IF_CLOSE = 48, 112
_LEAST_CELL_PIXELS = 6
_LEAST_DIFFERENCE, _MOST_NOISE = 13.0, 26.0  # in levels of 255
_MOST_MEAN_DIFFERENCE = 4.5
_BURNT_OUT = 225
_MOST_GAIN = 2.5
_MOST_TINT = 0.3
# In a picture with no texture, a change of exposure cannot be told from a change of the scene.
_FLAT_DEVIATION, _MOST_GAIN_IF_FLAT = 4.0, 1.35


def cells_of(picture: Image.Image, is_close: bool = False) -> Floats32:
    """A row for each colour, and a column for each cell.

    ``is_close`` is for a task that looks inside the picture. The cells are then less than half as
    wide as its model's, so that the smallest thing that it can find still fills one.
    """
    across = _MOST_ACROSS_IF_CLOSE if is_close else _MOST_CELLS_ACROSS
    side = max(math.ceil(max(picture.size) / across), _LEAST_CELL_PIXELS)
    side = min(side, *picture.size)
    whole_cells = (0, 0, picture.width // side * side, picture.height // side * side)
    levels = np.frombuffer(picture.reduce(side, whole_cells).tobytes(), np.uint8)
    return levels.reshape(-1, 3).T.astype(np.float32, order="C")


def has_changed(before: Floats32, now: Floats32) -> bool:
    if before.shape != now.shape:
        return True
    # The darker one has lost less to clipping, so it predicts the other.
    dark, bright = (before, now) if before.sum() <= now.sum() else (now, before)
    usable = (bright.max(axis=0) < _BURNT_OUT).astype(np.float32)
    usable = usable if 4 * usable.sum() > len(usable) else np.ones_like(usable)
    usable /= usable.sum()
    dark_mean, bright_mean = dark @ usable, bright @ usable
    apart = dark - dark_mean[:, None]
    weighted = apart * usable
    variance = float(np.vdot(weighted, apart)) / 3
    gains = ((bright_mean + 8) / (dark_mean + 8)).tolist()
    is_flat = variance < _FLAT_DEVIATION**2
    if max(gains) > (_MOST_GAIN_IF_FLAT if is_flat else _MOST_GAIN) or max(gains) > min(gains) * (
        1 + _MOST_TINT
    ):
        return True
    slope = float(np.vdot(weighted, bright)) / 3 / max(variance, 1e-3)
    apart *= min(max(slope, 0.8), 1.25 * max(gains))
    apart += bright_mean[:, None]
    # Highlights within a cell may have clipped, so it can fall short as far as its earlier level.
    least = np.minimum(np.minimum(apart, dark), _BURNT_OUT)
    differences = np.maximum(np.maximum(bright - apart, least - bright), 0)
    differences /= math.sqrt(max(gains))
    mean = float(differences.mean())
    limit = min(max(_LEAST_DIFFERENCE, 7 * mean), _MOST_NOISE)
    return mean > _MOST_MEAN_DIFFERENCE or float(differences.max()) > limit
