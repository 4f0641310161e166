"""Turning the picture tower's matrices into 8-bit integers, with no photos from the user.

One range for a whole tensor ruins this model, for a few channels and a few patches are a hundred
times larger than the rest. So each matrix's input is centred, its large channels are shrunk at the
weights' expense (SmoothQuant's idea), and when the model runs, each patch gets a range of its own.
Nothing is ever clipped, so a picture unlike those of the calibration loses only some precision.

A CPU without VNNI adds two products of an unsigned and a signed byte in 16 bits. No two weights
side by side add up to more than 128, so that sum cannot overflow, and every CPU computes alike.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amr2_models.made_up_photos import made_up_photos
from amr2_models.progress import Progress
from amr2_models.siglip import pictures
from amr2_models.siglip.layers import PICTURES, Layers, layer_names
from amr2_models.siglip.weights import Weights
from amr2_shared.features import Floats32

Tensors = Iterator[tuple[str, NDArray[Any]]]
_PHOTOS = 6
_FLOAT_LAYERS = 1  # the first alone would cause a quarter of all the error
_SMOOTHING = 0.4
_GROUPS = (
    ("self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"),
    ("self_attn.out_proj",),
    ("mlp.fc1",),
    ("mlp.fc2",),
)
"""The matrices of a layer, by the input that they share."""


def quantized(weights: Weights, heads: int) -> Tensors:
    """What replaces or joins the float tensors.

    Each matrix gets a ``weight``, a ``step`` for each of its rows and a ``bias``. The first of a
    group also has the ``input_gain``, ``input_offset`` and ``input_zero`` of their input.
    """
    seen: dict[str, list[Floats32]] = defaultdict(list)
    layers = Layers(weights, heads, lambda name, rows: seen[name].append(rows))
    prepare = pictures.preprocessor(weights)
    states = [pictures.embedded(weights, prepare(photo)) for photo in made_up_photos(_PHOTOS)]
    for number, layer in enumerate(Progress(layer_names(weights, PICTURES), "rounding layers")):
        seen.clear()
        states = [layers.encoder(layer, state) for state in states]
        for group in _GROUPS if number >= _FLOAT_LAYERS else ():
            names = [f"{layer}.{part}" for part in group]
            yield from _group(weights, names, np.concatenate(seen[names[0]]))


def _group(weights: Weights, names: list[str], inputs: Floats32) -> Tensors:
    # After GELU most values are near 0 and none is far below it, so 0 is put low in the range.
    is_one_sided = names[0].endswith("fc2")
    mean = inputs.mean(0)
    centre = np.zeros_like(mean) if is_one_sided else mean
    matrices = [weights[f"{name}.weight"].astype(np.float32) for name in names]
    sizes = _channel_sizes(inputs - centre)
    sizes = np.maximum(sizes, np.median(sizes) * (1 if is_one_sided else 0.3))
    shrink = sizes**_SMOOTHING / _channel_sizes(np.concatenate(matrices)) ** (1 - _SMOOTHING)
    shrink /= np.median(shrink)
    yield f"{names[0]}.input_gain", 1 / shrink
    yield f"{names[0]}.input_offset", -centre / shrink
    yield f"{names[0]}.input_zero", np.array([32 if is_one_sided else 127], np.uint8)
    for name, matrix in zip(names, matrices, strict=True):
        levels, steps = _rounded(matrix * shrink)
        kept = (levels * steps) @ ((mean - centre) / shrink)
        yield f"{name}.weight", levels
        yield f"{name}.step", steps
        yield f"{name}.bias", weights[f"{name}.bias"] + matrix @ mean - kept  # the mean stays exact


def _channel_sizes(rows: Floats32) -> Floats32:
    """How near each column comes to its row's peak: between a mean and a maximum."""
    shares = rows / (np.abs(rows).max(1, keepdims=True) + 1e-12)
    sizes: Floats32 = np.square(np.square(shares)).mean(0) ** 0.25 + 1e-6
    return sizes


def _rounded(matrix: Floats32) -> tuple[NDArray[np.int8], Floats32]:
    pairs = matrix[:, ::2] + matrix[:, 1::2]
    steps = (np.maximum(np.abs(matrix).max(1), np.abs(pairs).max(1))[:, None] + 1e-12) / 127
    return (matrix / steps).round().astype(np.int8), steps
