"""Giving an int8 network's first convolution 7-bit weights, at no cost in accuracy.

Without VNNI, OpenVINO adds pairs of 8-bit products in 16 bits. Only the first layer's inputs use
their whole range, so only there does that overflow. Weights within ±64 cannot.

Plain rounding to so few levels costs as much as the overflow. But neighbouring pixels are alike, so
each weight's rounding error can be made up for by those not yet rounded, as in GPTQ.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_LIMIT = 64
_DAMPING = 1e-3
_EVERY_NTH_PATCH = 9


def requantize(
    content: bytes, kernel: NDArray[Any], bias: NDArray[Any], tensors: Sequence[NDArray[Any]]
) -> bytes:
    """``kernel`` and ``bias`` are the layer's in Keras; ``tensors`` are typical inputs."""
    weights = kernel.transpose(3, 0, 1, 2).reshape(len(bias), -1).astype(float)
    windows = (sliding_window_view(tensor[0], kernel.shape[:3]) for tensor in tensors)
    patches = np.concatenate(
        [w[::_EVERY_NTH_PATCH, ::_EVERY_NTH_PATCH].reshape(-1, weights.shape[1]) for w in windows]
    )
    edited = bytearray(content)
    model = schema.Model.GetRootAs(edited, 0)
    graph = model.Subgraphs(0)
    layer = next(
        each
        for each in map(graph.Operators, range(graph.OperatorsLength()))
        if model.OperatorCodes(each.OpcodeIndex()).BuiltinCode() == schema.BuiltinOperator.CONV_2D
    )
    image, filters, biases = map(graph.Tensors, layer.InputsAsNumpy())
    scales = filters.Quantization().ScaleAsNumpy()  # these arrays are views of the file
    scales *= 127 / (_LIMIT - 1)
    levels = _round_in_turn(weights / scales[:, None], patches.astype(float))
    model.Buffers(filters.Buffer()).DataAsNumpy().view(np.int8)[:] = levels.ravel()
    bias_scales = biases.Quantization().ScaleAsNumpy()
    bias_scales[:] = scales * image.Quantization().Scale(0)
    model.Buffers(biases.Buffer()).DataAsNumpy().view(np.int32)[:] = np.round(bias / bias_scales)
    return bytes(edited)


def _round_in_turn(weights: NDArray[Any], patches: NDArray[Any]) -> NDArray[Any]:
    products = patches.T @ patches
    products += _DAMPING * products.diagonal().mean() * np.eye(len(products))
    shares = np.linalg.cholesky(np.linalg.inv(products)).T
    for place, row in enumerate(shares):
        rounded = weights[:, place].round().clip(-_LIMIT, _LIMIT)
        weights[:, place:] -= np.outer((weights[:, place] - rounded) / row[place], row[place:])
        weights[:, place] = rounded
    return weights
