"""Photos with a date in their EXIF, and a machine in another time zone."""

import contextlib
import io
import time

import pytest
from PIL import ExifTags, Image


def dated_photo(taken=None, offset=None, colour="red"):
    exif = Image.Exif()
    details = {ExifTags.Base.DateTimeOriginal: taken, ExifTags.Base.OffsetTimeOriginal: offset}
    exif[ExifTags.IFD.Exif] = {tag: value for tag, value in details.items() if value}
    Image.new("RGB", (64, 48), colour).save(file := io.BytesIO(), "JPEG", exif=exif)
    return file.getvalue()


@contextlib.contextmanager
def local_zone(name):
    """For this process and those that it starts."""
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", name)
            time.tzset()
            yield
    finally:
        time.tzset()
