"""How long a model will take on an image.

An estimate is a product of three things. The *profile* is measured once, as in the paper. The
lane's *pace* follows whatever slows all its work: a throttled CPU, a busy server, a slow link. A
*correction* for each model and kind of image takes up what the profile gets wrong about it.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from amr2_edge.scheduling.problem import Floats
from amr2_shared.images import Header

_PACE_GAIN = 0.15
_CORRECTION_GAIN = 0.05
_SPREAD_GAIN = 0.05
_OUTLIER = 4.0  # one stall must not rewrite the estimates
_SIZE_CLASSES = 32


def least_margin_s(deadline_s: float) -> float:
    """Kept free at the end of every period, for the stalls that no estimate foresees."""
    return min(0.01 + 0.04 * deadline_s, 0.25, deadline_s / 8)


class Size(NamedTuple):
    """What an image's cost depends on. The fields are columns when there are many images."""

    kind: Any
    """Its format and its size to a factor of two, as one number. 0: decoded already."""
    file_bytes: Any
    jpeg_pixels: Any
    other_pixels: Any

    @classmethod
    def of(cls, header: Header) -> "Size":
        doublings = min(max(1, header.pixels.bit_length()), _SIZE_CLASSES - 1)
        if header.format == "JPEG":
            return cls(doublings, header.size_bytes, header.pixels, 0)
        return cls(_SIZE_CLASSES + doublings, header.size_bytes, 0, header.pixels)

    @classmethod
    def table(cls, headers: Iterable[Header]) -> Floats:
        """A row for each image; ``Size(*table.T)`` gives the columns."""
        return np.array([cls.of(header) for header in headers], np.float64).reshape(-1, 4)


DECODED = Size(0, 0, 0, 0)


class Profile(NamedTuple):
    """One model's time as a linear function of an image's size."""

    fixed_s: float
    s_per_byte: float = 0.0
    s_per_jpeg_pixel: float = 0.0
    s_per_other_pixel: float = 0.0

    def seconds(self, size: Size) -> Any:
        return (
            self.fixed_s
            + self.s_per_byte * size.file_bytes
            + self.s_per_jpeg_pixel * size.jpeg_pixels
            + self.s_per_other_pixel * size.other_pixels
        )


class Timing:
    """The estimates for one lane."""

    def __init__(self, profiles: Mapping[str, Profile] | None = None) -> None:
        self.profiles = dict(profiles or {})
        self.pace = 1.0
        self.spread = 0.0
        """Mean error of an estimate, as a share of it."""
        self.spread_s = 0.0
        """The same in seconds."""
        self._corrections: dict[str, Floats] = {}
        self._samples: dict[tuple[str, int], int] = {}
        self._used: set[tuple[str, int]] = set()

    def estimate(self, model: str, size: Size) -> Any:
        """Seconds, for one image or for columns of them."""
        kind = size.kind if isinstance(size.kind, int) else size.kind.astype(np.intp)
        return self.profiles[model].seconds(size) * self._correction(model)[kind] * self.pace

    def observe(self, model: str, size: Size, seconds: float) -> None:
        """Learn from one attempt."""
        expected = max(float(self.estimate(model, size)), 1e-9)
        error = min(seconds / expected, _OUTLIER) - 1
        key = (model, size.kind)
        self._samples[key] = samples = self._samples.get(key, 0) + 1
        self._used.add(key)
        self.pace *= 1 + _PACE_GAIN * error
        self._correction(model)[size.kind] *= 1 + max(_CORRECTION_GAIN, 0.5 / samples) * error
        self.spread += _SPREAD_GAIN * (abs(error) - self.spread)
        self.spread_s += _SPREAD_GAIN * (abs(error) * expected - self.spread_s)

    def restart_from(self, model: str, size: Size, seconds: float) -> None:
        """Take a probe's time at face value, and forget what was learnt before it."""
        self._corrections.clear()
        self._samples.clear()
        self.pace = seconds / max(self.profiles[model].seconds(size), 1e-9)
        self.spread = self.spread_s = 0.0

    def age(self) -> None:
        """After a batch: doubt what it did not confirm.

        A model that once looked slow gets no work, so nothing else would ever clear its name.
        """
        for model, kind in set(self._samples) - self._used:
            self._correction(model)[kind] = math.pow(self._correction(model)[kind], 0.9)
        self._used = set()

    def _correction(self, model: str) -> Floats:
        if (corrections := self._corrections.get(model)) is None:
            corrections = self._corrections[model] = np.ones(2 * _SIZE_CLASSES)
        return corrections
