"""The picture tower in OpenVINO's operators. Import it only after a fork, for it starts threads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from amr2_models.siglip.layers import EPSILON, PICTURES, layer_names
from amr2_models.siglip.pictures import PATCHES, POSITIONS, pooled_layers
from amr2_models.siglip.weights import Weights
from amr2_shared import telemetry

telemetry.switch_off()
import openvino  # noqa: E402
import openvino.opset13 as op  # noqa: E402

Node = Any


def network(weights: Weights) -> Any:
    """Patches in; the embedding out, and then the maps to pool."""
    parts = _Parts(weights)
    kernel = weights[f"{PATCHES}.weight"]
    kernel = kernel.reshape(len(kernel), -1)
    patches = op.parameter([1, weights.shape(POSITIONS)[0], kernel.shape[1]], np.float32)
    x = _affine(patches, kernel, weights[f"{PATCHES}.bias"] + weights[POSITIONS])
    outputs = []
    for name in layer_names(weights, PICTURES):
        x = parts.encoder(name, x)
        outputs.append(x)
    embedding = parts.head(f"{PICTURES}.head", parts.norm(f"{PICTURES}.post_layernorm", x))
    return openvino.Model(
        [embedding, *(outputs[n] for n in pooled_layers(len(outputs)))], [patches]
    )


class _Parts:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._heads = int(weights.notes["picture_heads"])
        self._width = weights.shape(POSITIONS)[1]

    def encoder(self, name: str, x: Node) -> Node:
        normed = self.norm(f"{name}.layer_norm1", x)
        mixed = self._attention(
            *(self._linear(f"{name}.self_attn.{p}_proj", normed) for p in "qkv")
        )
        x = op.add(x, self._linear(f"{name}.self_attn.out_proj", mixed))
        return op.add(x, self._mlp(f"{name}.mlp", self.norm(f"{name}.layer_norm2", x)))

    def head(self, name: str, x: Node) -> Node:
        """One learnt probe attends to all the patches."""
        matrices = np.split(self._weights[f"{name}.attention.in_proj_weight"], 3)
        biases = np.split(self._weights[f"{name}.attention.in_proj_bias"], 3)
        inputs = (_constant(self._weights[f"{name}.probe"]), x, x)
        mixed = self._attention(*map(_affine, inputs, matrices, biases))
        y = self._linear(f"{name}.attention.out_proj", mixed)
        return op.add(y, self._mlp(f"{name}.mlp", self.norm(f"{name}.layernorm", y)))

    def norm(self, name: str, x: Node) -> Node:
        x = op.mvn(x, _integers(-1), True, EPSILON, "inside_sqrt")
        gain, bias = (_constant(self._weights[f"{name}.{part}"]) for part in ("weight", "bias"))
        return op.add(op.multiply(x, gain), bias)

    def _mlp(self, name: str, x: Node) -> Node:
        return self._linear(f"{name}.fc2", op.gelu(self._linear(f"{name}.fc1", x), "TANH"))

    def _linear(self, name: str, x: Node) -> Node:
        return _affine(x, self._weights[f"{name}.weight"], self._weights[f"{name}.bias"])

    def _attention(self, *queries_keys_values: Node) -> Node:
        size, swap = self._width // self._heads, _integers(0, 2, 1, 3)
        queries, keys, values = (
            op.transpose(op.reshape(each, _integers(1, -1, self._heads, size), False), swap)
            for each in queries_keys_values
        )
        queries = op.multiply(queries, _constant(np.array(size**-0.5, np.float32)))
        shares = op.softmax(op.matmul(queries, keys, False, True), 3)
        mixed = op.transpose(op.matmul(shares, values, False, False), swap)
        return op.reshape(mixed, _integers(1, -1, self._width), False)


def _affine(x: Node, matrix: NDArray[Any], bias: NDArray[Any]) -> Node:
    return op.add(op.matmul(x, _constant(matrix), False, True), _constant(bias))


def _constant(values: NDArray[Any]) -> Node:
    return op.constant(np.array(values))


def _integers(*values: int) -> Node:
    return _constant(np.array(values, np.int64))
