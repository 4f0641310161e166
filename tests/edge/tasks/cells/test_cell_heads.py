"""Heads on a real model's cells, for small things that are put into a photo."""

import random

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageEnhance

from amr2_edge.tasks.cells import differences, things
from amr2_edge.tasks.cells.copies import for_things
from amr2_edge.tasks.cells.counting import counter_for
from amr2_edge.tasks.cells.folds import folds_of, ridge_without_each_fold
from amr2_edge.tasks.cells.maps import box_around_peak, peaks, rows_at, smoothed
from amr2_edge.tasks.cells.things import Mark
from amr2_edge.tasks.relighting import in_other_light
from amr2_models.loading import resolve
from amr2_shared.cells import Cells, as_rows
from amr2_shared.errors import ServerError, UsageError
from amr2_shared.images import decode

BALL, BOARD, STRANGER = range(3)
SPOTS = [(x, y) for x in (0.14, 0.38, 0.62, 0.86) for y in (0.2, 0.5, 0.8)]


@pytest.fixture(scope="module")
def look(edge_models):
    network = resolve(edge_models[1]).cell_network()
    return lambda picture: network.cells(picture, 256)


@pytest.fixture(scope="module")
def scene(photos):
    ground = decode(photos["coffee"]).resize((640, 480))

    def scene(seed, *kinds):
        chance, picture = random.Random(seed), ground.copy()
        draw, marks = ImageDraw.Draw(picture), []
        for kind, (x, y) in zip(kinds, chance.sample(SPOTS, len(kinds)), strict=True):
            marks.append(Mark(kind, x + chance.uniform(-0.03, 0.03), y))
            x, y = marks[-1].x * 640, y * 480
            for step in range(6):
                if kind == BALL:
                    radius = 36 - 6 * step
                    box = x - radius, y - radius, x + radius, y + radius
                    draw.ellipse(box, ("blue", "white")[step % 2])
                elif kind == BOARD:
                    left = x - 36 + 12 * step
                    draw.rectangle((left, y - 36, left + 12, y + 36), ("green", "black")[step % 2])
            if kind == STRANGER:
                pixels = np.random.default_rng(seed).integers(0, 256, (14, 14, 3), np.uint8)
                patch = Image.fromarray(pixels).resize((140, 140), Image.Resampling.NEAREST)
                picture.paste(patch, (round(x) - 70, round(y) - 70))
        return ImageEnhance.Brightness(picture).enhance(chance.uniform(0.8, 1.2)), marks

    return scene


def holds(box, mark):
    return box[0] < mark.x < box[2] and box[1] < mark.y < box[3]


@pytest.fixture(scope="module")
def from_folders(look, scene):
    class_ids = np.array([BALL, BOARD, 2]).repeat(8)
    pictures = [scene(n, *[kind][: int(kind < 2)])[0] for n, kind in enumerate(class_ids)]
    relit = [(n, look(in_other_light(pictures[n], n))) for n in range(16, 24)]
    return differences.teach(list(map(look, pictures)), class_ids, [2], relit)


@pytest.mark.parametrize("kind", [BALL, BOARD])
def test_folders_alone_teach_what_a_small_thing_is_and_where(from_folders, look, scene, kind):
    assert from_folders.accuracy > 0.9
    for seed in range(100, 104):
        picture, (mark,) = scene(seed, kind)
        chances, where = from_folders.head.answer(look(picture))
        assert chances.argmax() == kind and holds(where, mark)
        assert (where[2] - where[0]) * (where[3] - where[1]) < 0.15


def test_new_light_is_still_nothing(from_folders, look, scene):
    dim = ImageEnhance.Brightness(scene(100)[0]).enhance(0.5)
    for picture in (dim, dim.convert("L").convert("RGB")):
        chances, where = from_folders.head.answer(look(picture))
        assert (chances.argmax(), where) == (2, None)


def test_what_is_unlike_every_example_is_not_nothing(from_folders, look, scene):
    assert from_folders.head.answer(look(scene(100, STRANGER)[0])).chances[2] < 0.5


def test_classes_that_do_not_differ_get_a_poor_estimate(look, scene):
    pictures = [look(scene(n, BALL)[0]) for n in range(32)]
    assert differences.teach(pictures, np.arange(32) % 2, [0]).accuracy < 0.75


@pytest.mark.parametrize(
    ("own", "whole", "needed"),
    [
        (0.95, 1.0, True),
        (0.97, 0.93, True),
        (0.88, 0.7, False),
        (0.8, 0.82, False),
        (0.6, 0.8, True),
    ],
)
def test_the_whole_picture_joins_in_where_it_does_well(own, whole, needed):
    assert differences.needs_whole_picture(own, whole) == needed


def test_the_surer_head_wins_when_they_answer_together():
    both = differences.together(np.array([0.4, 0.6]), np.array([0.9, 0.1]))
    assert both == pytest.approx([6 / 7, 1 / 7])


def marked(look, scene, forget=0):
    contents = [(), (BALL,), (BOARD, BALL, BALL), (BOARD,), (BALL, BOARD, BOARD, BALL)] * 3
    pictures, marks, photos = [], [], []
    for number, kinds in enumerate(contents):
        picture, own = scene(number, *kinds)
        own = own[: len(own) - forget * (len(own) > 3)]
        for copy, moved in [(picture, own), *for_things(picture, own, number)[:1]]:
            pictures.append(look(copy))
            marks.append(moved)
            photos.append(number)
    return things.teach(pictures, marks, np.array(photos))


@pytest.mark.parametrize("forget", [0, 1], ids=["all marked", "some without marks"])
def test_taps_teach_to_find_and_count_each_kind(look, scene, forget):
    taught = marked(look, scene, forget)
    assert taught.accuracy > 0.9 and max(taught.count_errors) < 0.5
    assert taught.head.answer(look(scene(100)[0])) == []
    picture, marks = scene(101, BALL, BOARD, BALL)
    found = taught.head.answer(look(picture))
    assert sorted(thing.kind for thing in found) == [BALL, BALL, BOARD]
    for mark in marks:
        own = [thing for thing in found if thing.kind == mark.kind]
        assert min(np.hypot(thing.x - mark.x, thing.y - mark.y) for thing in own) < 0.05


def test_too_little_to_leave_out_is_refused(look, scene):
    pictures = [look(scene(n)[0]) for n in range(3)]
    with pytest.raises(UsageError, match="at least 2 different pictures"):
        things.teach(pictures, [[Mark(0, 0.5, 0.5)], [], []])
    with pytest.raises(UsageError, match="at least 2 different pictures"):
        differences.teach(pictures, np.array([0, 0, 1]), [0])
    with pytest.raises(UsageError, match="cover every picture"):
        things.teach(pictures, [[Mark(0, 0.5, 0.5, 1, 1)]] * 3)


def test_another_models_cells_are_refused(from_folders):
    level = np.ones((4, 4, 5), np.int8)
    with pytest.raises(ServerError, match="not those that were taught"):
        from_folders.head.answer(Cells(level, level))


def test_things_that_share_a_peak_are_counted_by_their_area():
    def row_of(count):
        scores = np.full((8, 24), -3, np.float32)
        scores[3:5, 2 : 2 + 2 * count] = 3
        return scores

    counts = np.array([0, 0, 0, 1, 2, 3, 4, 5, 6])
    counter = counter_for(list(map(row_of, counts)), counts)
    assert [counter.count(row_of(count)) for count in (0, 1, 9)] == [0, 1, 9]


def test_folds_are_runs_of_each_class_and_keep_copies_together():
    assert folds_of(np.zeros(8, int)).tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert folds_of(np.zeros(6, int), np.array([9, 5, 7, 9, 5, 7])).tolist() == [0, 1, 2] * 2


def test_a_fold_that_is_left_out_has_no_say():
    chance, folds = np.random.default_rng(0), np.arange(40) % 4
    rows, weights = chance.standard_normal((40, 3), np.float32), np.full(40, 1 / 40, np.float32)
    targets = rows @ np.array([[1], [2], [3]], np.float32) + 4
    targets[folds == 2] = 100
    layers = ridge_without_each_fold(rows, targets, weights, folds, 1e-6)
    assert layers[2, :, 0] == pytest.approx([1, 2, 3, 4], abs=1e-2)
    assert layers[0, 3, 0] > 20


def test_single_cells_are_smoothed_as_whole_maps_are():
    level = np.random.default_rng(0).integers(0, 100, (3, 5, 2), np.int8)
    whole = smoothed(as_rows(level).reshape(3, 5, 2), 0.7).reshape(15, 2)
    assert rows_at(Cells(level, level), np.arange(15), 0.7) == pytest.approx(whole, abs=1e-5)


def test_a_box_holds_one_patch_and_a_plateau_is_one_peak():
    scores = np.zeros((4, 10), np.float32)
    scores[1:3, 1:4], scores[0, 8] = 2, 1.5
    assert box_around_peak(scores, 0) == (0.1, 0.25, 0.4, 0.75)
    assert peaks(scores)[:2].tolist() == [11, 8]
