"""The arithmetic of teaching, on made-up features."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from amr2_edge.tasks.classes.fitting import Fit, Truth, fit_head, steadied
from amr2_edge.tasks.ridge import Ridge, Space
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.twins import twin_groups
from amr2_shared.features import Block, Features, unit_blocks
from amr2_shared.wire import ModelInfo

BLOCKS = (Block("mean", 0, 200), Block("deviation", 0, 200))
MODEL = ModelInfo(name="m", accuracy=0.5, input_size=8, label_set="x", features_id="f")


def features(class_ids, signal, seed):
    centres = np.random.default_rng(0).normal(size=(10, 400))
    noise = np.random.default_rng(seed + 1).normal(size=(len(class_ids), 400))
    return unit_blocks((signal * centres[class_ids] + noise).astype(np.float32), BLOCKS)


@contextlib.contextmanager
def table_of(rows):
    with contextlib.closing(FeatureTable()) as table:
        for row in rows:
            table.add(Features(BLOCKS, row))
        yield table


def fit(class_ids, signal, seed=0):
    with table_of(features(class_ids, signal, seed)) as table:
        return fit_head(MODEL, table, Truth(class_ids, np.arange(len(class_ids))))[0].head


def test_the_shortcut_equals_really_leaving_a_group_out():
    class_ids = np.arange(300) % 3  # more than one block of the inversion
    targets = np.eye(3)[class_ids]
    with table_of(features(class_ids, 0.2, 0)) as table:
        space = Space(table, np.arange(300), targets)
        whole, fewer, group = Ridge(space, np.ones(300)), Ridge(space, np.ones(296)), np.r_[296:300]
        shortcut = targets[group] - whole.shortfall(group, whole.solve(targets)[group])
        weights, bias = fewer.as_layer(fewer.solve(targets[:296]))
        assert shortcut == pytest.approx(table.read(group) @ weights.T + bias, abs=2e-3)


@pytest.mark.parametrize("count", [4, 10, 40])
def test_labels_that_mean_nothing_are_estimated_at_no_more_than_chance(count):
    assert np.mean([fit(np.arange(count) % 2, 0, seed).accuracy for seed in range(30)]) < 0.58


def test_confidence_and_estimate_match_what_new_images_get():
    head, new = fit(np.arange(200) % 4, 0.11), np.arange(2000) % 4
    guesses = [head.guess(row) for row in features(new, 0.11, 9)]
    right = np.mean([guess.class_id for guess in guesses] == new)
    assert 0.5 < right < 0.9
    assert head.accuracy == pytest.approx(right, abs=0.08)
    assert np.mean([guess.confidence for guess in guesses]) == pytest.approx(right, abs=0.08)


def test_200_examples_do_not_drown_5():
    head = fit(np.repeat([0, 1], [200, 5]), 0.3)
    for class_id in (0, 1):
        rows = features(np.full(200, class_id), 0.3, 9)
        assert np.mean([head.guess(row).class_id == class_id for row in rows]) > 0.85


def test_twins_are_grouped_and_a_class_of_nothing_but_twins_keeps_two_groups():
    class_ids = np.repeat([0, 1], [15, 5])
    originals = features(np.array([0, 0, 0, 1]), 1, 0).repeat(5, axis=0)
    with table_of(originals + 0.1 * features(class_ids, 0, 1) * (class_ids == 0)[:, None]) as table:
        groups = twin_groups(table, class_ids)
    assert groups[:15].tolist() == [0] * 5 + [1] * 5 + [2] * 5
    assert len(set(groups[15:])) == 2


@pytest.mark.parametrize(("measured", "best"), [((0.98, 0.977), 1), ((0.95, 0.8), 0)])
def test_a_smaller_model_must_be_clearly_better_to_be_preferred(measured, best):
    head, truth = fit(np.arange(20) % 2, 1), Truth(np.arange(20) % 2, np.arange(20))
    fits = [Fit(replace(head, accuracy=accuracy), None) for accuracy in measured]
    models = [MODEL.model_copy(update={"accuracy": accuracy}) for accuracy in (0.4, 0.66)]
    assert np.argmax([each.head.accuracy for each in steadied(fits, models, truth)]) == best
