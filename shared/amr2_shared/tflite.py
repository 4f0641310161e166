"""Reading a ``.tflite`` file's graph, and giving it more outputs.

LiteRT's generated schema module could do both, but ``tflite-runtime`` lacks it, and it unpacks a
whole model into objects. The few fields needed here are read straight from the FlatBuffer. Their
numbers are those of TensorFlow Lite's ``schema.fbs``, which only ever gains fields.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

# BuiltinOperator
ADD, AVERAGE_POOL_2D, CONCATENATION, CONV_2D, DEPTHWISE_CONV_2D, DEQUANTIZE = 0, 1, 2, 3, 4, 6
FULLY_CONNECTED, LOGISTIC, MUL, RELU, RELU6, RESHAPE, SOFTMAX = 9, 14, 18, 19, 21, 22, 25
MAX_POOL_2D, RESIZE_BILINEAR, PAD, MEAN = 17, 23, 34, 40
TRANSPOSE, SUB, DIV, CAST, QUANTIZE, HARD_SWISH = 39, 41, 42, 53, 114, 117

_TYPES = {0: "<f4", 1: "<f2", 3: "u1", 9: "i1"}  # TensorType

MALFORMED = (struct.error, IndexError, ValueError)
"""What reading raises for bytes that are no such FlatBuffer."""


class Table:
    """A FlatBuffers table. Fields are asked for by their number in the schema."""

    def __init__(self, data: bytes, at: int) -> None:
        self._data, self._at = data, at

    @classmethod
    def root(cls, data: bytes) -> Self:
        return cls(data, struct.unpack_from("<I", data)[0])

    def place(self, field: int) -> int | None:
        """Where in the bytes the field is stored; None if it is left out."""
        index = self._at - self._read("i", self._at)
        is_listed = 4 + 2 * field < self._read("H", index)
        offset = self._read("H", index + 4 + 2 * field) if is_listed else 0
        return self._at + offset if offset else None

    def number(self, field: int, kind: str) -> int:
        at = self.place(field)
        return 0 if at is None else self._read(kind, at)

    def numbers(self, field: int, kind: str) -> tuple[int, ...]:
        start, count = self._vector(field)
        return struct.unpack_from(f"<{count}{kind}", self._data, start)

    def raw(self, field: int) -> bytes:
        """A string, or a vector of bytes."""
        start, count = self._vector(field)
        return self._data[start : start + count]

    def table(self, field: int) -> "Table | None":
        at = self.place(field)
        return None if at is None else Table(self._data, at + self._read("I", at))

    def tables(self, field: int) -> list["Table"]:
        start, count = self._vector(field)
        places = range(start, start + 4 * count, 4)
        return [Table(self._data, at + self._read("I", at)) for at in places]

    def _vector(self, field: int) -> tuple[int, int]:
        if (at := self.place(field)) is None:
            return 0, 0
        at += self._read("I", at)
        return at + 4, self._read("I", at)

    def _read(self, kind: str, at: int) -> int:
        value: int = struct.unpack_from(f"<{kind}", self._data, at)[0]
        return value


class Operator(NamedTuple):
    code: int
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]


class Graph:
    """A model's main graph. Tensors are known by their index. Raises one of MALFORMED."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._model = Table.root(content)
        self._graph = self._model.tables(2)[0]
        self._tensors = self._graph.tables(0)
        self.inputs, self.outputs = self._graph.numbers(1, "i"), self._graph.numbers(2, "i")
        codes = [max(each.number(0, "b"), each.number(3, "i")) for each in self._model.tables(1)]
        self.operators = [
            Operator(codes[each.number(0, "I")], each.numbers(1, "i"), each.numbers(2, "i"))
            for each in self._graph.tables(3)
        ]

    def shape(self, tensor: int) -> tuple[int, ...]:
        return self._tensors[tensor].numbers(0, "i")

    def quantization(self, tensor: int) -> tuple[tuple[float, ...], tuple[int, ...]]:
        """Scales and zero points: none, one, or one for each slice."""
        table = self._tensors[tensor].table(4)
        return (table.numbers(2, "f"), table.numbers(3, "q")) if table else ((), ())

    def dtype(self, tensor: int) -> type[Any]:
        return np.dtype(_TYPES.get(self._tensors[tensor].number(1, "b"), "O")).type

    def constant(self, tensor: int) -> NDArray[np.float64] | None:
        """Its real values, if the file holds them."""
        for code, inputs, outputs in self.operators:
            if code == DEQUANTIZE and outputs == (tensor,):
                tensor = inputs[0]
        kind = _TYPES.get(self._tensors[tensor].number(1, "b"))
        data = self._buffer(self._tensors[tensor].number(2, "I"))
        if not (kind and data):
            return None
        values = np.frombuffer(data, kind).astype(float).reshape(self.shape(tensor))
        scales, zero_points = self.quantization(tensor)
        return np.asarray((values - np.mean(zero_points or 0)) * np.median(scales or 1))

    def metadata(self, name: str) -> bytes | None:
        for entry in self._model.tables(6):
            if entry.raw(0) == name.encode():
                return self._buffer(entry.number(1, "I"))
        return None

    def _buffer(self, index: int) -> bytes:
        """Its bytes are in the FlatBuffer, or after it, at an offset from the file's start."""
        buffer = self._model.tables(4)[index]
        offset, size = buffer.number(1, "Q"), buffer.number(2, "Q")
        if offset <= 1:  # 1 is the converter's placeholder
            return buffer.raw(0)
        if offset + size > len(self._content):
            raise ValueError("a buffer lies past the end of the file")
        return self._content[offset : offset + size]

    def operators_until(self, tensors: Sequence[int]) -> list[Operator]:
        """The operators in order, up to the last one that makes any of these tensors."""
        makers = [n for n, each in enumerate(self.operators) if set(each.outputs) & set(tensors)]
        return self.operators[: max(makers) + 1]

    def with_outputs(self, tensors: list[int], cut: bool = False) -> bytes:
        """The file with these outputs. Their list is appended, so that nothing else moves.

        With ``cut``, the operators after the last one that makes an output are left out.
        """
        pointer, operators = self._graph.place(2), self._graph.place(3)
        if pointer is None or operators is None:
            raise ValueError("the graph has no outputs")
        end = len(self._content) + -len(self._content) % 4
        changes = {pointer: end - pointer}
        if cut:
            count = operators + struct.unpack_from("<I", self._content, operators)[0]
            changes[count] = len(self.operators_until(tensors))
        old, start = memoryview(self._content), 0
        parts: list[bytes | memoryview] = []
        for at, number in sorted(changes.items()):
            parts += old[start:at], struct.pack("<I", number)
            start = at + 4
        listed = struct.pack(f"<I{len(tensors)}i", len(tensors), *tensors)
        return b"".join((*parts, old[start:], bytes(end - len(old)), listed))
