"""What a model sees at each place of a picture, as a grid of vectors.

A cell stands for about 16 pixels square of the resized picture. It is made from the network's last
maps at strides 32, 16 and 8. Each vector gets a signed square root and is scaled to length 1.

Heads lose much when channels are dropped or mixed into fewer, and little when values are coarse.
So every channel is kept, with a byte for each value in memory and a bit on the wire.
"""

import functools
import hashlib
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from amr2_shared.errors import ServerError, UsageError
from amr2_shared.features import FeatureMap, Floats32

LEAST_SIDE, MOST_SIDE = 64, 640
UNIT = 127
"""The length of each vector, as it is stored."""
Level = NDArray[np.int8]
"""Rows, columns and channels."""

_METHOD = 1  # raise it with any change to the cells or to their bytes
_STEP = 32
_MOST_AREA = 1.15  # as a multiple of what was asked for
_WIDE = 1024  # channels; beside so many at stride 16, the finer map adds only bytes
_HIGH_ABOVE = 0.5  # deviations above the channel's mean
_MOST_VALUES = 1 << 23  # in a level
_SHAPE = struct.Struct("<3H")


class Cells(NamedTuple):
    coarse: Level
    """The last map, which knows whole objects. It has half the rows and columns."""
    fine: Level
    """The cells proper: the vector at stride 16, then that at stride 8 unless the first is wide."""

    @property
    def grid(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.fine.shape[0], self.fine.shape[1]

    def packed(self) -> bytes:
        """For each value, whether it is high; for each channel, the mean of its high and low ones.

        Unpacking does not give the same cells back, so these have an id of their own.
        """
        return zlib.compress(b"".join(map(_packed, self)), 1)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        try:
            plain = zlib.decompressobj().decompress(data, _MOST_VALUES // 2)
            coarse, end = _unpacked(plain, 0)
            fine, end = _unpacked(plain, end)
            if end != len(plain):
                raise ValueError("there is more after them")
        except (zlib.error, struct.error, ValueError) as error:
            raise ServerError(f"its cells cannot be read ({error}); check what it runs") from None
        return cls(coarse, fine)


def as_rows(level: Level) -> Floats32:
    """A new array with a row for each place, in which each map's vector has length 1."""
    rows = level.reshape(-1, level.shape[-1]).astype(np.float32)
    rows *= np.float32(1 / UNIT)
    return rows


def cells_of(maps: Sequence[FeatureMap]) -> Cells:
    """``maps`` has the coarsest first, and at least two."""
    coarse, middle, *finer = (_real(each) for each in maps[: 2 + (maps[1][0].shape[2] < _WIDE)])
    parts = [middle, *(resampled(each, middle.shape[:2]) for each in finer)]
    return Cells(_unit_roots(coarse), np.concatenate([_unit_roots(p) for p in parts], axis=2))


def _real(level: FeatureMap) -> Floats32:
    """The map's scale does not matter, since each vector is scaled later."""
    values = level.values.astype(np.float32)
    if level.zero_point:
        values -= level.zero_point
    return values


def _unit_roots(values: Floats32) -> Level:
    squares = np.abs(values)
    totals = squares.sum(axis=2, keepdims=True)
    if not np.isfinite(totals.sum()):
        raise ValueError("it answered NaN, so its mean and std may be wrong")
    squares *= UNIT**2 / (totals + 1e-9)
    roots = np.copysign(np.sqrt(squares, out=squares), values, out=squares)
    return np.rint(roots, out=roots).astype(np.int8)


def resampled(values: Floats32, grid: Sequence[int]) -> Floats32:
    """Rows, columns and channels on another grid, by averaging or by linear interpolation."""
    (rows, columns, channels), (new_rows, new_columns) = values.shape, grid
    down = _resampling(rows, new_rows) @ values.reshape(rows, -1)
    return _resampling(columns, new_columns) @ down.reshape(new_rows, columns, channels)


@functools.lru_cache(64)
def _resampling(length: int, new_length: int) -> Floats32:
    """Each new place takes the mean of a stretch of the old ones, which is at least one long."""
    step, starts = length / new_length, np.arange(length)
    centres, reach = (np.arange(new_length)[:, None] + 0.5) * step, max(step, 1) / 2
    overlap = (np.minimum(centres + reach, starts + 1) - np.maximum(centres - reach, starts)).clip(
        0
    )
    return np.asarray(overlap / overlap.sum(axis=1, keepdims=True), np.float32)


def _packed(level: Level) -> bytes:
    values = level.reshape(-1, level.shape[2]).astype(np.float32)
    count, means = len(values), values.mean(axis=0)
    variances = np.einsum("nc,nc->c", values, values) / count - means**2
    is_high = values > means + _HIGH_ABOVE * np.sqrt(np.maximum(variances, 0))
    highs = is_high.sum(axis=0, dtype=np.float32)
    high_sums = np.einsum("nc,nc->c", values, is_high.astype(np.float32))
    low = (count * means - high_sums) / np.maximum(count - highs, 1)
    table = np.rint([low, high_sums / np.maximum(highs, 1)]).astype(np.int8)
    return _SHAPE.pack(*level.shape) + table.tobytes() + np.packbits(is_high.T).tobytes()


def _unpacked(data: bytes, start: int) -> tuple[Level, int]:
    """The level, and where the next one starts."""
    rows, columns, channels = _SHAPE.unpack_from(data, start)
    if not 0 < (count := rows * columns * channels) <= _MOST_VALUES:
        raise ValueError(f"they are {rows} by {columns} by {channels}")
    start += _SHAPE.size
    low, high = np.frombuffer(data, np.int8, 2 * channels, start).reshape(2, -1, 1)
    bits: NDArray[Any] = np.frombuffer(data, np.uint8, -(-count // 8), start + 2 * channels)
    is_high = np.unpackbits(bits, count=count).view(np.int8).reshape(channels, -1)
    level = np.ascontiguousarray((low + is_high * (high - low)).T)
    return level.reshape(rows, columns, channels), start + 2 * channels + len(bits)


def size_at(picture: tuple[int, int], side: int) -> tuple[int, int]:
    """Width and height in multiples of 32, with the picture's shape and about ``side``² pixels.

    A long, thin picture is squeezed as far as it takes to be 64 pixels across.
    """
    if not LEAST_SIDE <= side <= MOST_SIDE:
        raise UsageError(f"the size must be from {LEAST_SIDE} to {MOST_SIDE} pixels, got {side}")
    steps, stretch = side / _STEP, math.sqrt(max(picture) / min(picture))
    shorter = max(LEAST_SIDE // _STEP, round(steps / stretch))
    longer = max(shorter, min(round(steps * stretch), int(_MOST_AREA * steps**2 / shorter)))
    width, height = (longer, shorter) if picture[0] >= picture[1] else (shorter, longer)
    return width * _STEP, height * _STEP


def cells_id(features_id: str, packed: bool = False) -> str:
    """Equal for two models only if a head that was fitted on one's cells suits the other's."""
    return hashlib.sha256(repr(("cells", _METHOD, packed, features_id)).encode()).hexdigest()[:24]
