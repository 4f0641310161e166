"""A task of classes that looks inside the picture, at what differs from "nothing there"."""

import json
import zipfile

import numpy as np
import pytest

import amr2
from amr2_edge.config import load_config
from amr2_edge.records.heads import Head, Heads
from amr2_edge.tasks.classes import ranking
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.classes.options import Options
from amr2_edge.tasks.classes.ranking import Look
from amr2_edge.tasks.in_use import best_guess
from amr2_edge.tasks.learning.inside import refitted
from amr2_edge.tasks.learning.journal import LearntFolder
from amr2_edge.tasks.learning.learnt import Overlaid, read_heads, recall, teaching_of, write_heads
from amr2_edge.tasks.learning.pool import Picture
from amr2_edge.tasks.learning.refit_inputs import Lesson, Order, open_bench
from amr2_shared.errors import UsageError
from amr2_shared.images import decode
from harness.tasks import lay_out
from tests.support.colours import WORDS, lamp
from tests.support.marked import yard

NEW = [yard(100, balls=1), yard(101, crates=1), yard(102)]


def yards(nothing="empty", count=8):
    return {
        "ball": [yard(n, balls=1)[0] for n in range(count)],
        "crate": [yard(20 + n, crates=1)[0] for n in range(count)],
        nothing: [yard(40 + n)[0] for n in range(count)],
    }


def inside_of(task):
    return [head for head in task.heads if isinstance(head, InsideHead)]


def answers(task, models):
    return amr2.classify([file for file, _ in NEW], task=task, models=models)


@pytest.fixture(scope="module")
def task(edge_models):
    return amr2.teach(yards("lawn"), models=edge_models, nothing="lawn")


def test_with_time_to_spare_it_looks_inside_and_says_where(task, edge_models, tmp_path):
    task.save(tmp_path / "yard.task")
    results = answers(tmp_path / "yard.task", edge_models)
    assert [each.label for each in results] == ["ball", "crate", "lawn"]
    assert {each.model for each in results} == {inside_of(task)[0].model}
    assert all(each.likeness.strangeness <= 1 for each in results)
    for result, (_, [(_, x, y)]) in zip(results, NEW[:2], strict=False):
        left, top, right, bottom = result.findings.where
        assert left < x < right and top < y < bottom and (right - left) * (bottom - top) < 0.4
    assert results[2].findings is None


def test_an_earlier_reader_finds_only_the_heads_that_it_knows(task, tmp_path):
    task.save(tmp_path / "yard.task")
    with zipfile.ZipFile(tmp_path / "yard.task") as archive:
        contents = json.loads(archive.read("task.json"))
    assert contents["version"] == 1 and contents["options"] == {"nothing": ["lawn"]}
    assert [
        ["@" in each["model"] for each in contents[k]] for k in ("heads", "heads_at_sizes")
    ] == [
        [False, False],
        [True],
    ]


def test_renaming_into_another_order_keeps_the_answers_and_what_means_nothing(task, edge_models):
    renamed = task.renamed({"ball": "toy", "crate": "parcel", "lawn": "grass"})
    assert renamed.options.nothing == ("grass",)
    before, after = answers(task, edge_models), answers(renamed, edge_models)
    assert [each.label for each in after] == ["toy", "parcel", "grass"]
    assert [e.confidence for e in after] == pytest.approx([e.confidence for e in before], abs=1e-4)
    assert [each.findings for each in after] == [each.findings for each in before]


def test_a_model_that_was_not_taught_learns_to_look_inside_when_it_is_used(edge_models):
    task = amr2.teach(yards(), models=edge_models[:1])
    results = answers(task, edge_models[1:])
    assert [(e.label, e.model) for e in results] == [
        (label, f"{edge_models[1]}@192") for label in task.classes
    ]


def test_a_server_looks_inside_too_and_a_tie_goes_to_the_edge(edge_models, light_server):
    task = amr2.teach(yards(), models=edge_models[1:], servers=[light_server.url])
    at_sizes = {each.device: each.accuracy for each in task.report.models if "@" in each.model}
    assert len(at_sizes) == len(inside_of(task)) == 2
    assert max(at_sizes, key=at_sizes.get) == "edge"


def test_without_such_a_class_or_enough_of_it_the_task_is_as_it_was(edge_models):
    plain, few = (amr2.teach(e, models=edge_models[:1]) for e in (yards("lawn", 5), yards(count=3)))
    assert all(isinstance(head, Head) for head in [*plain.heads, *few.heads])
    assert not plain.report.notes and "5 different pictures with nothing" in few.report.notes[0]


def test_a_misspelt_class_is_refused_with_the_right_one():
    with pytest.raises(UsageError, match=r"no answer 'lwan' to mean .*lawn"):
        amr2.teach(yards("lawn", 2), nothing="lwan")


@pytest.mark.parametrize(
    ("named", "names", "nothing"),
    [
        ((), {"empty": "free", "car": "car"}, ("free",)),
        ((), {"empty": "car", "car": "empty"}, ()),
        (("lawn", "gone"), {"lawn": "lawn", "cat": "cat"}, ("lawn",)),
        (("gone",), {"empty": "empty", "cat": "cat"}, ()),
    ],
)
def test_what_means_nothing_follows_the_classes(named, names, nothing):
    assert Options.for_renamed(named, names).nothing == nothing


def looks(device, *accuracies):
    return [Look(device, f"c@{s}", a) for s, a in zip((256, 384, 512), accuracies, strict=True)]


@pytest.mark.parametrize("accuracies", [(1, 1, 1), (1, 0.975, 0.975), (0.9, 0.875, 0.85)])
def test_estimates_that_differ_by_luck_leave_the_larger_size_ahead(accuracies):
    rated = ranking.of_looks(own := looks("edge", *accuracies), 40)
    whole = ranking.of_whole_pictures(
        [(0.99, accuracies[0]), (1.0, accuracies[0])], own, rated[0], 40
    )
    assert (np.diff([*whole, *rated]) > 0).all()


def test_a_clear_difference_decides():
    own = [*looks("edge", 0.9, 0.8, 0.6), *looks("server", 0.95, 0.95, 0.95)]
    rated = ranking.of_looks(own, 40)
    assert rated[0] > rated[2] and min(rated[3:]) > rated[0]
    assert ranking.of_whole_pictures([(0.99, 1.0), (0.9, None)], own[:3], 0.7, 99) == [0.99, 0.9]


def test_a_poor_report_offers_tapping_only_if_the_subject_is_small(edge_models, photos):
    chance, whole = np.random.default_rng(0), decode(photos["coffee"])

    def with_a_speck():
        picture = whole.resize((160, 120))
        left, top = chance.integers(100, size=2).tolist()
        picture.paste("white", (left, top, left + 8, top + 8))
        return picture

    def blotches():
        return lamp("red", int(chance.integers(10**6)))

    for make, is_small in ((with_a_speck, True), (blotches, False)):
        examples = {label: [make() for _ in range(20)] for label in "ab"}
        task = amr2.teach(examples, models=edge_models[:1])
        page, printed = task.kind.for_page(task.report), str(task.kind.for_terminal(task.report))
        assert page.verdict.level == "poor" and page.offers == ["tapping"] * is_small
        assert ("--marks" in printed, "needs more" in printed) == (is_small, not is_small)


@pytest.mark.parametrize("is_right", [True, False])
def test_a_teachers_answers_teach_the_cells_unless_they_go_against_the_examples(
    task, edge_models, tmp_path, is_right
):
    task.save(file := tmp_path / "yard.task")
    config = load_config(None, period=1, models=edge_models, state_dir=tmp_path)
    taught = Heads("yard", task.classes, task.heads)
    learnt = recall(LearntFolder(tmp_path, "yard"), teaching_of(task), taught)
    files = [yard(200 + n, balls=int(n % 3 == 0), crates=int(n % 3 == 1))[0] for n in range(24)]
    lessons = [
        Lesson(Picture(None, 0, each, None, ""), file, (n + (not is_right)) % 3)
        for n, each in enumerate(files)
    ]
    with open_bench(Order(config, file, learnt, None)) as bench:
        write_heads(tmp_path / "h.npz", refitted(bench, lessons, bench.truth.class_ids, taught))
        heads = Overlaid(taught, read_heads(tmp_path / "h.npz"))
        guesses = [best_guess(heads, bench.interpreters, decode(each)) for each, _ in NEW]
        (model,) = heads.at_sizes(bench.interpreters.models)
    assert [each.class_id for each in guesses] == [0, 1, 2]
    assert (heads.any_head_for(model).weights != inside_of(task)[0].weights).any() == is_right


def test_pictures_that_words_have_sorted_teach_the_cells(edge_models, words_server, tmp_path):
    files = [lamp(colour, seed) for colour in ("red", "green") for seed in range(8)]
    task = amr2.teach(
        descriptions=WORDS,
        unlabelled=lay_out(tmp_path, {"any": files}),
        servers=[words_server.url],
        models=edge_models[:1],
        nothing="go",
    )
    results = amr2.classify([lamp("red", 50), lamp("green", 51)], task=task, models=edge_models[:1])
    assert [(each.label, bool(each.findings)) for each in results] == [
        ("stop", True),
        ("go", False),
    ]
    shown = next(each for each in task.report.models if each.model == results[0].model)
    assert shown.accuracy is None and shown.agreement > 0.8
    assert max(task.heads, key=lambda head: head.accuracy).features_id == task.words.features_id


def test_many_examples_of_one_day_do_not_put_the_whole_picture_first():
    """It knows them by their light, and so seems a little better than it will be."""
    closer = [ranking.Look("edge", "cells@384", 0.91)]
    assert ranking.of_whole_pictures([(0.96, 0.96)], closer, 0.91, 92) < [0.91]
