"""Teaching from ordinary pictures alone, and scoring that."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.tasks.unusual import lesson
from amr2_edge.tasks.unusual.limit import limit_for
from tests.support.marked import folder_of_yards, yard

EMPTY = [yard(seed)[0] for seed in range(12)]


@pytest.fixture(scope="module")
def models(edge_models):
    return edge_models[:1]


def command(*arguments, models):
    done = CliRunner().invoke(app, [*map(str, arguments), "--model", str(models[0])])
    assert done.exit_code == 0, done.exception
    return done.stdout


@pytest.fixture(scope="module")
def file(tmp_path_factory, models):
    folder = folder_of_yards(tmp_path_factory.mktemp("yard"), range(12))
    shown = command("teach", "--usual", folder, "--out", folder / "yard.task", models=models)
    assert "false alarms in 100" in shown and "what it will catch is not known" in shown
    return folder / "yard.task"


def test_it_marks_what_no_ordinary_picture_showed(file, models):
    picture, [(_, x, y)] = yard(51, 1)
    good, bad = amr2.classify([yard(50)[0], picture], task=file, models=models)
    assert (good.label, good.where, bad.label) == ("usual", None, "unusual")
    assert good.score < 1 < bad.score == bad.as_json()["score"]
    left, top, right, bottom = bad.where
    assert left < x < right < left + 0.4 and top < y < bottom


def test_a_picture_of_something_else_is_unusual_and_not_unknown(file, models, photos):
    (result,) = amr2.classify(photos["rocket"], task=file, models=models)
    assert (result.label, result.unfamiliar) == ("unusual", False)


def test_without_a_bad_example_there_is_no_figure_for_what_it_catches(file):
    task = amr2.Task.load(file)
    (tried,), (estimate,) = task.report.tried, task.report.models
    assert (tried.caught, estimate.accuracy, task.is_measured) == (None, None, False)
    assert tried.false_alarms >= 1 / 13 - 1e-4
    assert task.kind.for_page(task.report).verdict.level == "unmeasured"


def test_bad_examples_inside_the_folder_are_not_ordinary(models, tmp_path):
    bad = folder_of_yards(folder_of_yards(tmp_path, range(8)) / "bad", range(20, 23), balls=1)
    task = amr2.teach(usual=tmp_path, unusual=bad, models=models)
    assert [each.label for each in task.examples] == ["usual"] * 8 + ["unusual"] * 3
    assert "Catches 3 of 3 bad examples" in task.kind.for_page(task.report).verdict.headline


def test_the_limit_follows_bad_examples_and_not_one_odd_ordinary_picture():
    usual = np.random.default_rng(0).normal(1, 0.06, 20).tolist()
    default = limit_for(usual)
    assert max(usual) < default < 1.2
    assert limit_for([*usual, 3.0]) == pytest.approx(default, abs=0.01)
    assert limit_for(usual, [default - 0.01] * 5) < default - 0.01
    assert default < limit_for(usual, [5.0] * 5) < 1.3


def test_the_user_moves_the_limit_and_a_server_is_taught_too(file, models, light_server):
    again = amr2.teach(file, limit=2, models=models, servers=[light_server.url])
    assert len({each.device for each in again.report.models}) == 2
    before, after = (
        amr2.classify(yard(51, 1)[0], task=task, models=models)[0].score for task in (file, again)
    )
    assert after == pytest.approx(before / 2, abs=0.01)


def test_one_picture_that_is_fine_is_learnt_and_the_task_does_not_grow(models, monkeypatch):
    monkeypatch.setitem(lesson.MOST, "usual", 12)
    many = [yard(seed)[0] for seed in range(30)]
    before = amr2.teach(usual=EMPTY, models=models)
    after = amr2.teach(usual=[*many, yard(51, 1)[0]], models=models)
    again, crate = yard(51, 1)[0], yard(52, 0, 1)[0]
    labels = [each.label for each in amr2.classify([again, crate], task=after, models=models)]
    assert labels == ["usual", "unusual"]
    assert len(after.stored) == 12 and "12 of the 31 usual pictures" in after.report.notes[0]
    assert after.heads[0].memory.ordinary.kept.shape == before.heads[0].memory.ordinary.kept.shape


def test_the_table_of_results_shows_each_score(file, models, tmp_path):
    folder = folder_of_yards(tmp_path / "ball", [63], balls=1)
    (result,) = amr2.classify(folder, task=file, models=models)
    shown = command("classify", folder, "--task", file, models=models)
    assert f"unusual (score {result.as_json()['score']:.2f})" in shown


def test_a_score_takes_good_and_bad_folders_or_ordinary_pictures_alone(file, models, tmp_path):
    good = folder_of_yards(tmp_path / "Good", range(60, 63))
    folder_of_yards(tmp_path / "ball", range(63, 65), balls=1)
    score = json.loads(command("score", tmp_path, "--task", file, "--json", models=models))
    keys = ("pictures", "accuracy", "false_alarms", "caught", "pairs_in_order")
    assert [score[key] for key in keys] == [5, 1, 0, 1, 1]
    shown = command("score", good, "--task", file, models=models)
    assert "False alarms: 0.0%." in shown and "Caught" not in shown
    good.rename(tmp_path / "monday")
    done = CliRunner().invoke(app, ["score", str(tmp_path), "--task", str(file)])
    assert "does not say which pictures are ordinary" in str(done.exception) + done.output


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"unusual": EMPTY}, "give ordinary pictures with --usual"),
        ({"usual": EMPTY[:4]}, "at least 5 ordinary pictures, and has 4"),
        ({"usual": EMPTY[:1] * 9}, "distinct ordinary pictures, and has 1"),
        ({"usual": "nowhere"}, "nowhere is no folder of images"),
        ({"usual": EMPTY[:5], "unusual": EMPTY[:1]}, "the same picture"),
        ({"usual": EMPTY, "limit": 0}, "limit"),
        ({"usual": EMPTY, "examples": {"a": EMPTY}}, "different kinds of task"),
        ({"examples": {"good": EMPTY}}, "teach those with --usual"),
    ],
    ids=range(8),
)
def test_what_cannot_be_taught_is_refused(models, given, message):
    with pytest.raises(amr2.UsageError, match=message):
        amr2.teach(**given, models=models)


def test_bad_examples_beside_a_tasks_file_are_refused_with_the_remedy(file, models):
    with pytest.raises(amr2.UsageError, match=r"leave the task out .* beginning with --usual"):
        amr2.teach(file, unusual=EMPTY[:1], models=models)


def test_a_folder_without_classes_points_to_usual(models, tmp_path):
    with pytest.raises(amr2.UsageError, match="--usual"):
        amr2.teach(folder_of_yards(tmp_path, range(3)), models=models)
