"""A model at a size, which is a model of its own to the scheduler and to a task.

A size is given as a side. The picture keeps its shape, and gets about that side squared in pixels.
"""

import math
import statistics
from collections.abc import Iterable

from PIL import Image

from amr2_shared.errors import ModelError
from amr2_shared.images import decode, read_header
from amr2_shared.wire import ModelInfo

SIDES = (128, 192, 256, 384, 512)
"""Those that are taught. Each takes about twice as long as the one before."""
_MOST_ENLARGED = 1.2
_LEAST_OF_SEVERAL = 256  # a smaller side saves little, since decoding then takes most of the time
_GREATEST_SHORTFALL = 0.92


def at_size(model: ModelInfo, side: int) -> ModelInfo:
    """It is named like ``resnet50@384``, and only a task with a head for it can use it."""
    if model.cells_id is None:
        raise ModelError(f"model {model.name} gives no cells; teach another")
    return ModelInfo(
        name=f"{model.name}@{side}",
        accuracy=model.accuracy,
        input_size=side,
        label_set="cells",
        features_id=f"{model.cells_id}@{side}",
        runtime=model.runtime,
        classifies=False,
        base=model,
    )


def side_of(features_id: str) -> int:
    """The side in the id of a model at a size, and 0 for any other."""
    _, at, side = features_id.rpartition("@")
    return int(side) if at and side.isdecimal() else 0


def side_in(features_id: str, model: ModelInfo) -> int:
    """The same, but 0 also for the id of another model than this at a size."""
    return side_of(features_id) if features_id.rpartition("@")[0] == model.cells_id else 0


def base_name(name: str) -> str:
    """``resnet50`` for ``resnet50@384``, and for ``resnet50``."""
    base, _, side = name.rpartition("@")
    return base if base and side.isdecimal() else name


def sides_worth_teaching(model: ModelInfo, pictures: Iterable[tuple[int, int]]) -> list[int]:
    """At most three, smallest first, for examples of these widths and heights."""
    sides = [math.sqrt(width * height) for width, height in pictures]
    if model.cells_id is None or not sides:
        return []
    if model.fixed_side:
        return [model.fixed_side]
    most = max(SIDES[0], _MOST_ENLARGED * statistics.median(sides))
    *smaller, largest = (side for side in SIDES if side <= most)
    return [*(side for side in smaller if side >= _LEAST_OF_SEVERAL), largest]


def shorter_side_for(
    picture: tuple[float, float], side: int, share: float = _GREATEST_SHORTFALL
) -> int:
    """The shorter side to which a picture of this shape may be scaled down, for that size."""
    return math.ceil(share * side * math.sqrt(max(1, min(picture)) / max(1, *picture)))


def decode_for(data: bytes, side: int) -> Image.Image:
    """An image file's picture, of which no more is decoded than that size needs."""
    return decode(data, shorter_side_for(read_header(data).upright_size, side))
