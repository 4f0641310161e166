"""Heads for a task that has descriptions, and too few examples to measure anything by.

The model that knows words sorts the pictures, and the other models learn that sorting. All that
can be measured is how often they agree with it. The scheduler still needs a figure for each head,
so it is given an assumed one that puts the models in the right order. No report shows it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amr2_edge.records.heads import Head
from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.classes.fitting import WEIGHT_OF_ANSWERS, Fit, Truth
from amr2_edge.tasks.classes.sorting import Sorting, sort_by_words
from amr2_edge.tasks.familiarity import landmarks
from amr2_edge.tasks.ridge import Ridge, Space, softmax
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.words import Words
from amr2_shared.features import Floats32
from amr2_shared.wire import ModelInfo

_ASSUMED_SHARE = 0.75  # of the way from guessing to always being right
_SHARPNESSES = np.geomspace(0.5, 16, 21)
_ANY_DISTANCE = 100.0


def fit(
    models: Sequence[ModelInfo],
    tables: Sequence[FeatureTable],
    truth: Truth,
    judge: int,
    words: Words,
) -> tuple[Sorting, dict[int, Fit]]:
    """``judge`` is the place of the model that the words suit. The tables may have no rows."""
    table, model, classes = tables[judge], models[judge], len(words.classes)
    known = dict(enumerate(truth.class_ids.tolist()))
    sorting = sort_by_words(words, table.means(range(table.rows), 1), known)
    weights = np.zeros((classes, table.width), np.float32)
    weights[:, : words.width] = sorting.weights
    own = _head(model, table, sorting.class_ids, (weights, sorting.bias), _assumed(classes, 1.0))
    if len(sorting.seen) < classes:  # a class that only words know is like none of the pictures
        own = replace(own, familiar_within=_ANY_DISTANCE)
    fits = {
        place: learn_sorting(models[place], tables[place], sorting.chances, len(known))
        for place in range(len(models))
        if place != judge
    }
    return sorting, fits | {judge: Fit(own, np.empty((0, classes)))}


def learn_sorting(model: ModelInfo, table: FeatureTable, wanted: Floats, examples: int) -> Fit:
    """``wanted`` has each class's chance for every row, and the first are the user's ``examples``.

    The fit's own chances are for every row too, each left out in turn.
    """
    (rows, classes), ids = wanted.shape, wanted.argmax(axis=1)
    if rows < 2:  # it gives every class the same chance, and calls every picture unfamiliar
        nothing = np.zeros((classes, table.width), np.float32)
        familiar = nothing[:1, : table.blocks[0].size], 0.0
        identity = model.name, str(model.features_id), round(1 / classes, 4)
        return Fit(Head(*identity, nothing, nothing[:, 0], *familiar), wanted)
    targets, counts = wanted - 1 / classes, np.bincount(ids)
    # A rare class is lifted only halfway, since a few strays may be the words' mistakes.
    shares = np.where(np.arange(rows) < examples, 1, WEIGHT_OF_ANSWERS) / np.sqrt(counts[ids])
    ridge = Ridge(Space(table, np.arange(rows), targets), shares * np.sqrt(counts[ids]).mean())
    solution = ridge.solve(targets)
    held_out = targets - solution / ridge.inverse.diagonal()[:, None]
    sharpness = max(_SHARPNESSES, key=lambda s: (wanted * np.log(softmax(s * held_out))).sum())
    weights, bias = ridge.as_layer(solution * sharpness)
    chances = softmax(sharpness * held_out)
    # A class that it was never shown counts as one that it gets wrong.
    recalls = np.bincount(ids, chances.argmax(axis=1) == ids) / np.maximum(counts, 1)
    assumed = assumed_of_a_pupil(classes, float(recalls.sum()) / classes)
    return Fit(_head(model, table, ids, (weights, bias), assumed), chances, rows - examples)


def assumed_of_a_pupil(classes: int, agreement: float) -> float:
    """For a head that sorts this share of left-out pictures as the words do."""
    return _assumed(classes, 0.95 * agreement)


def _assumed(classes: int, agreement: float) -> float:
    return round(max(1 / classes, agreement * (_ASSUMED_SHARE + (1 - _ASSUMED_SHARE) / classes)), 4)


def _head(
    model: ModelInfo,
    table: FeatureTable,
    class_ids: Indices,
    layer: tuple[Floats32, Floats32],
    accuracy: float,
) -> Head:
    rows = np.arange(table.rows)
    familiar = np.zeros((1, table.blocks[0].size), np.float32), _ANY_DISTANCE
    if table.rows > 1:
        familiar = landmarks(table, class_ids, rows, rows)
    return Head(model.name, str(model.features_id), accuracy, *layer, *familiar)
