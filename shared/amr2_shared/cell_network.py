"""Running a model for its cells, on a picture of any size.

The graph is cut before its pooling, which leaves only operators that do not care about the size.
One loaded copy serves every size, since resizing it takes far less time than running it. Nothing
is read or loaded until the first picture comes.
"""

import math
import queue
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amr2_shared import tflite
from amr2_shared.cells import Cells, cells_id, cells_of, size_at
from amr2_shared.errors import ModelError, reason
from amr2_shared.features import FeatureMap, feature_tensors
from amr2_shared.preprocessing import Preprocessor, Recipe
from amr2_shared.runtime import interpreter_class, without_native_banner

_LEVELS = 3
_OF_ANY_SIZE = {
    *(tflite.CONV_2D, tflite.DEPTHWISE_CONV_2D, tflite.MAX_POOL_2D, tflite.AVERAGE_POOL_2D),
    *(tflite.ADD, tflite.SUB, tflite.MUL, tflite.DIV, tflite.MEAN, tflite.CONCATENATION),
    *(tflite.RELU, tflite.RELU6, tflite.HARD_SWISH, tflite.LOGISTIC, tflite.PAD),
    *(tflite.CAST, tflite.QUANTIZE, tflite.DEQUANTIZE),
}


class MapRuntime(Protocol):
    """One loaded copy of a cut graph. It serves one thread at a time."""

    def __call__(self, tensor: NDArray[Any]) -> Sequence[NDArray[Any]]:
        """The maps, coarsest first. They may be views that the next call overwrites."""


class Layout(NamedTuple):
    """What a model's graph says about its cells."""

    tensors: tuple[int, ...]
    """The maps, coarsest first."""
    zero_points: tuple[int, ...]
    size: tuple[int, int]
    """Width and height of the input, as the file has it."""
    channels: int
    channels_first: bool
    dtype: type[Any]
    quantization: tuple[float, int]
    is_resizable: bool


def layout_of(content: bytes) -> Layout | None:
    """None for a model that gives no cells, because it has fewer than two maps."""
    try:
        graph = tflite.Graph(content)
        tensors = tuple(feature_tensors(graph)[:_LEVELS])
        shape = graph.shape(image := graph.inputs[0])
        if len(tensors) < 2 or len(shape) != 4:
            return None
        channels_first = shape[3] not in (1, 3)
        height, width, channels = (*shape[2:], shape[1]) if channels_first else shape[1:]
        scales, zero_points = graph.quantization(image)
        return Layout(
            tensors,
            tuple((*graph.quantization(each)[1], 0)[0] for each in tensors),
            (width, height),
            channels,
            channels_first,
            graph.dtype(image),
            (scales[0], zero_points[0]) if scales and zero_points else (0.0, 0),
            not channels_first and _is_resizable(graph, tensors),
        )
    except tflite.MALFORMED:  # loading it will say what is wrong
        return None


def _is_resizable(graph: tflite.Graph, tensors: Sequence[int]) -> bool:
    """Whether nothing before the maps has the picture's size built in, and cells are 16 pixels."""
    made = {graph.inputs[0]}
    for code, inputs, outputs in graph.operators_until(tensors):
        if code not in _OF_ANY_SIZE:
            return False
        is_pool = code in (tflite.AVERAGE_POOL_2D, tflite.MAX_POOL_2D)
        if is_pool and graph.shape(outputs[0])[1:3] == (1, 1):  # its window is the whole map
            return False
        constants = [graph.shape(each) for each in inputs if each >= 0 and each not in made]
        is_by_place = code in (tflite.ADD, tflite.SUB, tflite.MUL, tflite.DIV, tflite.CONCATENATION)
        if is_by_place and any(math.prod(shape[:-1]) > 1 for shape in constants):
            return False
        if made.intersection(inputs):
            made.update(outputs)
    return graph.shape(tensors[1])[1] == math.ceil(graph.shape(graph.inputs[0])[1] / 16)


def cut(content: bytes, layout: Layout) -> bytes:
    """The model's file with the maps as its only outputs, and with nothing after them."""
    return tflite.Graph(content).with_outputs(list(layout.tensors), cut=True)


class LiteMaps:
    """A cut graph under LiteRT."""

    def __init__(self, content: bytes, threads: int = 1) -> None:
        with without_native_banner():
            self._interpreter = interpreter_class()(model_content=content, num_threads=threads)
            self._interpreter.allocate_tensors()
        (image,) = self._interpreter.get_input_details()
        self._input, self._shape = image["index"], tuple(image["shape"].tolist())
        self._outputs = [each["index"] for each in self._interpreter.get_output_details()]

    def __call__(self, tensor: NDArray[Any]) -> Sequence[NDArray[Any]]:
        if tensor.shape != self._shape:
            self._shape = ()  # in case the resizing fails halfway
            self._interpreter.resize_tensor_input(self._input, tensor.shape)
            self._interpreter.allocate_tensors()
            self._shape = tensor.shape
        self._interpreter.set_tensor(self._input, tensor)
        self._interpreter.invoke()
        return [self._interpreter.get_tensor(index) for index in self._outputs]


class CellNetwork:
    """A model's cells. Any number of threads may ask, and at most ``copies`` run at once.

    ``start`` loads one more copy. It is called only when all the loaded ones are busy.
    """

    def __init__(
        self,
        name: str,
        features_id: str,
        layout: Layout,
        recipe: Recipe,
        start: Callable[[], MapRuntime],
        copies: int = 1,
    ) -> None:
        self.name, self.copies = name, copies
        self.cells_id, self.packed_id = cells_id(features_id), cells_id(features_id, packed=True)
        self.fixed_side = None if layout.is_resizable else round(math.sqrt(math.prod(layout.size)))
        """The one size of a model that cannot be resized."""
        self._layout, self._recipe, self._start = layout, recipe, start
        self._idle: queue.LifoQueue[MapRuntime | None] = queue.LifoQueue()
        for _ in range(copies):
            self._idle.put(None)

    def prepare(self, picture: Image.Image, side: int) -> NDArray[Any]:
        """The tensor for the whole picture, at about ``side`` squared pixels."""
        layout = self._layout
        size = size_at(picture.size, side) if layout.is_resizable else layout.size
        feeding = (layout.dtype, layout.quantization, layout.channels)
        tensor = Preprocessor(self._recipe, size, *feeding, whole=True)(picture)
        return (
            np.ascontiguousarray(tensor.transpose(0, 3, 1, 2)) if layout.channels_first else tensor
        )

    def infer(self, tensor: NDArray[Any]) -> Cells:
        """For a tensor of ``prepare``."""
        runtime = self._idle.get()
        try:
            runtime = runtime or self._start()
            pairs = zip(runtime(tensor), self._layout.zero_points, strict=True)
            return cells_of([FeatureMap(values[0], zero_point) for values, zero_point in pairs])
        except (ValueError, RuntimeError) as error:
            raise ModelError(
                f"model {self.name} gives no cells ({reason(error)}); teach another"
            ) from None
        finally:
            self._idle.put(runtime)

    def cells(self, picture: Image.Image, side: int) -> Cells:
        return self.infer(self.prepare(picture, side))
