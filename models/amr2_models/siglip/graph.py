"""The picture tower in OpenVINO's operators. Import it only after a fork, for it starts threads."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amr2_models.siglip.layers import EPSILON, PICTURES, layer_names
from amr2_models.siglip.pictures import POSITIONS, first_layer, pooled_layers
from amr2_models.siglip.weights import Weights
from amr2_shared import telemetry

telemetry.switch_off()
import openvino  # noqa: E402
import openvino.opset13 as op  # noqa: E402

Node = Any


def network(weights: Weights) -> Any:
    """Patches in; the embedding out, and then the maps to pool."""
    parts = _Parts(weights)
    matrix, added = first_layer(weights)
    patches = op.parameter([1, len(added), matrix.shape[1]], np.float32)
    x = _affine(patches, matrix, added)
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
        count, self._width = weights.shape(POSITIONS)
        self._across = math.isqrt(count)

    def encoder(self, name: str, x: Node) -> Node:
        normed = self.norm(f"{name}.layer_norm1", x)
        mixed = self._attention(
            *self._linears([f"{name}.self_attn.{p}_proj" for p in "qkv"], normed)
        )
        x = op.add(x, self._linear(f"{name}.self_attn.out_proj", mixed))
        return op.add(x, self._mlp(f"{name}.mlp", self.norm(f"{name}.layer_norm2", x)))

    def head(self, name: str, x: Node) -> Node:
        """One learnt probe attends to all the patches."""
        matrices = np.split(self._weights[f"{name}.attention.in_proj_weight"], 3)
        biases = np.split(self._weights[f"{name}.attention.in_proj_bias"], 3)
        inputs = (self._tensor(f"{name}.probe"), x, x)
        mixed = self._attention(*map(_affine, inputs, matrices, biases))
        y = self._linear(f"{name}.attention.out_proj", mixed)
        return op.add(y, self._mlp(f"{name}.mlp", self.norm(f"{name}.layernorm", y)))

    def norm(self, name: str, x: Node) -> Node:
        x = op.mvn(x, _integers(-1), True, EPSILON, "inside_sqrt")
        return op.add(op.multiply(x, self._tensor(f"{name}.weight")), self._tensor(f"{name}.bias"))

    def _mlp(self, name: str, x: Node) -> Node:
        return self._linear(f"{name}.fc2", op.gelu(self._linear(f"{name}.fc1", x), "TANH"))

    def _linear(self, name: str, x: Node) -> Node:
        return self._linears([name], x)[0]

    def _linears(self, names: list[str], x: Node) -> list[Node]:
        """Matrices that share their input."""
        if f"{names[0]}.step" not in self._weights:
            return [
                _affine(x, self._weights[f"{n}.weight"], self._weights[f"{n}.bias"]) for n in names
            ]
        levels, peaks = self._quantize(names[0], x)
        return [
            op.add(op.multiply(self._product(n, levels), peaks), self._tensor(f"{n}.bias"))
            for n in names
        ]

    def _quantize(self, name: str, x: Node) -> tuple[Node, Node]:
        """Each patch's row in 8 bits, as a square map, and the peak that it was divided by."""
        zero = int(self._weights[f"{name}.input_zero"][0])
        least = -zero / (255 - zero)
        x = op.multiply(x, self._tensor(f"{name}.input_gain"))
        if (offset := self._weights[f"{name}.input_offset"]).any():
            x = op.add(x, _constant(offset))
        reach = op.maximum(x, op.multiply(x, _number(1 / least)))
        peaks = op.maximum(op.reduce_max(reach, _integers(-1), True), _number(1e-6))
        x = op.multiply(x, op.divide(_number(1), peaks))
        x = op.reshape(x, _integers(1, self._across, self._across, -1), False)
        x = op.transpose(x, _integers(0, 3, 1, 2))
        return op.fake_quantize(x, *map(_number, (least, 1, least, 1)), 256), peaks

    def _product(self, name: str, levels: Node) -> Node:
        """As a convolution, since with AVX2 OpenVINO's 8-bit MatMul takes twice as long."""
        matrix, steps = (
            _constant(self._weights[f"{name}.{part}"][..., None, None])
            for part in ("weight", "step")
        )
        kernel = op.multiply(op.convert(matrix, np.float32), steps)
        y = op.convolution(levels, kernel, [1, 1], [0, 0], [0, 0], [1, 1])
        y = op.transpose(y, _integers(0, 2, 3, 1))
        return op.reshape(y, _integers(1, self._across**2, -1), False)

    def _tensor(self, name: str) -> Node:
        return _constant(self._weights[name])

    def _attention(self, *queries_keys_values: Node) -> Node:
        size, swap = self._width // self._heads, _integers(0, 2, 1, 3)
        queries, keys, values = (
            op.transpose(op.reshape(each, _integers(1, -1, self._heads, size), False), swap)
            for each in queries_keys_values
        )
        queries = op.multiply(queries, _number(size**-0.5))
        shares = op.softmax(op.matmul(queries, keys, False, True), 3)
        mixed = op.transpose(op.matmul(shares, values, False, False), swap)
        return op.reshape(mixed, _integers(1, -1, self._width), False)


def _affine(x: Node, matrix: NDArray[Any], bias: NDArray[Any]) -> Node:
    return op.add(op.matmul(x, _constant(matrix), False, True), _constant(bias))


def _constant(values: NDArray[Any]) -> Node:
    """OpenVINO reads it where it is, and keeps only its own rearranged copy in memory."""
    return op.constant(values, shared_memory=True)


def _number(value: float) -> Node:
    return op.constant(np.array(value, np.float32))


def _integers(*values: int) -> Node:
    return op.constant(np.array(values, np.int64))
