"""Images that a program hands over: paths, bytes or Pillow images."""

import io
import math
import os
from collections.abc import Iterable, Iterator
from numbers import Real
from pathlib import Path
from typing import Any

from PIL import Image

from amr2_edge.records.job import Job
from amr2_edge.sources.files import VIDEO_ENDINGS, find_images, job_for
from amr2_edge.sources.video import frames_of
from amr2_shared.errors import ImageError, UsageError, reason
from amr2_shared.images import as_seen

AnyPath = str | os.PathLike[str]
Picture = AnyPath | bytes | bytearray | memoryview | Image.Image
"""An image file or a folder of them, a file's bytes, or a Pillow image."""


def jobs_for(pictures: Picture | Iterable[Picture], every: float | None = None) -> Iterator[Job]:
    """An image that is no file is named for its place among ``pictures``."""
    is_one = isinstance(pictures, str | os.PathLike | bytes | bytearray | memoryview | Image.Image)
    many: Any = [pictures] if is_one or not isinstance(pictures, Iterable) else pictures
    for place, picture in enumerate(many):
        if isinstance(picture, str | os.PathLike):
            yield from jobs_in(find_images([Path(picture)], videos=every is not None), every)
        elif isinstance(picture, bytes | bytearray | memoryview):
            yield Job.of(f"<image {place}>", bytes(picture))
        elif isinstance(picture, Image.Image):
            yield _job_for_pixels(f"<image {place}>", picture)
        else:
            raise UsageError(
                f"cannot label the type {type(picture).__name__}; give paths, bytes or Pillow "
                "images (for an array, PIL.Image.fromarray)"
            )


def jobs_in(files: Iterable[Path], every: float | None) -> Iterator[Job]:
    """Of a video, a frame ``every`` so many seconds, or else every second."""
    if not (every is None or (isinstance(every, Real) and 0 < every < math.inf)):
        raise UsageError(f"every must be a positive number of seconds, got {every!r}")
    for file in files:
        if file.name.lower().endswith(VIDEO_ENDINGS):
            yield from frames_of(file, every or 1.0)
        else:
            yield job_for(file)


def _job_for_pixels(source: str, picture: Image.Image) -> Job:
    file = io.BytesIO()
    try:
        as_seen(picture).save(file, "BMP")  # loses nothing, and costs only a copy
    except (OSError, ValueError, SystemError) as error:
        cause = f"the image has no usable pixels ({reason(error)}); open it again"
        return Job.failed(source, ImageError(cause))
    return Job.of(source, file.getvalue())
