"""Which examples are mirrored or rotated copies of one photo.

A model's features change when a picture is turned, so this compares pixels. Each picture is
sampled on rings around its centre, whose radii grow by a fixed ratio. Turning the picture then
slides the samples along the rings, mirroring reverses them, and enlarging moves them to the next
ring, so one Fourier transform tries every angle at once.

Pictures that match as they stand are never joined here. They may be different photos from a fixed
camera, and the features decide about those.
"""

import functools
import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amr2_edge.scheduling.problem import Indices
from amr2_shared.features import Floats32

Rings = NDArray[np.complex64]
"""A row for each ring, from the innermost, with its harmonics."""

_SIDE = 96
_RINGS = 24
_RADII = 1.07 ** np.arange(1.0 - _RINGS, 1)  # as shares of the disc's
_SHORTEST_WAVE = 5.0  # in pixels
_SAMPLES = 128  # on each ring
_HARMONICS = np.arange(2, 18)
_MOST_SHIFT = 8  # in rings: a canvas that grew by 70% to hold the turned picture
_CANDIDATES = 8
_ROWS_AT_ONCE = 64
# Different photos can match well by chance if they are blurred, which leaves few harmonics, or if
# their detail fills little of the area, as a lone straight edge does. Those must match better.
_BY_HARMONICS = (9.0, 12.0), (0.925, 0.78)
_BY_AREA = (0.07, 0.12, 0.2), (0.96, 0.88, 0.78)
_CLEARLY = 0.01
_ROBOFLOW_COPY = re.compile(r"(.+)\.rf\.\w+\.\w+")
NO_RINGS: Rings = np.zeros((_RINGS, len(_HARMONICS)), np.complex64)
"""Those of a blank picture, which match nothing."""


class _Matches(NamedTuple):
    """How well some pairs of pictures correlate."""

    upright: Floats32
    turned: Floats32
    """At the best angle and size, mirrored or not."""


def rings_of(picture: Image.Image) -> Rings:
    """The detail in the largest disc that the picture holds."""
    half, x, y = min(picture.size) / 2, picture.width / 2, picture.height / 2
    box = x - half, y - half, x + half, y + half
    grey = picture.convert("L").resize((_SIDE, _SIDE), Image.Resampling.BILINEAR, box)
    pixels = np.asarray(grey, np.float32).ravel()
    places, weights = _sampling()
    samples = (pixels[places] * weights).sum(axis=0)
    harmonics = np.fft.rfft(samples)[:, _HARMONICS] * _HARMONICS  # fine detail is fainter
    # Waves of only a few pixels, as in a tiny picture, are mostly what compression left there.
    lengths = 2 * np.pi * min(half, _SIDE / 2) * _RADII[:, None] / _HARMONICS
    harmonics /= 1 + (_SHORTEST_WAVE / lengths) ** 4
    strength = np.linalg.norm(harmonics, axis=1, keepdims=True)
    return np.ascontiguousarray(harmonics / (strength + strength.mean() + _SAMPLES), np.complex64)


@functools.cache
def _sampling() -> tuple[Indices, Floats32]:
    """The four pixels around each sample, and their weights."""
    points = (_SIDE / 2 - 1) * _RADII[:, None] * np.exp(2j * np.pi * np.arange(_SAMPLES) / _SAMPLES)
    (x, left), (y, top) = (np.modf(part + (_SIDE - 1) / 2) for part in (points.real, points.imag))
    first = (top * _SIDE + left).astype(np.intp)
    places = np.stack([first, first + 1, first + _SIDE, first + _SIDE + 1])
    weights = np.stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y])
    return places, weights.astype(np.float32)


def originals(names: Sequence[str], rings: Sequence[Rings], class_ids: Indices) -> Indices:
    """For each example, the first one in its class that shows the same photo."""
    first = np.arange(len(class_ids))
    for class_id in np.unique(class_ids):
        rows = np.flatnonzero(class_ids == class_id)
        own = _by_name([names[row] for row in rows.tolist()])
        if len(set(own)) == len(rows) > 1:
            own = _by_pixels(np.stack([rings[row] for row in rows.tolist()]))
        first[rows] = rows[own]
    return first


def _by_name(names: Sequence[str]) -> Indices:
    """Roboflow's copies of a photo share the part of the name before ``.rf.``."""
    firsts: dict[str, int] = {}
    found = (_ROBOFLOW_COPY.fullmatch(PurePath(name).name) for name in names)
    return np.array([firsts.setdefault(m[1], n) if m else n for n, m in enumerate(found)])


def _by_pixels(rings: Rings) -> Indices:
    pairs = _candidates(rings)
    parts = [
        _match(*rings[part.T]) for part in np.array_split(pairs, len(pairs) // _ROWS_AT_ONCE + 1)
    ]
    upright, turned = map(np.concatenate, zip(*parts, strict=True))
    # A copy must be more like its photo than the next photo from the same camera is. Otherwise
    # that one's copies would match too, and all of a fixed camera's photos would become one.
    rival = np.zeros(len(rings), np.float32)
    np.maximum.at(rival, pairs, upright[:, None])
    beats = turned[:, None] > rival[pairs] + _CLEARLY
    # Two copies at nearly one angle are each other's rivals, yet belong to their best match.
    best = np.zeros(len(rings), np.float32)
    np.maximum.at(best, pairs, np.where(beats.any(axis=1), turned, 0)[:, None])
    is_best = turned[:, None] == best[pairs]
    is_copy = beats.all(axis=1) | (is_best & beats[:, ::-1]).any(axis=1)
    is_copy &= turned > np.array([_enough(each) for each in rings])[pairs].max(axis=1)
    first = np.arange(len(rings))
    for pair in pairs[is_copy]:
        first[first == first[pair].max()] = first[pair].min()
    return first


def _enough(rings: Rings) -> float:
    """The correlation that makes another picture a copy of this one."""
    harmonics = _how_many(np.square(np.abs(rings)).sum(axis=0))
    by_place = np.square(np.abs(np.fft.ifft(rings, _SAMPLES // 2)))
    area = _how_many(by_place) / by_place.size
    return float(max(np.interp(harmonics, *_BY_HARMONICS), np.interp(area, *_BY_AREA)))


def _how_many(energies: NDArray[Any]) -> float:
    """Among about how many of its entries the energy is shared."""
    return float(np.square(energies.sum()) / (np.square(energies).sum() + 1e-12))


def _candidates(rings: Rings) -> Indices:
    """The pairs that are worth comparing, by the harmonics' strengths, which no turn changes."""
    strengths = np.abs(rings)
    strengths -= strengths.mean(axis=(0, 1))
    count = len(rings)
    likeness = np.full((count, count), -1, np.float32)
    for shift in range(_MOST_SHIFT + 1):
        outer, inner = (_unit_rows(strengths[:, part]) for part in _overlap(shift))
        for start in range(0, count, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            np.maximum(likeness[part], outer[part] @ inner.T, out=likeness[part])
    np.fill_diagonal(likeness, -np.inf)
    most = min(_CANDIDATES, count - 1)
    pairs = [
        sorted((row, other))
        for row in range(count)
        for other in np.maximum(likeness[row], likeness[:, row]).argpartition(-most)[-most:]
    ]
    return np.unique(pairs, axis=0)


def _match(ones: Rings, others: Rings) -> _Matches:
    waves = np.exp(2j * np.pi * np.outer(_HARMONICS, np.arange(_SAMPLES)) / _SAMPLES)
    waves = np.stack([waves.real, -waves.imag], axis=1).reshape(-1, _SAMPLES).astype(np.float32)
    energies = [np.square(each.view(np.float32)).sum(axis=2) for each in (ones, others)]
    both_ways = np.stack([others.conj(), others])  # as they are, and mirrored
    upright, turned = np.full((2, len(ones)), -1, np.float32)
    for shift in range(-_MOST_SHIFT, _MOST_SHIFT + 1):
        own, other = _overlap(shift)
        products = np.einsum("prh,mprh->mph", ones[:, own], both_ways[:, :, other], order="C")
        by_angle = products.view(np.float32) @ waves
        scale = np.sqrt(energies[0][:, own].sum(axis=1) * energies[1][:, other].sum(axis=1)) + 1e-6
        upright = np.maximum(upright, by_angle[0, :, 0] / scale)
        turned = np.maximum(turned, by_angle.max(axis=(0, 2)) / scale)
    return _Matches(upright, turned)


def _overlap(shift: int) -> tuple[slice, slice]:
    """The rings of two pictures that show the same, if the first is larger by ``shift`` rings."""
    out, back = max(shift, 0), max(-shift, 0)
    return slice(out, _RINGS - back), slice(back, _RINGS - out)


def _unit_rows(values: Floats32) -> Floats32:
    rows = values.reshape(len(values), -1)
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-6))
