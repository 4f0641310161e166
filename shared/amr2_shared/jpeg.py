"""Decoding no more of a JPEG than a model will look at.

A reduced scale saves the inverse transform, but not the Huffman decoding before it, which is then
most of the time. That can be neither skipped nor entered midway; it can only be stopped early.
"""

import io
import math

from PIL import ImageFile

_FRAME_MARKERS = (b"\xff\xc0", b"\xff\xc1", b"\xff\xc2")  # baseline, extended, progressive
_HEIGHT_IN_FRAME = 5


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


def _height_at(data: bytes) -> int | None:
    """None for a header with padding or stray bytes, which is then left as it is."""
    at = 2
    while data[at : at + 2] not in _FRAME_MARKERS:
        if not b"\xff\xc0" <= data[at : at + 2] < b"\xff\xff" or 0xD0 <= data[at + 1] <= 0xDA:
            return None
        at += 2 + int.from_bytes(data[at + 2 : at + 4])
    return at + _HEIGHT_IN_FRAME
