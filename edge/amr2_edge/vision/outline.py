"""A whole frame, reduced to what stays the same by day and by night, and how two such compare.

Each place is compared with its surroundings and divided by their contrast, so an edge counts alike
in any light. Two outlines are then correlated at every shift at once, by Fourier transform. For
two pictures of one scene, one shift stands far out from all the others.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amr2_edge.records.view import Box
from amr2_shared.features import Floats32

SIZE = _WIDTH, _HEIGHT = 256, 144
_NOISE = 1.0  # in levels of 255: less contrast than this is no texture
_REACH = 8  # a shift of up to this part of the frame is found
# As shares of the frame. A camera writes its name and its clock at the top or the bottom.
_SIDE_RIM, _TOP_RIM, _FADE = 0.03, 0.1, 0.06
_BLANK_BELOW, _FLAT_WITHIN = 0.25, 8  # a share that has texture; a range of levels
_DIM_BELOW, _COLOURLESS_BELOW = 60, 0.04
_LIKE_DETAIL, _LIKE_BRIGHTNESS = 1.7, 2.0


class Shift(NamedTuple):
    """As shares of the frame's width and height."""

    right: float
    down: float

    @property
    def length(self) -> float:
        return float(np.hypot(*self))

    def plus(self, other: "Shift") -> "Shift":
        return Shift(self.right + other.right, self.down + other.down)

    def minus(self, other: "Shift") -> "Shift":
        return Shift(self.right - other.right, self.down - other.down)


_NONE = Shift(0, 0)


class Match(NamedTuple):
    strength: float
    """How far the best shift stands out, in standard deviations. Other scenes reach about 5."""
    shift: Shift
    in_place: float
    """How far the expected shift stands out. Other scenes reach about 3."""


class Outline:
    def __init__(self, picture: Image.Image) -> None:
        self.picture = picture.resize(SIZE, Image.Resampling.BOX, reducing_gap=2.0)
        self._levels = levels = np.asarray(self.picture.convert("L"), np.float32)
        edges, window = levels - _mean_around(levels, 2), _window()
        contrast = np.sqrt(np.maximum(_mean_around(edges * edges, 4), 0))
        inner = window[::4, ::4] > 0.5
        contrasts = contrast[::4, ::4][inner]
        darkest, middle, brightest = np.quantile(
            (levels - edges)[::4, ::4][inner], (0.02, 0.5, 0.98)
        )
        self.brightness = float(middle)
        self.detail = float(np.median(contrasts))
        """The usual contrast, which night, fog and snow lower."""
        self.is_blank = bool(
            (contrasts > _NOISE).mean() < _BLANK_BELOW or brightest - darkest < _FLAT_WITHIN
        )
        self.is_dim = (
            self.brightness < _DIM_BELOW or _colourfulness(self.picture) < _COLOURLESS_BELOW
        )
        """As by night: dark, or all in one tint."""
        pattern = edges / (contrast + _NOISE) * window
        self._spectrum = np.fft.rfft2(pattern).astype(np.complex64)

    def is_like(self, other: "Outline") -> bool:
        """Whether the two were taken in much the same light, of whatever scene."""
        details = sorted((self.detail + _NOISE, other.detail + _NOISE))
        levels = sorted((self.brightness + 10, other.brightness + 10))
        is_lit_alike = levels[1] < _LIKE_BRIGHTNESS * levels[0] and self.is_dim == other.is_dim
        return is_lit_alike and details[1] < _LIKE_DETAIL * details[0]

    @property
    def strongest_colour(self) -> float:
        """The usual level of it. A blue screen is dark, but not black."""
        return float(np.median(np.asarray(self.picture.reduce(8)).max(axis=2)))

    def brightest_in(self, box: Box) -> float:
        """The level that a tenth of the box reaches."""
        left, top = (
            min(round(box[0] * _WIDTH), _WIDTH - 1),
            min(round(box[1] * _HEIGHT), _HEIGHT - 1),
        )
        right, bottom = max(int(box[2] * _WIDTH), left + 1), max(int(box[3] * _HEIGHT), top + 1)
        part = self._levels[top:bottom, left:right]
        return float(np.sort(part, axis=None)[int(0.9 * part.size)])

    def match(self, later: "Outline", expected: Shift = _NONE) -> Match:
        """How the scene has moved in the ``later`` picture."""
        across, down = _WIDTH // _REACH, _HEIGHT // _REACH
        products = np.fft.irfft2(later._spectrum * self._spectrum.conj())
        near = np.roll(products, (down, across), (0, 1))[: 2 * down + 1, : 2 * across + 1]
        y, x = (n + 1 for n in divmod(int(near[1:-1, 1:-1].argmax()), 2 * across - 1))
        shift = Shift(
            (x - across + _between_pixels(*near[y, x - 1 : x + 2])) / _WIDTH,
            (y - down + _between_pixels(*near[y - 1 : y + 2, x])) / _HEIGHT,
        )
        there = products[
            round(expected.down * _HEIGHT) % _HEIGHT, round(expected.right * _WIDTH) % _WIDTH
        ]
        mean, deviation = float(near.mean()), float(near.std()) + 1e-6
        return Match(float(near[y, x] - mean) / deviation, shift, float(there - mean) / deviation)


def _colourfulness(picture: Image.Image) -> float:
    """How much the tint differs from place to place."""
    colours = np.asarray(picture.reduce(8), np.float32).reshape(-1, 3) + 12
    tints = colours / colours.mean(axis=1, keepdims=True)
    return float(np.linalg.norm(tints - tints.mean(axis=0), axis=1).mean())


def _between_pixels(before: float, peak: float, after: float) -> float:
    """Where the parabola through three neighbours has its top."""
    curve = before - 2 * peak + after
    return float((before - after) / (2 * curve)) if curve < 0 else 0.0


def _mean_around(values: Floats32, radius: int) -> Floats32:
    side = 2 * radius + 1
    for _ in range(2):  # down the rows, and then, transposed, along them
        sums = np.pad(values, ((radius + 1, radius), (0, 0)), "edge").cumsum(0, np.float64)
        values = ((sums[side:] - sums[:-side]) / side).astype(np.float32).T
    return values


@functools.cache
def _window() -> Floats32:
    def along(length: int, rim: float) -> NDArray[np.float64]:
        from_the_rim = np.minimum(np.arange(length), np.arange(length)[::-1]) / length
        return np.clip((from_the_rim - rim) / _FADE, 0, 1)

    return np.outer(along(_HEIGHT, _TOP_RIM), along(_WIDTH, _SIDE_RIM)).astype(np.float32)
