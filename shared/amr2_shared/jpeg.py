"""Decoding no more of a JPEG than a model will look at.

A reduced scale saves the inverse transform, but not the Huffman decoding before it, which is then
most of the time. That can be neither skipped nor entered midway; it can only be stopped early.
"""

import io
import math
import struct

from PIL import ImageFile
from PIL.JpegImagePlugin import JpegImageFile

_FRAME_SIZE = struct.Struct(">BHH")  # bits a sample, height, width


def without_rows_below(file: ImageFile.ImageFile, data: bytes, reach: float) -> ImageFile.ImageFile:
    """``data`` opened again, to end below a central square of ``reach`` times its shorter side.

    libjpeg stops at the height that the frame header states, so a copy is made that states less.
    ``file`` must be freshly opened; it is returned itself if there is nothing to save.
    """
    width, height = file.size
    rows = math.ceil((height + reach * min(width, height)) / 2)
    if rows >= height or not isinstance(file, JpegImageFile) or file.fp is None:
        return file
    at = data.rfind(_FRAME_SIZE.pack(8, height, width), 0, file.fp.tell())
    if at < 0:
        return file
    view = memoryview(data)
    parts = view[:at], _FRAME_SIZE.pack(8, rows, width), view[at + _FRAME_SIZE.size :]
    shorter = JpegImageFile(io.BytesIO(b"".join(parts)))
    return shorter if shorter.height == rows else file  # the same bytes may occur in a comment
