"""What goes into the picture tower, and what is made of its outputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amr2_models.siglip.layers import PICTURES
from amr2_models.siglip.weights import Weights
from amr2_shared.features import Block, Features, Floats32, unit_blocks
from amr2_shared.preprocessing import Preprocessor, Recipe

PATCHES = f"{PICTURES}.embeddings.patch_embedding"
POSITIONS = f"{PICTURES}.embeddings.position_embedding.weight"
POOLING = 1
"""Raise it with any change to the features, so that no head meets features that it never saw."""
_MAPS = 4


def patch_side(weights: Weights) -> int:
    return weights.shape(f"{PATCHES}.weight")[-1]


def input_size(weights: Weights) -> int:
    return patch_side(weights) * math.isqrt(weights.shape(POSITIONS)[0])


def preprocessor(weights: Weights) -> Preprocessor:
    """Decoding costs little beside this model, so only a very large picture is reduced first."""
    size = input_size(weights)
    return Preprocessor(Recipe(input_range=(-1, 1)), (size, size), whole=True, min_side=3 * size)


def patches(tensor: NDArray[Any], side: int) -> Floats32:
    """A row for each square of ``side`` pixels, in the order of the first layer's weights."""
    across = tensor.shape[1] // side
    squares = tensor.reshape(across, side, across, side, 3).transpose(0, 2, 4, 1, 3)
    return squares.reshape(across * across, -1)


def first_layer(weights: Weights) -> tuple[Floats32, Floats32]:
    """The matrix that :func:`patches` go through, and what is added to each patch's row."""
    kernel = weights[f"{PATCHES}.weight"]
    return kernel.reshape(len(kernel), -1), weights[f"{PATCHES}.bias"] + weights[POSITIONS]


def embedded(weights: Weights, tensor: NDArray[Any]) -> Floats32:
    """What the transformer's layers begin with."""
    matrix, added = first_layer(weights)
    return (patches(tensor, patch_side(weights)) @ matrix.T + added).astype(np.float32)


def pooled_layers(depth: int) -> list[int]:
    """The layers whose outputs are pooled, counted from 0: the last of each quarter, last first."""
    return sorted({math.ceil(depth * part / _MAPS) - 1 for part in range(1, _MAPS + 1)})[::-1]


def pool(embedding: Floats32, maps: Sequence[Floats32]) -> Features:
    """The embedding, then each map's means, then each map's deviations.

    A map has a row for each patch. Its blocks get a signed square root, as a convolutional
    network's do. The embedding gets none, so that its product with a text's vector is their cosine.
    """
    means = [(Block("mean", n, m.shape[1]), m.mean(0)) for n, m in enumerate(maps)]
    deviations = [(Block("deviation", n, m.shape[1]), m.std(0)) for n, m in enumerate(maps)]
    blocks = (Block("mean", 0, len(embedding)), *(block for block, _ in means + deviations))
    roots = [np.copysign(np.sqrt(np.abs(part)), part) for _, part in means + deviations]
    return Features(blocks, unit_blocks(np.concatenate([embedding, *roots]), blocks))
