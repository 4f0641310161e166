"""ResNet50 in int8 under ONNX Runtime, quantized by its own tool from the same weights."""

from pathlib import Path

import numpy as np
from safetensors.numpy import load_file

from amr2_models.cache import cache_dir
from amr2_models.catalogue import lookup
from amr2_models.loading import resolve
from amr2_models.made_up_photos import made_up_photos
from amr2_shared import telemetry
from amr2_shared.classifier import Classifier
from amr2_shared.preprocessing import Preprocessor

ENTRY = lookup("resnet50")


class OnnxRuntime:
    size, channels, dtype, quantization = (224, 224), 3, np.float32, (0.0, 0)

    def __init__(self, path: Path, threads: int) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.add_session_config_entry("session.force_spinning_stop", "1")
        self._session = onnxruntime.InferenceSession(path, options)

    def __call__(self, tensor: np.ndarray) -> np.ndarray:
        return self._session.run(None, {"image": tensor})[0][0]


def load(threads: int, copies: int) -> list[Classifier]:
    telemetry.switch_off()
    if not (path := cache_dir() / "rivals/resnet50_int8.onnx").exists():
        _quantize(path)
    labels = resolve("resnet50").load().labels
    return [
        Classifier("resnet50", OnnxRuntime(path, threads), ENTRY.recipe, labels)
        for _ in range(copies)
    ]


def _quantize(path: Path) -> None:
    from onnxruntime import quantization

    prepare = Preprocessor(ENTRY.recipe, (224, 224))
    feed = ({"image": prepare(picture)} for picture in made_up_photos(20))

    class Reader(quantization.CalibrationDataReader):
        def get_next(self):
            return next(feed, None)

    path.parent.mkdir(exist_ok=True)
    unsigned = quantization.QuantType.QUInt8
    quantization.quantize_static(
        _network(), path, Reader(), per_channel=True, activation_type=unsigned
    )


def _network():
    from huggingface_hub import hf_hub_download
    from onnx import TensorProto, helper, numpy_helper

    source, nodes, constants = ENTRY.weights, [], []
    weights = load_file(hf_hub_download(source.repo, source.file, revision=source.revision))

    def node(kind, *inputs, **attributes):
        names = [
            each if isinstance(each, str) else f"{len(nodes)}.{n}" for n, each in enumerate(inputs)
        ]
        pairs = zip(inputs, names, strict=True)
        constants.extend(numpy_helper.from_array(a, name) for a, name in pairs if a is not name)
        nodes.append(helper.make_node(kind, names, [str(len(nodes))], **attributes))
        return nodes[-1].output[0]

    def convolve(x, conv, norm, stride=1):
        gain = weights[f"{norm}.weight"] / np.sqrt(weights[f"{norm}.running_var"] + 1e-5)
        kernel = weights[f"{conv}.weight"] * gain[:, None, None, None]
        bias = weights[f"{norm}.bias"] - weights[f"{norm}.running_mean"] * gain
        return node("Conv", x, kernel, bias, strides=[stride] * 2, pads=[kernel.shape[2] // 2] * 4)

    x = node("Relu", convolve(node("Transpose", "image", perm=[0, 3, 1, 2]), "conv1", "bn1", 2))
    x = node("MaxPool", x, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage, blocks in enumerate((3, 4, 6, 3), 1):
        for block in range(blocks):
            name, stride = f"layer{stage}.{block}", 2 if stage > 1 and block == 0 else 1
            y = node("Relu", convolve(x, f"{name}.conv1", f"{name}.bn1"))
            y = node("Relu", convolve(y, f"{name}.conv2", f"{name}.bn2", stride))
            if block == 0:
                x = convolve(x, f"{name}.downsample.0", f"{name}.downsample.1", stride)
            x = node("Relu", node("Add", x, convolve(y, f"{name}.conv3", f"{name}.bn3")))
    x = node("Flatten", node("GlobalAveragePool", x))
    x = node("Gemm", x, weights["fc.weight"], weights["fc.bias"], transB=1)
    image = helper.make_tensor_value_info("image", TensorProto.FLOAT, [1, 224, 224, 3])
    logits = helper.make_tensor_value_info(x, TensorProto.FLOAT, [1, 1000])
    graph = helper.make_graph(nodes, "resnet50", [image], [logits], constants)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=9)
