"""A ResNet in Keras, from timm's published weights. Importing this loads TensorFlow.

The depth and the kind of block are read from the weights' names. Batch normalisation is folded
into the convolutions, and padding is explicit because TensorFlow's "same" is lopsided at stride 2.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np
from numpy.typing import NDArray
from safetensors.numpy import load_file

from amr2_models import hub
from amr2_models.catalogue import Entry, class_names
from amr2_shared.errors import UsageError
from amr2_shared.labels import read_labels

Weights = Mapping[str, NDArray[np.float32]]
_BATCH_NORM_EPSILON = 1e-5


def network(entry: Entry, with_maps: bool = False) -> Any:
    """The float Keras model: a normalised image in; logits out, then any maps, coarsest first."""
    if entry.weights is None:
        raise UsageError(f"{entry.name} exists only as a TFLite file; run it with LiteRT")
    weights = load_file(hub.fetch(entry.weights))
    image = keras.Input((entry.input_size, entry.input_size, 3), batch_size=1)
    x = keras.layers.ReLU()(_convolve(image, weights, "conv1", "bn1", stride=2))
    x = keras.layers.MaxPool2D(3, 2)(keras.layers.ZeroPadding2D(1)(x))
    maps: list[Any] = []
    for stage in range(1, 5):
        for block in itertools.count():
            if f"layer{stage}.{block}.conv1.weight" not in weights:
                break
            x = _block(x, weights, f"layer{stage}.{block}", 2 if stage > 1 and block == 0 else 1)
        maps.insert(0, x)
    head = keras.layers.Dense(len(weights["fc.bias"]))
    logits = head(keras.layers.GlobalAveragePooling2D()(x))
    head.set_weights([weights["fc.weight"].T, weights["fc.bias"]])
    return keras.Model(image, [logits, *maps] if with_maps else logits)


def labels() -> list[str]:
    """The names of the network's outputs."""
    return read_labels(hub.fetch(class_names()))


def _block(x: Any, weights: Weights, name: str, stride: int) -> Any:
    strides = (1, stride, 1) if f"{name}.conv3.weight" in weights else (stride, 1)
    y = x
    for step, step_stride in enumerate(strides, 1):
        y = _convolve(y, weights, f"{name}.conv{step}", f"{name}.bn{step}", step_stride)
        if step < len(strides):
            y = keras.layers.ReLU()(y)
    if f"{name}.downsample.0.weight" in weights:
        x = _convolve(x, weights, f"{name}.downsample.0", f"{name}.downsample.1", stride)
    return keras.layers.ReLU()(keras.layers.Add()([x, y]))


def _convolve(x: Any, weights: Weights, conv: str, norm: str, stride: int) -> Any:
    gain = weights[f"{norm}.weight"] / np.sqrt(weights[f"{norm}.running_var"] + _BATCH_NORM_EPSILON)
    kernel = weights[f"{conv}.weight"].transpose(2, 3, 1, 0) * gain
    bias = weights[f"{norm}.bias"] - weights[f"{norm}.running_mean"] * gain
    side = kernel.shape[0]
    if stride > 1 and side > 1:
        x = keras.layers.ZeroPadding2D(side // 2)(x)
    layer = keras.layers.Conv2D(len(bias), side, stride, "same" if stride == 1 else "valid")
    y = layer(x)
    layer.set_weights([kernel, bias])
    return y
