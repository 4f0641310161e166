"""What a model file of the user's own tells about how to feed it and read it."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from amr2_shared import tflite
from amr2_shared.errors import UnusableModelError
from amr2_shared.labels import ultralytics_metadata
from amr2_shared.preprocessing import Recipe
from amr2_shared.tflite import Graph, Table

RANGES = ((-1.0, 1.0), (0.0, 1.0), (0.0, 255.0))
_KEEP_THE_RANGE = (
    *(tflite.TRANSPOSE, tflite.RESHAPE, tflite.CAST, tflite.PAD, tflite.RESIZE_BILINEAR),
    *(tflite.MEAN, tflite.AVERAGE_POOL_2D, tflite.MAX_POOL_2D),
)
_NORMALIZATION_OPTIONS = 1
# Filters for a range of about 1 have lengths of 0.2 and more; with 1/255 folded in, of thousandths.
_TINY_FILTER = 0.04


def complete(recipe: Recipe, path: Path) -> tuple[Recipe, bool]:
    """The recipe with what it leaves open filled in, and whether the input's range is a guess."""
    found: dict[str, Any] = {}
    is_guess = False
    if (metadata := ultralytics_metadata(path)) is not None:
        if (task := metadata.get("task", "classify")) != "classify":
            raise UnusableModelError(
                f"{path}: an Ultralytics model for the task '{task}'; export a classifier (-cls)"
            )
        found = {"crop": 1.0, "input_range": (0.0, 1.0)}
    with contextlib.suppress(OSError, *tflite.MALFORMED):  # loading it will say what is wrong
        graph = Graph(path.read_bytes())
        if not found and graph.dtype(graph.inputs[0]) is np.float32:
            found = _from_metadata(graph) or _from_graph(graph)
            is_guess = not found
        if np.prod(graph.shape(graph.outputs[0])) == 1 and recipe.output == "auto":
            is_sigmoid = any(each.code == tflite.LOGISTIC for each in graph.operators[-3:])
            recipe = recipe.model_copy(
                update={"output": "probabilities" if is_sigmoid else "logits"}
            )
    if recipe.normalisation is not None:
        found, is_guess = {key: found[key] for key in found.keys() & {"crop"}}, False
    given = recipe.model_fields_set & {"crop"}
    return recipe.model_copy(update={k: v for k, v in found.items() if k not in given}), is_guess


def _from_metadata(graph: Graph) -> dict[str, Any]:
    """TFLite's own metadata gives the mean and deviation in pixel levels."""
    with contextlib.suppress(*tflite.MALFORMED):
        tensor = Table.root(graph.metadata("TFLITE_METADATA") or b"").tables(3)[0].tables(2)[0]
        for unit in tensor.tables(4):
            if unit.number(0, "B") == _NORMALIZATION_OPTIONS and (options := unit.table(1)):
                mean, std = (np.broadcast_to(options.numbers(n, "f"), 3) / 255 for n in (0, 1))
                if std.min() > 0:
                    return {"mean": tuple(mean.tolist()), "std": tuple(std.tolist())}
    return {}


def _from_graph(graph: Graph) -> dict[str, Any]:
    """Follow the input through any rescaling, and see which range comes out at about ±1."""
    tensor, gain, offset = graph.inputs[0], 1.0, 0.0
    for code, inputs, outputs in graph.operators:
        if tensor not in inputs:
            continue
        if code == tflite.QUANTIZE and (gain, offset) == (1, 0):
            span = 255 * graph.quantization(outputs[0])[0][0]  # from its calibration images
            return _as_range(RANGES[2] if span > 20 else RANGES[span < 1.3] if span < 2.3 else None)
        others = [graph.constant(each) for each in inputs[:2] if each != tensor]
        constant = others[0] if others else None
        if code in (tflite.CONV_2D, tflite.FULLY_CONNECTED) and constant is not None:
            lengths = np.linalg.norm(constant.reshape(len(constant), -1), axis=1)
            if lengths.any() and np.median(lengths[lengths > 0]) < _TINY_FILTER:
                return _as_range(RANGES[2])  # the converter has folded the rescaling in
        if code in _KEEP_THE_RANGE:
            tensor = outputs[0]
        elif constant is not None and code in (tflite.ADD, tflite.SUB):
            tensor, offset = (
                outputs[0],
                offset + constant.mean() * (1 if code == tflite.ADD else -1),
            )
        elif constant is not None and code in (tflite.MUL, tflite.DIV) and constant.mean():
            factor = constant.mean() ** (1 if code == tflite.MUL else -1)
            tensor, gain, offset = outputs[0], gain * factor, offset * factor
        else:
            break
    centre = -offset / gain  # the input that comes out as 0
    if abs(gain) < 1 / 10 or centre > 30:
        return _as_range(RANGES[2])
    return _as_range(RANGES[1] if 0.3 < centre < 0.7 else None)


def _as_range(found: tuple[float, float] | None) -> dict[str, Any]:
    return {"input_range": found} if found else {}
