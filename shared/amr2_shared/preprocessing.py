"""From a decoded picture to a model's input tensor, as the model's recipe says."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydantic import Field, field_validator, model_validator

from amr2_shared.images import decode, was_reduced
from amr2_shared.settings import Positive, Settings

_SHARPER = {Image.Resampling.BILINEAR: Image.Resampling.HAMMING}
_RIM_PIXELS = {"bilinear": 2.25, "bicubic": 3.5}  # the filter's radius, and rounding when reduced
_GREATEST_SHORTFALL = 0.92  # lets a 128-pixel model take 1080p at one eighth, at no cost in top-1


class Recipe(Settings):
    """How to feed a model and read its output. The defaults suit most TFLite classifiers."""

    crop: Annotated[float, Field(gt=0, le=1)] = 0.875
    """The share of the shorter side that the central square keeps."""
    interpolation: Literal["bilinear", "bicubic"] = "bilinear"
    mean: tuple[float, float, float] | None = None
    """On a scale of 0 to 1. Unset: integer inputs take raw pixels, float inputs −1 to 1."""
    std: tuple[Positive, Positive, Positive] | None = None
    input_range: tuple[float, float] | None = None
    """What black and white are to the model. The plain way to say ``mean`` and ``std``."""
    output: Literal["probabilities", "logits", "auto"] = "auto"
    background: Literal["first", "last", "none", "auto"] = "auto"
    """Where the output that names no class is. It is dropped, so class ids agree across models."""

    @property
    def normalisation(self) -> tuple[tuple[float, ...], tuple[float, ...]] | None:
        """Mean and std, if the recipe gives them in any way."""
        if self.mean or self.std:
            return self.mean or (0.5,) * 3, self.std or (0.5,) * 3
        if self.input_range:
            black, white = self.input_range
            return (black / (black - white),) * 3, (1 / (white - black),) * 3
        return None

    @model_validator(mode="after")
    def _has_one_range(self) -> Self:
        if self.input_range and (self.mean or self.std):
            raise ValueError("input_range replaces mean and std; give one or the other")
        if self.input_range and self.input_range[0] >= self.input_range[1]:
            raise ValueError("input_range runs from black to white, as in [0, 1] or [0, 255]")
        return self

    @field_validator("mean", "std")
    @classmethod
    def _is_not_in_pixel_levels(cls, values: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if values and max(values) > 2:
            raise ValueError("must be on a scale of 0 to 1; divide the numbers by 255")
        return values


class Preprocessor:
    """Crops, resizes and normalises pictures for one input tensor.

    With ``whole``, nothing is cropped: the picture is squeezed to the input's shape.
    """

    def __init__(
        self,
        recipe: Recipe,
        size: tuple[int, int],
        dtype: type[Any] = np.float32,
        quantization: tuple[float, int] = (0.0, 0),
        channels: int = 3,
        whole: bool = False,
        min_side: int | None = None,
    ) -> None:
        self._recipe = recipe
        self._size = size
        self._whole = whole
        self._dtype = dtype
        self._channels = channels
        self._filter = Image.Resampling[recipe.interpolation.upper()]
        # A reduced picture is blurred already; a second blur would cost a point of top-1.
        self._sharp_filter = _SHARPER.get(self._filter, self._filter)
        least = math.ceil(_GREATEST_SHORTFALL * max(size) / (1 if whole else recipe.crop))
        self.min_side = min_side or least
        """The shorter side that a picture needs."""
        rim = _RIM_PIXELS[recipe.interpolation]
        self.reach = None if whole else recipe.crop * (max(size) + 2 * rim) / min(size)
        """The share of a picture's shorter side that the crop and its filter can touch."""

        mean, std = np.array(recipe.normalisation or ((0.5,) * 3,) * 2)[:, :channels]
        # A whole row at a time: NumPy is slow to broadcast over an axis of three.
        self._gain = np.tile(1 / (255 * std), size[0]).astype(np.float32)
        self._offset = np.tile(-mean / std, size[0]).astype(np.float32)
        self._table: list[int] | None = None
        scale, zero_point = quantization
        if dtype is not np.float32 and scale and recipe.normalisation:
            levels = (np.arange(256) / 255 - mean[:, None]) / std[:, None] / scale + zero_point
            limits = np.iinfo(dtype)
            self._table = (
                (levels.round().clip(limits.min, limits.max) % 256).astype(int).ravel().tolist()
            )
        elif dtype is np.int8:
            self._table = [(level - 128) % 256 for level in range(256)] * channels

    def from_file(self, data: bytes) -> NDArray[Any]:
        """The tensor for an image file's bytes, of which no more is decoded than it needs."""
        return self(decode(data, self.min_side, self.reach))

    def resized(self, image: Image.Image) -> Image.Image:
        width, height = self._size
        zoom = self._recipe.crop * min(image.width / width, image.height / height)
        left = max(0.0, (image.width - zoom * width) / 2)
        top = max(0.0, (image.height - zoom * height) / 2)
        box = None if self._whole else (left, top, image.width - left, image.height - top)
        return image.resize(
            self._size, self._sharp_filter if was_reduced(image) else self._filter, box
        )

    def __call__(self, image: Image.Image) -> NDArray[Any]:
        (width, height), picture = self._size, self.resized(image)
        if self._channels == 1:
            picture = picture.convert("L")
        if self._table:
            picture = picture.point(self._table)
        pixels = np.frombuffer(picture.tobytes(), np.uint8)
        shape = (1, height, width, self._channels)
        if self._dtype is not np.float32:
            return np.reshape(pixels.view(self._dtype), shape)
        rows: NDArray[np.float32] = pixels.reshape(height, -1) * self._gain
        rows += self._offset
        return rows.reshape(shape)
