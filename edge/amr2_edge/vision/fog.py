"""Giving a foggy frame back the contrast that its task's examples have.

Fog mixes its own grey into everything, so nothing in the frame is dark any more. Darkness only
lowers the levels, so a frame by night is never changed. Fog thickens with distance, and what is
higher in the frame is taken to be farther away.

It needs no memory of the scene, so a frame is cleared alike in the daemon and in every command.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from PIL import Image

from amr2_edge.records.heads import Heads, Levels
from amr2_edge.records.view import Box, is_large
from amr2_shared.errors import ImageError
from amr2_shared.images import decode
from amr2_shared.jpeg import Pick

_SAMPLE = 160, 80
_RIM = 8  # rows of the sample, in which a camera may write its clock
_BANDS, _STRIPS = 8, 48
_MASKED_BELOW = 6  # a camera paints its bars and privacy masks over the fog
_EXTREME = 0.01
_MOST_EXAMPLES, _EXAMPLE_SIDE, _WELL_LIT_FROM = 60, 48, 100
_HAZE_FROM, _FOG_FROM = 22, 40  # above the examples' black; in between, a part is taken away
_MOST_GAIN = 8.0
_BLANK_WITHIN = 5  # a grey card has nothing to give back
Tables = list[list[int]]
"""For each strip of a frame, from the top down: what becomes of each colour's levels."""


def levels_of(examples: Iterable[Callable[[], bytes]]) -> Levels | None:
    """None if no example is well lit. Of many, an even sample is read."""
    every, extremes = list(examples), []
    for read in every[:: 1 + len(every) // _MOST_EXAMPLES]:
        with contextlib.suppress(ImageError):  # teaching again reports a damaged example
            greys = decode(read(), _EXAMPLE_SIDE).convert("L")
            extremes.append(np.quantile(np.asarray(greys), (_EXTREME, 1 - _EXTREME)))
    if not (lit := [each for each in extremes if each[1] >= _WELL_LIT_FROM]):
        return None
    (black, _), (_, white), (palest, _) = np.quantile(lit, (0.2, 0.8, 0.95), axis=0).tolist()
    return Levels(black, palest, white)


def levels_taught(tasks: Iterable[Heads | None]) -> list[Levels]:
    return [heads.levels for heads in set(tasks) if heads and heads.levels]


def without_fog(
    picture: Image.Image, taught: Sequence[Levels], boxes: Sequence[Box]
) -> Image.Image:
    """The picture itself, unless it is foggy. ``taught`` are the levels of the boxes' tasks."""
    sample = picture.resize(_SAMPLE, Image.Resampling.NEAREST) if taught else None
    tables = sample and clearing_tables(sample, taught, boxes)
    return cleared(picture, tables, 0, picture.height) if tables else picture


def sample_pick(size: tuple[int, int]) -> Pick:
    """The pixels of a frame by which its fog is judged. Pillow says which are the nearest."""

    def nearest(length: int, count: int) -> np.ndarray:
        line = Image.fromarray(np.arange(length, dtype=np.int32)[None])
        return np.asarray(line.resize((count, 1), Image.Resampling.NEAREST), np.intp).ravel()

    return Pick(*map(nearest, size, _SAMPLE))


def cleared(part: Image.Image, tables: Tables, top: int, frame_height: int) -> Image.Image:
    """A copy, without fog, of the part of a frame that begins in the row ``top``."""
    clear = part.copy()
    for strip, table in enumerate(tables):
        first, end = (n * frame_height // _STRIPS - top for n in (strip, strip + 1))
        if (first := max(first, 0)) < (end := min(end, part.height)):
            clear.paste(part.crop((0, first, part.width, end)).point(table), (0, first))
    return clear


def clearing_tables(sample: Image.Image, taught: Sequence[Levels], boxes: Sequence[Box]) -> Tables:
    """Empty unless the frame with this sample is foggy."""
    black, white = min(each.black for each in taught), max(each.white for each in taught)
    # A large box may be all that is dark in the frame, as an open garage is.
    usual = max(each.palest_black for each in taught) if any(map(is_large, boxes)) else black
    greys = np.asarray(sample.convert("L"))[_RIM:-_RIM]
    if np.mean((greys >= _MASKED_BELOW) & (greys <= usual)) > _EXTREME:
        return []
    darkest, lightest = _extremes_by_band(np.asarray(sample)[_RIM:-_RIM], greys)
    lifted = darkest.mean(axis=1) - usual
    fog = min(float(np.median(lifted)), 3 * float(lifted[-1]))
    if (share := min((fog - _HAZE_FROM) / (_FOG_FROM - _HAZE_FROM), 1)) <= 0:
        return []
    smoothed = np.asarray(sample.reduce(4).convert("L"))[2:-2]
    if np.ptp(np.quantile(smoothed, (0.1, 0.9))) < _BLANK_WITHIN:
        return []
    tables, height = [], _SAMPLE[1]
    middles = (_RIM + (np.arange(_BANDS) + 0.5) * (height - 2 * _RIM) / _BANDS) / height
    for strip in range(_STRIPS):
        at = (strip + 0.5) / _STRIPS
        darks = np.array([np.interp(at, middles, each) for each in darkest.T])
        span = max(float(np.interp(at, middles, lightest) - darks.mean()), 1)
        gain, levels = min(max((white - black) / span, 1), _MOST_GAIN), np.arange(256)
        table = levels + share * (black + gain * (levels - darks[:, None]) - levels)
        tables.append(table.clip(0, 255).round().astype(int).ravel().tolist())
    return tables


def _extremes_by_band(colours: np.ndarray, greys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the top down: the darkest colour and the lightest level, there or farther away."""
    colours, greys = colours.reshape(_BANDS, -1, 3), greys.reshape(_BANDS, -1)
    ordered, few = np.sort(greys, axis=1), round(_EXTREME * greys.shape[1])
    places = np.argsort(np.where(greys < _MASKED_BELOW, 255, greys), axis=1)[:, : 2 * few]
    darks = np.take_along_axis(colours, places[..., None], axis=1).mean(axis=1)
    levels = darks.mean(axis=1)
    tint = np.median(darks - levels[:, None], axis=0)
    darkest = np.minimum.accumulate(levels)[:, None] + tint
    return darkest, np.maximum.accumulate(ordered[:, -few // 2]).astype(float)
