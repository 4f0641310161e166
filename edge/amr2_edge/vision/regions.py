"""A named box of a source's frames, and cutting all of a frame's boxes from one decoding."""

import math
import threading
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Annotated

import numpy as np
from PIL import Image
from pydantic import AfterValidator, Field, field_validator

from amr2_edge.records.heads import Heads, Levels
from amr2_edge.records.identity import TaskId
from amr2_edge.records.job import Picturable
from amr2_edge.records.view import WHOLE, Box, View
from amr2_edge.vision.fog import cleared, clearing_tables, sample_pick, without_fog
from amr2_shared.images import PICKED_FROM_PIXELS, Header, decode_picks, reduced
from amr2_shared.jpeg import Pick
from amr2_shared.settings import RelativePath, Settings
from amr2_shared.sizes import shorter_side_for
from amr2_shared.wire import ModelInfo

_MOST_CACHED_BYTES = 16 * 2**20
_SIDE_FOR_A_TASK, _SIDE_FOR_A_CROP = 0.92, 1.05  # of a model's input
_BYTES_FOR_A_PIXEL = 4  # Pillow pads RGB


class Region(Settings):
    """One ``[[sources.regions]]`` table."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    box: Box
    task: RelativePath | None = None

    @field_validator("box", mode="before")
    @classmethod
    def _has_four_sides(cls, box: object) -> object:
        if not isinstance(box, list | tuple) or len(box) != 4:
            raise ValueError("give left, top, right and bottom, as in [0.1, 0.2, 0.4, 0.9]")
        return box

    @field_validator("box")
    @classmethod
    def _is_in_the_frame(cls, box: Box) -> Box:
        left, top, right, bottom = box
        if max(box) >= 2:
            raise ValueError(
                "it looks like pixels; divide left and right by the frame's width, "
                "and top and bottom by its height"
            )
        if min(box) < 0 or max(box) > 1:
            raise ValueError("it reaches outside the frame; give shares from 0 to 1")
        if right <= left or bottom <= top:
            raise ValueError("it is empty; give left, top, right and bottom, not width and height")
        return box


def _named_once(regions: tuple[Region, ...]) -> tuple[Region, ...]:
    names = [region.name for region in regions]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two regions are named '{repeated[0]}'; give each its own name")
    return regions


Regions = Annotated[tuple[Region, ...], AfterValidator(_named_once)]


def crop(picture: Image.Image, box: Box) -> Image.Image:
    """At least one pixel."""
    if box == WHOLE:
        return picture
    return picture.crop(_in_pixels(box, picture.size))


def crops_of(
    frame: Picturable, min_side: int, boxes: Sequence[Box], taught: Sequence[Levels] = ()
) -> Iterator[Image.Image]:
    """Each box of ``frame.picture(min_side)``. Raises ImageError.

    With the levels that were ``taught``, a foggy frame is cleared. Of a large JPEG no more than the
    boxes is held, with the same pixels.
    """
    size = 0, 0

    def choose(decoded_size: tuple[int, int]) -> list[Pick]:
        nonlocal size
        size = decoded_size
        sides = (_in_pixels(box, size) for box in boxes)
        return [
            sample_pick(size),
            *(Pick(np.arange(x, r), np.arange(y, b)) for x, y, r, b in sides),
        ]

    is_large_file = frame.header.pixels >= PICKED_FROM_PIXELS and not (frame.pixels or frame.error)
    if is_large_file and (picked := decode_picks(frame.read(), min_side, choose)):
        tables = clearing_tables(picked[0], taught, boxes) if taught else []
        for part, box in zip(picked[1:], boxes, strict=True):
            yield cleared(part, tables, _in_pixels(box, size)[1], size[1]) if tables else part
    else:
        whole = without_fog(frame.picture(min_side), taught, boxes)
        yield from (crop(whole, box) for box in boxes)


def _in_pixels(box: Box, size: tuple[int, int]) -> tuple[int, int, int, int]:
    width, height = size
    left, top = min(round(box[0] * width), width - 1), min(round(box[1] * height), height - 1)
    right, bottom = max(round(box[2] * width), left + 1), max(round(box[3] * height), top + 1)
    return left, top, right, bottom


def region_side(models: Iterable[ModelInfo], tasks: Collection[TaskId | None]) -> int:
    """The shorter side to which regions are cut, for these models and a set-up with these tasks."""
    share = _SIDE_FOR_A_CROP if None in tasks else _SIDE_FOR_A_TASK
    return math.ceil(share * max(model.input_size for model in models if not model.base))


def frame_side(
    boxes: Sequence[Box], side: int, size: tuple[int, int], closest: Sequence[int] = ()
) -> int:
    """The shorter side that a frame of this shape needs, for each box's to be ``side``.

    ``closest`` has, for each box, the largest size at which its task can look, or 0.
    """
    sizes = _sizes(boxes, size)
    pairs = zip(_sides(sizes, side, closest), sizes, strict=True)
    return math.ceil(max(own * min(size) / min(box) for own, box in pairs))


def closest_looks(views: Iterable[View], tasks: Mapping[TaskId | None, Heads | None]) -> list[int]:
    return [heads.largest_side if (heads := tasks.get(view.task)) else 0 for view in views]


def _sides(sizes: Sequence[tuple[float, float]], side: int, closest: Sequence[int]) -> list[int]:
    pairs = zip(sizes, closest or [0] * len(sizes), strict=True)
    return [max(side, shorter_side_for(size, look)) for size, look in pairs]


def _sizes(boxes: Sequence[Box], size: tuple[int, int]) -> list[tuple[float, float]]:
    return [(max(1.0, (r - x) * size[0]), max(1.0, (b - y) * size[1])) for x, y, r, b in boxes]


class Cutter:
    """Keeps the crops of the latest frames. One that had to make room is decoded again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: OrderedDict[Cuts, int] = OrderedDict()  # and their bytes

    def keep(self, cuts: "Cuts", size_bytes: int) -> None:
        with self._lock:
            self._kept[cuts] = size_bytes
            while len(self._kept) > 2 and sum(self._kept.values()) > _MOST_CACHED_BYTES:
                self._kept.popitem(last=False)[0].crops = None

    def drop(self, cuts: "Cuts") -> None:
        with self._lock:
            self._kept.pop(cuts, None)
            cuts.crops = None

    def clear(self) -> None:
        for cuts in list(self._kept):
            self.drop(cuts)


class Cuts:
    """One frame's boxes. Whichever is wanted first, on any thread, decodes it for them all."""

    def __init__(
        self,
        frame: Picturable,
        boxes: Sequence[Box],
        side: int,
        cutter: Cutter,
        *,
        taught: Sequence[Levels] = (),
        closest: Sequence[int] = (),
    ) -> None:
        """``side`` is the shorter side that the models need of each box.

        With the levels that were ``taught``, a foggy frame is cleared before it is cut.
        """
        self.crops: list[Image.Image] | None = None
        self._taught = taught
        self._frame, self._boxes, self._side, self._cutter = frame, boxes, side, cutter
        self._lock = threading.Lock()
        self._sizes = _sizes(boxes, frame.header.upright_size)
        self._sides = _sides(self._sizes, side, closest)
        self._frame_side = frame_side(boxes, side, frame.header.upright_size, closest)

    def header(self, place: int) -> Header:
        width, height = self._sizes[place]
        factor = max(1, min(width, height) // self._sides[place])
        return Header.for_pixels(
            round(width / factor), round(height / factor), self._frame.header.taken
        )

    def picture(self, place: int, _min_side: int = 0) -> Image.Image:
        """A box that is cut large is made small again for whoever needs less. Raises ImageError."""
        with self._lock:
            if (crops := self.crops) is None:
                parts = crops_of(self._frame, self._frame_side, self._boxes, self._taught)
                self.crops = crops = list(map(reduced, parts, self._sides))
                self._cutter.keep(self, _BYTES_FOR_A_PIXEL * sum(c.width * c.height for c in crops))
        return reduced(crops[place], max(_min_side, self._side))
