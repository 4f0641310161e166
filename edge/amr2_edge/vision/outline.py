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
from amr2_edge.vision.grid import COLUMNS, ROWS, mean_around, on_grid
from amr2_shared.features import Floats32

SIZE = _WIDTH, _HEIGHT = 4 * COLUMNS, 4 * ROWS
_NOISE = 1.0  # in levels of 255: less contrast than this is no texture
_NO_PATTERN = 0.05  # keeps two places with no texture from agreeing by chance
_REACH = 8  # a shift of up to this part of the frame is found
# As shares of the frame. A camera writes its name and its clock at the top or the bottom.
_SIDE_RIM, _TOP_RIM, _FADE = 0.03, 0.1, 0.06
_BLANK_BELOW, _FLAT_WITHIN = 0.25, 8  # a share that has texture; a range of levels
BLACK_BELOW, _TRACE_WITHIN = 40, 14  # in levels of 255
_BARE_WITHIN = 0.3  # of the brightness
_SHADED_FROM = 20
_SAME_ROW, _STREAKED, _LEAST_LOST_ROWS = 0.08, 0.12, 5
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


NO_SHIFT = Shift(0, 0)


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
        edges, window = levels - mean_around(levels, 2), _window()
        contrast = np.sqrt(np.maximum(mean_around(edges * edges, 4), 0))
        inner = window[::4, ::4] > 0.5
        contrasts = contrast[::4, ::4][inner]
        darkest, darker, middle, brighter, brightest = np.quantile(
            (levels - edges)[::4, ::4][inner], (0.02, 0.25, 0.5, 0.75, 0.98)
        )
        self.brightness = float(middle)
        self.spread = spread = float(brightest - darkest)
        """Between its darkest and its brightest parts, in levels of 255."""
        self.is_bare = bool(brighter - darker < _BARE_WITHIN * middle)
        """Half of it has nearly one level, as paving has."""
        self.is_shaded = spread >= _SHADED_FROM
        """It has light and shade, even if it has no texture."""
        self.detail = float(np.median(contrasts))
        """The usual contrast, which night, fog and snow lower."""
        self.is_blank = bool((contrasts > _NOISE).mean() < _BLANK_BELOW or spread < _FLAT_WITHIN)
        self.is_black = spread < _TRACE_WITHIN and self.strongest_colour < BLACK_BELOW
        """At most a trace of a scene is left, which is too little for a model."""
        self.is_dim = (
            self.brightness < _DIM_BELOW or _colourfulness(self.picture) < _COLOURLESS_BELOW
        )
        """As by night: dark, or all in one tint."""
        self._pattern = edges / (contrast + _NOISE)
        self._spectrum = _spectrum_of(self._pattern)
        self.contrasts = np.sqrt(on_grid(edges * edges))
        """At each place of the grid."""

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

    @functools.cached_property
    def whole_until(self) -> float:
        """The share of the height below which each row only repeats the one above it.

        A decoder does that when it runs out of data. Black and white rows may be real.
        """
        levels = self._levels
        down = np.abs(np.diff(levels, axis=0)).mean(axis=1)
        across = np.abs(np.diff(levels[1:], axis=1)).mean(axis=1)
        is_grey = np.abs(levels[1:].mean(axis=1) - 128) < 100
        repeats = np.where(across > 1, down < _STREAKED * across, is_grey & (down < _SAME_ROW))
        lost = int(np.argmin(np.append(repeats[::-1], False)))
        return 1 - lost / _HEIGHT if _LEAST_LOST_ROWS <= lost < len(repeats) else 1.0

    def coarse_likeness(self, other: "Outline") -> float:
        """The correlation of their large shapes, which even a heavy blur leaves."""
        ours, theirs = (
            levels - mean_around(levels, 6)
            for levels in (self.colours.mean(axis=2), other.colours.mean(axis=2))
        )
        return float(np.vdot(ours, theirs) / (np.linalg.norm(ours) * np.linalg.norm(theirs) + 1))

    def brightest_in(self, box: Box) -> float:
        """The level that a tenth of the box reaches."""
        left, top = (
            min(round(box[0] * _WIDTH), _WIDTH - 1),
            min(round(box[1] * _HEIGHT), _HEIGHT - 1),
        )
        right, bottom = max(int(box[2] * _WIDTH), left + 1), max(int(box[3] * _HEIGHT), top + 1)
        part = self._levels[top:bottom, left:right]
        return float(np.sort(part, axis=None)[int(0.9 * part.size)])

    def match(self, later: "Outline", expected: Shift = NO_SHIFT) -> Match:
        """How the scene has moved in the ``later`` picture."""
        return self._match(later._spectrum, expected)

    def match_if_flipped(self, later: "Outline") -> float:
        """The best strength with the ``later`` picture mirrored, upside down, or both."""
        flipped = (np.flip(later._pattern, axes) for axes in (0, 1, (0, 1)))
        return max(self._match(_spectrum_of(each), NO_SHIFT).strength for each in flipped)

    def agreement(self, later: "Outline", shift: Shift) -> Floats32:
        """The correlation of the two around each place of the ``later`` picture, from -1 to 1."""
        ours = np.roll(
            self._pattern, (round(shift.down * _HEIGHT), round(shift.right * _WIDTH)), (0, 1)
        )
        both, first, second = (
            mean_around(on_grid(each), 1)
            for each in (ours * later._pattern, ours * ours, np.square(later._pattern))
        )
        both /= np.sqrt((first + _NO_PATTERN) * (second + _NO_PATTERN))
        return both

    @functools.cached_property
    def colours(self) -> Floats32:
        """Red, green and blue at each place of the grid."""
        return np.asarray(self.picture.reduce(_WIDTH // COLUMNS), np.float32)

    def _match(self, spectrum: NDArray[np.complex64], expected: Shift) -> Match:
        across, down = _WIDTH // _REACH, _HEIGHT // _REACH
        products = np.fft.irfft2(spectrum * self._spectrum.conj())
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


def _spectrum_of(pattern: Floats32) -> NDArray[np.complex64]:
    return np.fft.rfft2(pattern * _window()).astype(np.complex64)


def _colourfulness(picture: Image.Image) -> float:
    """How much the tint differs from place to place."""
    colours = np.asarray(picture.reduce(8), np.float32).reshape(-1, 3) + 12
    tints = colours / colours.mean(axis=1, keepdims=True)
    return float(np.linalg.norm(tints - tints.mean(axis=0), axis=1).mean())


def _between_pixels(before: float, peak: float, after: float) -> float:
    """Where the parabola through three neighbours has its top."""
    curve = before - 2 * peak + after
    return float((before - after) / (2 * curve)) if curve < 0 else 0.0


@functools.cache
def _window() -> Floats32:
    def along(length: int, rim: float) -> NDArray[np.float64]:
        from_the_rim = np.minimum(np.arange(length), np.arange(length)[::-1]) / length
        return np.clip((from_the_rim - rim) / _FADE, 0, 1)

    return np.outer(along(_HEIGHT, _TOP_RIM), along(_WIDTH, _SIDE_RIM)).astype(np.float32)
