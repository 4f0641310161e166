"""Shrinking a large photo before upload, where measurement says that it pays."""

import math
import platform
import time
from typing import Any

import numpy as np
from PIL import Image

from amr2_edge.lanes.profiling import Profiler, fit
from amr2_edge.lanes.timing import Size, Timing
from amr2_edge.records.job import Job
from amr2_shared.images import Header, as_jpeg
from amr2_shared.sizes import shorter_side_for
from amr2_shared.wire import ModelInfo

_NAME = "shrink"
_TIGHTEST_CROP = 0.875
_BYTES_FOR_A_PIXEL = 0.35  # a photo as JPEG at quality 90


def _side_for(input_size: int) -> int:
    return math.ceil(input_size / _TIGHTEST_CROP)


def _side_of(picture: tuple[int, int], model: ModelInfo) -> int:
    """The shorter side that the model needs of a picture of this shape."""
    if model.base:
        return shorter_side_for(picture, model.input_size, 1)
    return _side_for(model.input_size)


def _shrunk_size(model: ModelInfo) -> Size:
    side = _side_of((3, 2), model)
    pixels = side * side * 3 // 2
    return Size.of(Header("JPEG", side * 3 // 2, side, int(pixels * _BYTES_FOR_A_PIXEL)))


def _shrink(job: Job, side: int) -> tuple[bytes, Size]:
    picture = job.picture(side)
    if (scale := side / min(picture.size)) < 0.9:
        size = round(picture.width * scale), round(picture.height * scale)
        picture = picture.resize(size, Image.Resampling.BICUBIC)
    shrunk = as_jpeg(picture)
    return shrunk, Size.of(Header("JPEG", *picture.size, len(shrunk)))


class Shrinker:
    """It pays when the server's lane saves at least as much time as the edge spends."""

    def __init__(self, profiler: Profiler) -> None:
        def time_once(job: Job) -> float:
            started = time.perf_counter()
            _shrink(job, _side_for(224))
            return time.perf_counter() - started

        medians = profiler.medians(f"{platform.node()} {_NAME}", time_once, slots=1)
        self._timing = Timing({_NAME: fit(medians)})

    def weigh(self, server: Timing, model: ModelInfo, size: Size) -> tuple[Any, Any]:
        """Seconds on the server's lane and seconds on the edge, the better way; 0 if unshrunk."""
        small = _shrunk_size(model)
        whole_s, edge_s = server.estimate(model.name, size), self._timing.estimate(_NAME, size)
        shrunk_s = edge_s + server.estimate(model.name, small)
        pays = (whole_s - shrunk_s >= edge_s) & (size.file_bytes > 2 * small.file_bytes)
        return np.where(pays, shrunk_s, whole_s), edge_s * pays

    def edge_s(self, model: ModelInfo, size: Size) -> Any:
        """For a slow model, beside which shrinking costs so little that it always pays."""
        is_large = size.file_bytes > 2 * _shrunk_size(model).file_bytes
        return self._timing.estimate(_NAME, size) * is_large

    def shrink(self, job: Job, model: ModelInfo) -> tuple[bytes, Size]:
        started = time.perf_counter()
        shrunk = _shrink(job, _side_of(job.header.upright_size, model))
        self._timing.observe(_NAME, Size.of(job.header), time.perf_counter() - started)
        return shrunk
