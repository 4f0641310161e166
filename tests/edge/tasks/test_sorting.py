"""Where the line between described classes is drawn, on made-up embeddings."""

import tracemalloc

import numpy as np
import pytest

from amr2_edge.tasks.classes.sorting import sort_by_words
from amr2_edge.tasks.words import Words

WIDTH, OPEN, SHUT = 64, 0, 1
AXES = np.eye(WIDTH)
WORDS = Words({"open": "", "shut": ""}, "", np.array([0.2 * AXES[0], -0.2 * AXES[0]]) + AXES[1])


def pictures(lead, count, looks=0.0, light=0.0, seed=0):
    """``lead`` is by how much the cosine with "open" is the higher, give or take 0.005."""
    noise = np.random.default_rng([seed, count]).normal(0, 0.0125, (count, WIDTH))
    return AXES[2] + lead / 0.4 * AXES[0] + looks * AXES[3] + light * AXES[4] + noise


@pytest.mark.parametrize("bias", [-0.01, 0.0, 0.01, 0.03])
def test_the_line_is_drawn_between_the_groups_wherever_the_words_would_draw_it(bias):
    both = np.vstack([pictures(bias + 0.02, 9, looks=0.4), pictures(bias - 0.02, 30)])
    sorting = sort_by_words(WORDS, both)
    assert sorting.class_ids.tolist() == [OPEN] * 9 + [SHUT] * 30
    assert sorting.tells_apart
    assert list(sorting.groups) == ["open", "shut"]


@pytest.mark.parametrize("count", [1, 2, 12, 200])
def test_a_door_that_is_always_shut_is_one_class(count):
    sorting = sort_by_words(WORDS, pictures(-0.004, count))
    assert len(set(sorting.class_ids.tolist())) == 1
    assert not sorting.tells_apart


def test_day_and_night_are_not_two_states():
    day_and_night = np.vstack([pictures(-0.009, 30), pictures(0.003, 20, light=0.5)])
    assert set(sort_by_words(WORDS, day_and_night).class_ids.tolist()) == {SHUT}


def test_a_state_that_comes_later_crosses_the_line():
    sorting = sort_by_words(WORDS, pictures(-0.004, 60))
    later = pictures(0.036, 10, looks=0.4) @ sorting.weights.T + sorting.bias
    assert set(later.argmax(axis=1).tolist()) == {OPEN}


def test_one_picture_of_the_rare_state_comes_to_the_top():
    sorting = sort_by_words(WORDS, np.vstack([pictures(-0.004, 59), pictures(0.04, 1, looks=0.4)]))
    assert next(iter(sorting.groups.items())) == ("open", [59])
    assert sorting.tells_apart


def test_examples_say_which_state_the_camera_shows():
    shut = pictures(0.008, 40)
    assert set(sort_by_words(WORDS, shut).class_ids.tolist()) == {OPEN}
    sorting = sort_by_words(WORDS, shut, dict.fromkeys(range(4), SHUT))
    assert set(sorting.class_ids.tolist()) == {SHUT}


def test_no_picture_leaves_the_line_to_the_words():
    sorting = sort_by_words(WORDS, np.empty((0, WIDTH)))
    assert (sorting.groups, sorting.tells_apart) == ({"open": [], "shut": []}, False)
    assert (pictures(0.03, 1) @ sorting.weights.T + sorting.bias).argmax() == OPEN


def test_many_classes_do_not_multiply_the_memory():
    texts, each = np.eye(24, 768), 20
    noise = np.random.default_rng(0).normal(0, 0.005, (len(texts) * each, 768))
    seen = 0.2 * texts.repeat(each, axis=0) + noise
    words = Words({f"{number:02}": "" for number in range(len(texts))}, "", texts)
    tracemalloc.start()
    try:
        sorting, (_, peak) = sort_by_words(words, seen), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert sorting.class_ids.tolist() == np.arange(len(texts)).repeat(each).tolist()
    assert peak < 4 * seen.nbytes
