"""Running a network: the protocol that a classifier needs, and LiteRT behind it."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from amr2_shared.errors import ModelError, UnusableModelError, reason
from amr2_shared.features import FeatureMap, Features, feature_tensors, pool
from amr2_shared.tflite import MALFORMED, Graph


class Runtime(Protocol):
    """One loaded network. It serves one thread at a time."""

    size: tuple[int, int]
    """Width and height of the input."""
    channels: int
    dtype: type[Any]
    quantization: tuple[float, int]

    def __call__(self, tensor: NDArray[Any]) -> NDArray[np.float32]:
        """One real-valued score for each output."""


@runtime_checkable
class FeatureRuntime(Protocol):
    """A runtime that a task can be taught on."""

    def features(self, tensor: NDArray[Any]) -> Features:
        """What the network sees, in place of its scores."""


def with_feature_maps(content: bytes) -> tuple[bytes, int]:
    """A model file whose feature maps are outputs too, after its own, and how many there are.

    So one loaded copy serves the model's own classes and every task.
    """
    try:
        graph = Graph(content)
        maps = feature_tensors(graph)
        return graph.with_outputs([*graph.outputs, *maps]), len(maps)
    except MALFORMED:  # loading it will say what is wrong
        return content, 0


def interpreter_class() -> Any:
    """LiteRT's interpreter, under its present name or its former one."""
    try:
        from ai_edge_litert.interpreter import Interpreter
    except ImportError:
        try:
            from tflite_runtime.interpreter import Interpreter
        except ImportError as error:
            raise ModelError(
                f"no TFLite runtime can be loaded ({reason(error)}); "
                "run pip install ai-edge-litert (tflite-runtime on 32-bit ARM)"
            ) from None
    return Interpreter


@contextlib.contextmanager
def without_native_banner() -> Iterator[None]:
    """LiteRT announces its delegate straight to descriptor 2, and has no switch for that."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


class LiteRuntime:
    """A ``.tflite`` image classifier with uint8, int8 or float tensors."""

    def __init__(self, path: Path, content: bytes, threads: int = 1, maps: int = 0) -> None:
        """Any number of runtimes may share one ``content``; ``path`` names it in errors.

        Its last ``maps`` outputs are those of :func:`with_feature_maps`.
        """
        load = interpreter_class()
        if b"edgetpu-custom-op" in content:
            raise UnusableModelError(
                f"{path}: it is compiled for Coral's Edge TPU, which amr2 does not use; "
                "name the file from before that step, without _edgetpu in its name"
            )
        try:
            with without_native_banner():
                self._interpreter = load(model_content=content, num_threads=threads)
                self._interpreter.allocate_tensors()
        except (ValueError, RuntimeError) as error:
            raise UnusableModelError(
                f"{path}: not a TFLite model that runs on a CPU ({reason(error)}); "
                "copy or export it again"
            ) from None
        inputs = self._interpreter.get_input_details()
        outputs = self._interpreter.get_output_details()
        outputs, extra = outputs[: len(outputs) - maps], outputs[len(outputs) - maps :]
        if fault := _why_not_a_classifier(inputs, outputs):
            raise UnusableModelError(f"{path}: {fault}; use an image classification model")
        shape = inputs[0]["shape"].tolist()
        self._channels_first = shape[3] not in (1, 3)
        height, width, self.channels = (*shape[2:], shape[1]) if self._channels_first else shape[1:]
        self.size = (width, height)
        self.dtype: type[Any] = inputs[0]["dtype"]
        self.quantization: tuple[float, int] = inputs[0]["quantization"]
        self._input = inputs[0]["index"]
        self._output = outputs[0]["index"]
        self._scale, self._zero_point = outputs[0]["quantization"]
        self._maps = [(each["index"], int(each["quantization"][1])) for each in extra or outputs]

    def __call__(self, tensor: NDArray[Any]) -> NDArray[np.float32]:
        self._invoke(tensor)
        scores = np.array(self._interpreter.get_tensor(self._output).ravel(), np.float32)
        if self._scale:
            scores -= self._zero_point
            scores *= self._scale
        return scores

    def features(self, tensor: NDArray[Any]) -> Features:
        self._invoke(tensor)
        # Views, not copies. The interpreter refuses to run again while one is alive.
        maps = [(self._interpreter.tensor(index)(), zero) for index, zero in self._maps]
        return pool([FeatureMap(m[0] if m.ndim == 4 else m.reshape(1, 1, -1), z) for m, z in maps])

    def _invoke(self, tensor: NDArray[Any]) -> None:
        if self._channels_first:
            tensor = np.ascontiguousarray(tensor.transpose(0, 3, 1, 2))
        self._interpreter.set_tensor(self._input, tensor)
        self._interpreter.invoke()


def _why_not_a_classifier(inputs: list[Any], outputs: list[Any]) -> str | None:
    if len(outputs) != 1:
        return f"it has {len(outputs)} outputs, as a detector does, not one list of class scores"
    if sum(length > 1 for length in outputs[0]["shape"]) > 1:
        shape = outputs[0]["shape"].tolist()
        return f"its output has shape {shape}, as a detector's does, not one score for each class"
    shape = inputs[0]["shape"].tolist() if len(inputs) == 1 else []
    if len(shape) != 4 or shape[0] != 1 or not {shape[1], shape[3]} & {1, 3}:
        return "its input is not one image with 3 channels or 1"
    if inputs[0]["dtype"] not in (np.uint8, np.int8, np.float32):
        return f"its input is {inputs[0]['dtype'].__name__}, not uint8, int8 or float32"
    return None
