"""What a model sees in a picture, as one vector that a linear head can learn from.

It is made from the network's last map at each of its four coarsest resolutions: each channel's
mean, its deviation, and its means over a small grid. The coarse maps know objects, the fine ones
texture, and the grids where things are. Each such block gets a signed square root and is scaled to
length 1.
"""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from amr2_shared import tflite

Floats32 = NDArray[np.float32]
_METHOD = 1  # raise it with any change to the vector, so that no head meets features it never saw
_GRID_SIDES = (2, 3, 3, 1)  # by level, coarsest first
_FOLLOWERS = (tflite.ADD, tflite.MUL, tflite.RELU, tflite.RELU6, tflite.HARD_SWISH)


class Block(NamedTuple):
    kind: Literal["mean", "deviation", "grid"]
    level: int
    """0 for the coarsest map."""
    size: int


class FeatureMap(NamedTuple):
    values: NDArray[Any]
    """Height, width and channels."""
    zero_point: int = 0


class Features(NamedTuple):
    """``values`` holds the blocks one after another. All the means come first."""

    blocks: tuple[Block, ...]
    values: Floats32

    def packed(self) -> bytes:
        """A byte for each value. No scale is needed, since every block has length 1."""
        peaks = _for_each_block(np.maximum, np.abs(self.values), self.blocks)
        return (self.values * (127 / np.maximum(peaks, 1e-9))).round().astype(np.int8).tobytes()

    @classmethod
    def unpack(cls, blocks: tuple[Block, ...], data: bytes) -> Self:
        return cls(blocks, unit_blocks(np.frombuffer(data, np.int8).astype(np.float32), blocks))


def unit_blocks(values: Floats32, blocks: tuple[Block, ...]) -> Floats32:
    """Scale each block of a vector, or of each row, to length 1, in place."""
    for place in places(blocks):
        part = values[..., place]
        part /= np.sqrt(np.einsum("...i,...i", part, part) + 1e-20)[..., None]
    return values


@functools.lru_cache(64)
def places(blocks: tuple[Block, ...]) -> tuple[slice, ...]:
    """Where each block is in the vector."""
    ends = np.cumsum([block.size for block in blocks]).tolist()
    return tuple(slice(end - block.size, end) for block, end in zip(blocks, ends, strict=True))


def _for_each_block(join: np.ufunc, values: Floats32, blocks: tuple[Block, ...]) -> Floats32:
    starts, sizes = _starts_and_sizes(blocks)
    joined: Floats32 = join.reduceat(values, starts)
    return joined.repeat(sizes)


@functools.lru_cache(64)
def _starts_and_sizes(blocks: tuple[Block, ...]) -> tuple[NDArray[Any], NDArray[Any]]:
    return np.array([at.start for at in places(blocks)]), np.array([b.size for b in blocks])


def pool(maps: Sequence[FeatureMap]) -> Features:
    """``maps`` has the coarsest first."""
    means, others = [], []
    for level, (values, zero_point) in enumerate(maps):
        if level == len(_GRID_SIDES) - 1:  # it is large, and every other place tells as much
            values = values[::2, ::2]
        height, width, channels = values.shape
        flat = values.astype(np.float32).reshape(-1, channels)
        averaging = _averaging(height, width, min(_GRID_SIDES[level], height, width))
        cells = averaging @ flat
        variance = averaging[0] @ np.square(flat, out=flat) - np.square(cells[0])
        cells -= zero_point
        means.append((Block("mean", level, channels), cells[0]))
        if len(flat) > 1:
            others.append((Block("deviation", level, channels), np.sqrt(np.maximum(variance, 0))))
        if len(cells) > 1:
            others.append((Block("grid", level, cells[1:].size), cells[1:].ravel()))
    blocks, parts = zip(*means, *others, strict=True)
    vector = np.concatenate(parts)
    squares = np.abs(vector)  # of the roots
    squares /= _for_each_block(np.add, squares, blocks) + 1e-20
    return Features(blocks, np.copysign(np.sqrt(squares, out=squares), vector, out=vector))


@functools.lru_cache(64)
def _averaging(height: int, width: int, side: int) -> Floats32:
    """A row that averages all of a map's places, then one for each cell of the grid."""

    def along(length: int) -> NDArray[np.float64]:
        edges, starts = np.linspace(0, length, side + 1)[:, None], np.arange(length)
        overlap = np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts)
        return np.asarray(np.maximum(overlap, 0) * (side / length))

    cells = np.kron(along(height), along(width))
    rows: Floats32 = np.vstack([cells.mean(axis=0), cells][: 1 + (side > 1)]).astype(np.float32)
    return rows


def feature_tensors(graph: tflite.Graph) -> list[int]:
    """The maps to pool, coarsest first. Without convolutions: what the last dense layer reads."""
    by_area: dict[int, int] = {}
    for code, _, (tensor, *_) in (each for each in graph.operators if each.outputs):
        shape = graph.shape(tensor)
        if len(shape) != 4 or (area := shape[1] * shape[2]) < 2:
            continue
        so_far = graph.shape(by_area[area]) if area in by_area else (0,)
        is_widest = code == tflite.CONV_2D and shape[-1] >= so_far[-1]
        if is_widest or (code in _FOLLOWERS and shape == so_far):
            by_area[area] = tensor
    dense = [each.inputs[0] for each in graph.operators if each.code == tflite.FULLY_CONNECTED]
    return [by_area[area] for area in sorted(by_area)[: len(_GRID_SIDES)]] or dense[-1:]


def features_id(network: bytes, *feeding: object) -> str:
    """Equal for two models only if a head that was fitted on one suits the other."""
    digest = hashlib.sha256(network)
    digest.update(repr((_METHOD, feeding)).encode())
    return digest.hexdigest()[:24]
