"""Fitting a reading's head, and trying it on examples that were left out.

An example is left out together with its copies, and with its twins: those that have the same value
and look much the same, as frames from one minute do.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from amr2_edge.records.heads import AnyLight
from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.any_light import fit_any_light
from amr2_edge.tasks.familiarity import squared_distances
from amr2_edge.tasks.readings.head import GRID, Read, Reader, sketch_of, targets_for
from amr2_edge.tasks.readings.scale import Scale
from amr2_edge.tasks.table import evenly
from amr2_shared.cells import resampled
from amr2_shared.features import Floats32
from amr2_shared.wire import ModelInfo

Mask = NDArray[np.bool_]
_PENALTY, _TWINS_WITHIN = 0.01, 0.4  # of the mean squared distance between two examples
_ROOM_FOR_A_BIAS = 50.0
_GRIDS = (GRID, (4, 2), (2, 4))  # a level moves along one axis, and the other adds only noise
_MOST_STRETCH = 1.5
_LIGHT_MATTERS_FROM = 1.3  # times the error without relit copies
_MOST_LANDMARKS, _MOST_TRIED = 48, 60
_USUAL_SHARE, _USUAL_REMOTENESS, _FAMILIAR_SHARE = 0.8, 0.85, 0.95
_LEAST_DOUBT = 0.25  # as the shortfall of a picture that is as remote as the examples are
_ROOM_FOR_NEW = 1.3
_SHARE_OF_A_STRANGER = 0.8


class Shown(NamedTuple):
    """What one model saw. The examples are in the order of their values."""

    values: Sequence[float]
    vectors: Floats32
    """A row for each example, and then one for each copy."""
    originals: Indices
    """For each row, its example."""
    is_relit: Mask
    strangers: Floats32
    """The vectors of pictures that cannot be read."""


def fit(model: ModelInfo, shown: Shown, scale: Scale) -> tuple[Reader, list[float]]:
    """With the head comes what it read in each example when that was left out."""
    values, count = np.array(shown.values), len(shown.values)
    apart = squared_distances(shown.vectors[:count], shown.vectors[:count])
    spread = max(float(apart.mean()), 1e-6)
    twins = (apart <= _TWINS_WITHIN * spread) & (values[:, None] == values)
    grids = _GRIDS[:1] if scale.wraps_at else _GRIDS
    # Where the light is the very answer, as with a lamp, relit copies teach what is wrong.
    relit, plain = (
        min((_ridge(shown, rows, grid, twins, scale) for grid in grids), key=lambda e: e.mean_error)
        for rows in (np.arange(len(shown.vectors)), np.flatnonzero(~shown.is_relit))
    )
    ridge = plain if relit.mean_error > _LIGHT_MATTERS_FROM * plain.mean_error else relit
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), shown.vectors.shape[1])
    known = _known(shown, signs, twins)
    doubts = [ridge.reads[row].doubt(each) for row, each in known.remoteness.items()]
    remoteness = list(known.remoteness.values())
    least_doubt = _LEAST_DOUBT * float(np.median(remoteness)) ** 0.5
    head = Reader(
        model.name,
        str(model.features_id),
        round(max(0.01, 1 - ridge.mean_error / error_of_a_guess(shown.values, scale)), 4),
        scale,
        ridge.mean_error,
        max(float(np.quantile(doubts, _USUAL_SHARE)), least_doubt, 1e-6),
        max(float(np.quantile(remoteness, _USUAL_REMOTENESS)), 1e-6),
        ridge.weights,
        signs,
        known.landmarks,
        known.familiar_within,
        known.any_light,
    )
    return head, [each.within(scale) for each in ridge.reads]


def error_of_a_guess(values: Sequence[float], scale: Scale) -> float:
    """The mean error of always saying the same."""
    middle = scale.middle_of(values)
    return fmean(abs(scale.apart(each, middle)) for each in values)


class _Ridge(NamedTuple):
    weights: Floats32
    reads: list[Read]
    mean_error: float


def _ridge(shown: Shown, rows: Indices, grid: tuple[int, int], twins: Mask, scale: Scale) -> _Ridge:
    """``rows`` begin with all the examples. Leaving some out needs no second fit."""
    originals, count = shown.originals[rows], len(twins)
    centred = np.array([_blurred(shown.vectors[row], grid) for row in rows])
    centred -= (centre := centred.mean(axis=0))
    spread = max(2 * float(centred[:count].var(axis=0).sum()), 1e-6)
    targets = np.array([targets_for(shown.values[row], scale) for row in originals])
    alike = (centred @ centred.T).astype(float) / spread + _ROOM_FOR_A_BIAS
    inverse = np.linalg.inv(alike + _PENALTY * np.eye(len(rows)))
    shares, left_out = inverse @ targets, np.empty_like(targets[:count])
    for row, own in enumerate(twins):
        out = np.flatnonzero(own[originals])
        without = targets[out] - np.linalg.solve(inverse[np.ix_(out, out)], shares[out])
        left_out[row] = without[out.searchsorted(row)]
    weights = (shares / spread).T.astype(np.float32) @ centred
    bias = _ROOM_FOR_A_BIAS * shares.sum(axis=0) - weights @ centre
    # A ridge draws new pictures towards the mean, so that a full tank would never read full.
    middle = targets[:count, -1].mean()
    read, wanted = left_out[:, -1] - middle, targets[:count, -1] - middle
    stretch = np.clip(read @ wanted / (read @ read + 1e-12), 1, _MOST_STRETCH)
    left_out[:, -1], bias[-1] = middle + stretch * read, middle + stretch * (bias[-1] - middle)
    weights[-1] *= stretch
    reads = [Read.of(each, scale) for each in left_out.tolist()]
    pairs = zip(reads, shown.values, strict=True)
    error = fmean(abs(scale.apart(read.within(scale), value)) for read, value in pairs)
    return _Ridge(np.column_stack([weights, bias]).astype(np.float32), reads, error)


def _blurred(vector: Floats32, grid: tuple[int, int]) -> Floats32:
    """Each place gets the mean of its part of a coarser grid.

    Weights that are made of such vectors give the same for a vector whether or not it is blurred.
    """
    means = resampled(vector.reshape(*GRID, -1), grid)
    return means.repeat(GRID[0] // grid[0], axis=0).repeat(GRID[1] // grid[1], axis=1).ravel()


class _Known(NamedTuple):
    landmarks: Floats32
    familiar_within: float
    any_light: AnyLight
    remoteness: dict[int, float]
    """Of some examples, when they were left out."""


def _known(shown: Shown, signs: Floats32, twins: Mask) -> _Known:
    """What the examples look like, and how far from that a picture can still be read."""
    sketches, strangers = (
        np.array([sketch_of(each, signs) for each in own])
        for own in (shown.vectors, shown.strangers)
    )
    examples = np.arange(len(twins))
    marks = evenly(examples, _MOST_LANDMARKS)
    rows = np.append(marks, evenly(np.flatnonzero(shown.is_relit), _MOST_LANDMARKS))
    nearest, remote = [], {}
    for row in evenly(examples, _MOST_TRIED).tolist():
        others = sketches[rows[~twins[row, shown.originals[rows]]]]
        light = replace(fit_any_light(0, others, strangers), within=1.0)
        remote[row] = max(light.distance_of(sketches[row]), 0.0)
        nearest.append(np.square(sketches[marks[~twins[row, marks]]] - sketches[row]).sum(1).min())
    light = fit_any_light(0, sketches[rows], strangers)
    stranger = min(map(light.distance_of, strangers)) * light.within
    usual = float(np.quantile(list(remote.values()), _FAMILIAR_SHARE))
    within = max(min(light.within, _SHARE_OF_A_STRANGER * stranger), _ROOM_FOR_NEW * usual, 1e-9)
    return _Known(
        sketches[marks],
        max(_ROOM_FOR_NEW * float(np.quantile(nearest, _FAMILIAR_SHARE)), 1e-9),
        replace(light, within=within),
        {row: each / within for row, each in remote.items()},
    )
