"""A ``.tflite`` file under OpenVINO. Create it only after the fork, for it starts threads."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amr2_models.loading import ModelFile
from amr2_shared import telemetry
from amr2_shared.cell_network import CellNetwork, Layout, MapRuntime, cut, layout_of
from amr2_shared.classifier import Classifier
from amr2_shared.features import FeatureMap, Features, pool
from amr2_shared.tflite import Graph


class OpenVinoRuntime:
    """Returning the feature maps slows it, so labels come from a network without them."""

    def __init__(self, graph: Graph, plain: Any, with_maps: Any, maps: int) -> None:
        image, scores = graph.inputs[0], graph.outputs[0]
        shape = graph.shape(image)
        self._channels_first = shape[3] not in (1, 3)
        height, width, self.channels = (*shape[2:], shape[1]) if self._channels_first else shape[1:]
        self.size, self.dtype = (width, height), graph.dtype(image)
        self.quantization = _quantization(graph, image)
        self._scale, self._zero_point = _quantization(graph, scores)
        self._plain, self._with_maps = (
            plain.create_infer_request(),
            with_maps.create_infer_request(),
        )
        self._maps = [(n, _quantization(graph, t)[1]) for n, t in enumerate(graph.outputs)][-maps:]

    def __call__(self, tensor: NDArray[Any]) -> NDArray[np.float32]:
        self._infer(self._plain, tensor)
        output = self._plain.get_output_tensor(0).data
        scores = np.array(output.ravel(), np.float32)
        if self._scale and output.dtype != np.float32:
            scores -= self._zero_point
            scores *= self._scale
        return scores

    def features(self, tensor: NDArray[Any]) -> Features:
        self._infer(self._with_maps, tensor)
        maps = [(self._with_maps.get_output_tensor(n).data, zero) for n, zero in self._maps]
        return pool([FeatureMap(m[0] if m.ndim == 4 else m.reshape(1, 1, -1), z) for m, z in maps])

    def _infer(self, request: Any, tensor: NDArray[Any]) -> None:
        request.get_input_tensor().data[:] = (
            tensor.transpose(0, 3, 1, 2) if self._channels_first else tensor
        )
        request.infer(share_outputs=True)


def _quantization(graph: Graph, tensor: int) -> tuple[float, int]:
    scales, zero_points = graph.quantization(tensor)
    return (scales[0], zero_points[0]) if scales and zero_points else (0.0, 0)


def compile_for(network: Any, threads: int, copies: int) -> Any:
    """A network that so many requests can run at once, each on so many threads."""
    telemetry.switch_off()
    import openvino

    settings = {
        "INFERENCE_NUM_THREADS": threads * copies,
        "NUM_STREAMS": str(copies),
        "ENABLE_CPU_PINNING": False,
        "ENABLE_HYPER_THREADING": True,
        "INFERENCE_PRECISION_HINT": "f32",  # or it may take bfloat16 for what is not int8
    }
    return openvino.Core().compile_model(network, "CPU", settings)


@contextlib.contextmanager
def _read(content: bytes) -> Iterator[Any]:
    telemetry.switch_off()
    import openvino

    with tempfile.NamedTemporaryFile(suffix=".tflite") as copy:  # it reads this format only by name
        copy.write(content)
        copy.flush()
        yield openvino.Core().read_model(copy.name)


def load(file: ModelFile, threads: int, copies: int) -> list[Classifier]:
    """So many classifiers that can run at once, each on so many threads. They share the weights."""
    telemetry.switch_off()
    import openvino

    content, maps, _ = file.network
    with _read(content) as network:
        labels_only = openvino.Model(network.get_results()[:1], network.get_parameters())
        compiled = [compile_for(each, threads, copies) for each in (labels_only, network)]
    return [
        file.on(OpenVinoRuntime(Graph(content), compiled[0], compiled[1], maps))
        for _ in range(copies)
    ]


class _CutNetwork:
    """A cut graph that takes any size. It is compiled once, when the first copy is asked for."""

    def __init__(self, content: bytes, layout: Layout, threads: int, copies: int) -> None:
        self._content, self._layout, self._shares = content, layout, (threads, copies)
        self._compiled: Any = None
        self._lock = threading.Lock()

    def start(self) -> MapRuntime:
        with self._lock:
            if self._compiled is None:
                with _read(cut(self._content, self._layout)) as network:
                    if self._layout.is_resizable:
                        network.reshape([1, -1, -1, self._layout.channels])
                    self._compiled = compile_for(network, *self._shares)
        request = self._compiled.create_infer_request()

        def run(tensor: NDArray[Any]) -> Sequence[NDArray[Any]]:
            request.infer([tensor], share_outputs=True)
            return [each.data for each in request.output_tensors]

        return run


def cell_network(file: ModelFile, threads: int, copies: int) -> CellNetwork | None:
    """As :meth:`ModelFile.cell_network`. The copies share the weights."""
    content, _, identity = file.network
    if (layout := layout_of(content)) is None:
        return None
    start = _CutNetwork(content, layout, threads, copies).start
    return CellNetwork(file.name, identity, layout, file.recipe, start, copies)
