"""Decoding no more of a JPEG than a model will look at.

A reduced scale saves the inverse transform, but not the Huffman decoding before it, which is then
most of the time. That can be neither skipped nor entered midway; it can only be stopped early.

Small boxes need the full scale, which takes four bytes for each pixel of the frame. But rows are
decoded from the top down, so what is wanted of them can be copied, and the rest let go at once.
"""

import io
import math
import mmap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile

_FRAME_MARKERS = (b"\xff\xc0", b"\xff\xc1", b"\xff\xc2")  # baseline, extended, progressive
_HEIGHT_IN_FRAME = 5
_PIECES = 64  # in which a file is decoded; each must wait for the GIL once more


class Pick(NamedTuple):
    """The pixels at which these columns and rows cross. Both are in rising order."""

    columns: NDArray[np.intp]
    rows: NDArray[np.intp]


def draft(file: ImageFile.ImageFile, data: bytes, min_side: int, reach: float | None) -> None:
    """Have a JPEG, freshly opened from ``data``, load at reduced scale. Other formats ignore it.

    Rows below a central square of ``reach`` times the shorter side stay blank: libjpeg stops at the
    height that the frame header states, so it is given a copy that states less.
    """
    width, height = file.size
    drafted = file.draft("RGB", (min_side, min_side))
    if not (drafted and reach and file.height < height):
        return
    _, (_, _, scaled_width, _) = drafted
    rows = math.ceil((height + reach * min(width, height)) / 2)
    if rows < height and (at := _height_at(data)):
        view = memoryview(data)
        file.fp = io.BytesIO(b"".join((view[:at], rows.to_bytes(2), view[at + 2 :])))
        scaled_rows = math.ceil(rows / round(width / scaled_width))
        file.tile = [file.tile[0]._replace(extents=(0, 0, file.width, scaled_rows))]


def comes_row_by_row(file: ImageFile.ImageFile, data: bytes) -> bool:
    """Whether it is a colour JPEG whose first rows are done before its last are read."""
    at = _height_at(data) if file.format in ("JPEG", "MPO") and file.mode == "RGB" else None
    return at is not None and not data.startswith(_FRAME_MARKERS[2], at - _HEIGHT_IN_FRAME)


def load_picks(file: ImageFile.ImageFile, data: bytes, picks: Sequence[Pick]) -> list[Image.Image]:
    """A picture for each pick, of a file that :func:`comes_row_by_row`. The file is used up.

    Pillow decodes into mapped memory, whose pages cost nothing until they are written. Whenever it
    asks for more of the file, the finished rows are picked from and their pages are given back.
    """
    width, height = file.size
    memory = mmap.mmap(-1, 4 * width * height, flags=mmap.MAP_PRIVATE)
    pixels = np.frombuffer(memory, np.uint32).reshape(height, width)
    # Pillow pads each pixel with 255, so a row whose last one is not 0 is finished.
    last_pixels, top = pixels[:, -1], 0
    pictures = [Image.new("RGB", (len(columns), len(rows))) for columns, rows in picks]

    def pick_down_to(bottom: int) -> None:
        for picture, (columns, rows) in zip(pictures, picks, strict=True):
            first, end = np.searchsorted(rows, (top, bottom)).tolist()
            if first < end:
                strip = pixels[np.ix_(rows[first:end], columns)].tobytes()
                size = len(columns), end - first
                picture.paste(Image.frombytes("RGB", size, strip, "raw", "RGBX"), (0, first))

    def let_finished_rows_go() -> None:
        nonlocal top
        bottom = top
        while bottom < height and last_pixels[bottom]:
            bottom += 1
        pick_down_to(bottom)
        memory.madvise(mmap.MADV_DONTNEED, 0, 4 * width * bottom // mmap.PAGESIZE * mmap.PAGESIZE)
        top = bottom

    canvas = Image.frombuffer("RGBX", file.size, memory, "raw", "RGBX", 0, 1)  # type: ignore[arg-type]
    file.im, file.fp = canvas.im, _Announced(data, let_finished_rows_go)
    file.decodermaxblock = 1 + len(data) // _PIECES
    file.load()
    assert file.im is canvas.im
    pick_down_to(height)
    return pictures


class _Announced(io.BytesIO):
    def __init__(self, data: bytes, before_reading: Callable[[], None]) -> None:
        super().__init__(data)
        self._before_reading = before_reading

    def read(self, size: int | None = -1, /) -> bytes:
        self._before_reading()
        return super().read(size)


def _height_at(data: bytes) -> int | None:
    """None for a header with padding or stray bytes, which is then left as it is."""
    at = 2
    while data[at : at + 2] not in _FRAME_MARKERS:
        if not b"\xff\xc0" <= data[at : at + 2] < b"\xff\xff" or 0xD0 <= data[at + 1] <= 0xDA:
            return None
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    return at + _HEIGHT_IN_FRAME
