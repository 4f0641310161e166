"""Timing a model as the paper does: medians at several image sizes, from file to label."""

import contextlib
import functools
import hashlib
import io
import itertools
import random
import statistics
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image
from pydantic import TypeAdapter, ValidationError

from amr2_edge.lanes.timing import Profile, Size
from amr2_edge.records.job import Job
from amr2_models.cache import cache_dir
from amr2_shared.files import write_atomically
from amr2_shared.images import Header

# The paper's three sizes, a camera's, and two that tell bytes and format apart from pixels.
_SAMPLES = {
    "128×128": (128, 128, "JPEG", 85),
    "512×512": (512, 512, "JPEG", 85),
    "1024×1024": (1024, 1024, "JPEG", 85),
    "1024×1024 fine": (1024, 1024, "JPEG", 98),
    "1920×1080": (1920, 1080, "JPEG", 85),
    "512×512 PNG": (512, 512, "PNG", 0),
}
_TILE = 256
PROBE = "512×512"
_PATIENCE_S_PER_SAMPLE = 0.1
Medians = dict[str, float]
"""Seconds for each sample picture."""
_MEDIANS = TypeAdapter(Medians)


@functools.lru_cache(1)  # all six would hold megabytes
def sample(name: str) -> Job:
    """A made-up picture with detail at every scale, so that it compresses like a photo."""
    width, height, kind, quality = _SAMPLES[name]
    chance = random.Random(0)
    tile = Image.new("RGB", (_TILE, _TILE), "grey")
    for step, weight in ((64, 0.9), (16, 0.3), (4, 0.12), (2, 0.05)):
        side = _TILE // step
        noise = Image.frombytes("RGB", (side, side), chance.randbytes(3 * side * side))
        tile = Image.blend(tile, noise.resize(tile.size, Image.Resampling.BILINEAR), weight)
    picture = Image.new("RGB", (width, height))
    for corner in itertools.product(range(0, width, _TILE), range(0, height, _TILE)):
        picture.paste(tile, corner)
    file = io.BytesIO()
    picture.save(file, kind, quality=quality, compress_level=1)
    return Job.of(name, file.getvalue())


@functools.cache
def _header(name: str) -> Header:
    return sample(name).header


def _path(key: str) -> Path:
    return cache_dir() / "profiles" / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"


@dataclass(frozen=True)
class Profiler:
    """Measures a model once and keeps the medians in the cache."""

    samples: int = 7
    refresh: bool = False

    def medians(self, key: str, time_once: Callable[[Job], float], slots: int) -> Medians:
        """``key`` names all that the times depend on. They are taken with every slot busy."""
        key = f"{key} {slots} {self.samples}"
        if known := self.recall(key, _SAMPLES):
            return known
        medians = {}
        with ThreadPoolExecutor(slots) as pool:
            for name in _SAMPLES:
                series = functools.partial(self._series, time_once, sample(name))
                runs = [pool.submit(series) for _ in range(slots)]
                medians[name] = statistics.median(s for run in runs for s in run.result())
        self.remember(key, medians)
        return medians

    def recall(self, key: str, pictures: Iterable[str]) -> Medians | None:
        """What the cache holds, if that is for these sample pictures."""
        with contextlib.suppress(OSError, ValidationError):
            known = _MEDIANS.validate_json(_path(key).read_bytes())
            usable = known.keys() == set(pictures) and all(0 < s < 1e6 for s in known.values())
            if usable and not self.refresh:
                return known
        return None

    def remember(self, key: str, medians: Medians) -> None:
        with contextlib.suppress(OSError):  # without a cache, the next start measures again
            write_atomically(_path(key), _MEDIANS.dump_json(medians))

    def _series(self, time_once: Callable[[Job], float], job: Job) -> list[float]:
        """A very slow model or link gets fewer samples, so that starting up stays short."""
        series: list[float] = []
        while len(series) < self.samples and sum(series) < self.samples * _PATIENCE_S_PER_SAMPLE:
            series.append(time_once(job))
        return series


def fit(medians: Medians) -> Profile:
    """Least squares on the relative error, with no coefficient below zero."""
    sizes = Size.table(map(_header, medians))
    sizes[:, 0] = 1
    rows = sizes / np.array(list(medians.values()))[:, None]
    best, least_error = np.zeros(4), np.inf
    for included in itertools.product((True, False), repeat=3):
        used = np.array([True, *included])
        coefficients = np.zeros(4)
        coefficients[used] = np.linalg.lstsq(rows[:, used], np.ones(len(rows)), rcond=None)[0]
        error = np.square(rows @ coefficients - 1).sum()
        if coefficients[0] > 0 and coefficients.min() >= 0 and error < least_error:
            best, least_error = coefficients, error
    return Profile(*best.tolist())
