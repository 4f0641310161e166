"""The pictures most worth labelling: those least like each other and the examples."""

import contextlib
from collections.abc import Iterable

import numpy as np
from PIL import Image

from amr2_shared.errors import ImageError
from amr2_shared.features import Floats32
from amr2_shared.images import decode

_SIDE = 12
ALIKE_WITHIN = 1.0
"""A distance between sketches: about 12 levels of 255 in good light, and 5 in the dark."""


def sketch(file: bytes) -> Floats32:
    with contextlib.suppress(ImageError):
        return sketch_of(decode(file, 2 * _SIDE))
    return np.zeros(3 * _SIDE**2, np.float32)


def sketch_of(picture: Image.Image) -> Floats32:
    """Brightness counts for less than what is where."""
    small = picture.resize((_SIDE, _SIDE), Image.Resampling.BOX)
    levels = np.frombuffer(small.tobytes(), np.uint8).astype(np.float32)
    levels /= np.sqrt(levels.mean() + 8)
    return levels


def distance(sketches: Floats32, other: Floats32) -> Floats32:
    """Of each row from ``other``, as the root of the mean squared difference."""
    distances: Floats32 = np.sqrt(np.square(sketches - other).mean(axis=1))
    return distances


def most_varied(candidates: list[Floats32], known: Iterable[Floats32], count: int) -> list[int]:
    """Places among ``candidates``, arranged so that alike ones stand together."""
    if not candidates:
        return []
    values, nearest = np.array(candidates), np.full(len(candidates), 1e30)
    for other in known:
        nearest = np.minimum(nearest, np.square(values - other).sum(axis=1))
    chosen = []
    for _ in range(min(count, len(values))):
        chosen.append(farthest := int(nearest.argmax()))
        nearest = np.minimum(nearest, np.square(values - values[farthest]).sum(axis=1))
        nearest[farthest] = -1
    arranged = [chosen.pop(0)]
    while chosen:
        distances = np.square(values[chosen] - values[arranged[-1]]).sum(axis=1)
        arranged.append(chosen.pop(int(distances.argmin())))
    return arranged
