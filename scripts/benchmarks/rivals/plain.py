"""Decoding as most programs write it, and ResNet50 with no server around it."""

import io

from PIL import Image

from amr2_models.loading import resolve
from amr2_server import runtimes
from amr2_shared.classifier import Classifier
from scripts.benchmarks.rivals import onnx_resnet

RUNTIMES = ("litert", "openvino", "onnxruntime")


def plain_pillow(data: bytes, side: int) -> Image.Image:
    return (
        Image.open(io.BytesIO(data)).convert("RGB").resize((side, side), Image.Resampling.BILINEAR)
    )


def resnet50(runtime: str, threads: int, copies: int) -> list[Classifier]:
    """In int8, on one of RUNTIMES."""
    if runtime == "onnxruntime":
        return onnx_resnet.load(threads, copies)
    return runtimes.load(runtime, resolve("resnet50"), threads, copies)
