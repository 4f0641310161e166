"""Teaching things from marks, finding and counting them, and scoring that."""

import json
import math
import shutil

import pytest
from PIL import Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.records.findings import Thing
from amr2_edge.tasks.cells import things
from amr2_edge.tasks.things import lesson
from amr2_edge.tasks.things.figures import figures_of
from amr2_shared.images import as_jpeg
from tests.support.marked import SIZE, table_of_yards, yard


@pytest.fixture(scope="module")
def models(edge_models):
    return edge_models[:1]


def command(*arguments, models, status=0):
    done = CliRunner().invoke(app, [*map(str, arguments), "--model", str(models[0])])
    assert done.exit_code == status, done.exception
    return done.stdout


@pytest.fixture(scope="module")
def file(tmp_path_factory, models):
    table = table_of_yards(folder := tmp_path_factory.mktemp("yard"), range(12))
    shown = command("teach", "--marks", table, "--out", folder / "yard.task", models=models)
    assert "of the 22 marked things" in shown
    return folder / "yard.task"


def test_each_size_has_a_head_and_the_rarest_kind_comes_first(file):
    task = amr2.Task.load(file)
    assert task.classes == ["crate", "ball", "nothing"]
    assert [head.model.partition("@")[2] for head in task.heads] == ["256"]
    assert task.heads[0].accuracy == task.report.models[0].accuracy > 0.8


def test_it_finds_and_counts_each_kind_in_a_new_picture(file, models):
    (both, marks), (balls, _), (empty, _) = yard(50, 2, 1), yard(51, 3), yard(52)
    results = amr2.classify([both, balls, empty], task=file, models=models)
    assert [(each.label, each.counts, each.unfamiliar) for each in results] == [
        ("crate", {"crate": 1, "ball": 2}, False),
        ("ball", {"crate": 0, "ball": 3}, False),
        ("nothing", {"crate": 0, "ball": 0}, False),
    ]
    assert all(sum(each.probabilities.values()) == pytest.approx(1, abs=1e-3) for each in results)
    record = results[0].as_json()
    assert all(list(each) == ["label", "x", "y", "confidence"] for each in record["things"])
    for label, *place in marks:
        own = ((each["x"], each["y"]) for each in record["things"] if each["label"] == label)
        assert min(math.dist(place, each) for each in own) < 0.08
    (left, top, right, bottom), (_, x, y) = record["where"], marks[-1]
    assert left < x < right < left + 0.4 and top < y < bottom
    assert (results[2].where, results[2].as_json()["things"]) == (None, [])


def test_a_picture_of_something_else_is_not_taken_for_an_empty_scene(file, models, photos):
    others = [as_jpeg(Image.new("RGB", SIZE)), photos["rocket"]]
    assert all(each.unfamiliar for each in amr2.classify(others, task=file, models=models))


def test_a_score_has_each_class_and_each_kind(file, models, tmp_path):
    table = table_of_yards(tmp_path, range(60, 66))
    table.write_text(table.read_text().replace("ball", "Ball") + "64.jpg,fox,.5,.5\ngone.jpg\n")
    score = json.loads(command("score", table, "--task", file, "--json", models=models))
    assert (score["pictures"], score["accuracy"], score["untaught"]) == (6, 1, ["fox"])
    assert [(k["label"], k["marked"]) for k in score["by_kind"]] == [("crate", 2), ("ball", 7)]
    assert max(kind["count_error"] for kind in score["by_kind"]) < 0.5
    assert len(score["skipped"]) == 1
    assert "count out by" in command("score", table, "--task", file, models=models)


def test_a_score_does_not_say_that_a_marked_kind_is_in_no_picture(file, models, tmp_path):
    (tmp_path / "a.jpg").write_bytes(yard(50, 2, 1)[0])
    (table := tmp_path / "a.csv").write_text("path,label,x,y\na.jpg,ball,.2,.2\na.jpg,crate,.5,.5")
    shown = command("score", table, "--task", file, models=models)
    assert "rarest kind that is marked in it. None has the class 'ball', 'nothing'," in shown


def test_missed_things_false_ones_and_counts_are_told_apart():
    near, far, box = Thing("a", 0.5, 0.5), Thing("a", 0.1, 0.1), Thing("a", 0.3, 0.3, 1, 0.5, 0.5)
    pairs = [([near], [near, near]), ([near], [far]), ([box], [far]), ([far], []), ([], [])]
    found = figures_of("a", pairs)
    assert (found.pictures, found.marked, found.found, found.matched) == (4, 4, 4, 2)
    assert (found.accuracy, found.count_error, found.agreement) == (0.875, 0.4, 0.5)


def test_it_is_renamed_and_taught_again_on_a_server_too(file, models, light_server):
    task = amr2.Task.load(file).renamed({"crate": "zinc box", "ball": "apple", "nothing": "bare"})
    assert [each.label for each in task.report.tried[0].kinds] == ["zinc box", "apple"]
    (result,) = amr2.classify(yard(50, 2, 1)[0], task=task, models=models)
    assert (result.label, result.counts) == ("zinc box", {"zinc box": 1, "apple": 2})
    again = amr2.teach(task, models=models, servers=[light_server.url])
    assert again.classes[:2] == ["zinc box", "apple"]
    assert len({each.device for each in again.report.models}) == 2


def test_copies_of_a_photo_count_once_and_a_kind_in_one_photo_is_left_out(models, tmp_path):
    table = table_of_yards(tmp_path, [1, 2, 5])
    for name in ("3_jpg.rf.a.jpg", "3_jpg.rf.b.jpg"):
        (tmp_path / name).write_bytes(yard(ord(name[-5]), 0, 1)[0])
        table.write_text(table.read_text() + f"{name},crate,.5,.5\n")
    task = amr2.teach(marks=table, models=models)
    assert task.classes == ["ball", "nothing"]
    assert task.report.notes == ["'crate' is left out, because only one picture has it"]


def test_of_too_many_pictures_a_rare_kind_keeps_its_own(models, tmp_path, monkeypatch):
    monkeypatch.setattr(things, "MOST_PICTURES", 5)
    monkeypatch.setattr(lesson, "_MOST_TO_COPY", 0)
    task = amr2.teach(marks=table_of_yards(tmp_path, [1, 2, 3, 5, 6, 7, 10, 11]), models=models)
    assert task.classes == ["crate", "ball", "nothing"]
    assert "from 5 of the 8 pictures" in task.report.notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1.jpg\n2.jpg", "nothing is marked"),
        ("1.jpg,ball,.5,.5\n2.jpg", "only one picture has 'ball'"),
        ("1.jpg,ball,.5,.5\ncopy.jpg,ball,.5,.5", "only one picture has 'ball'"),
        ("1.jpg,Nothing,.5,.5", "label of a picture without things"),
        ("x.jpg,ball,.5,.5\ny.jpg,ball,.5,.5", "none of the marked pictures can be read"),
        ("".join(f"{p}.jpg,k{n},.5,.5\n" for n in range(21) for p in (1, 2)), "limit of 20"),
        ("".join(f"1.jpg,ball,.{n:03},.5\n" for n in range(201)), "limit of 200"),
    ],
    ids=range(7),
)
def test_what_cannot_be_taught_is_refused(models, tmp_path, rows, message):
    table = table_of_yards(tmp_path, [1, 2])
    shutil.copy(tmp_path / "1.jpg", tmp_path / "copy.jpg")
    table.write_text(f"path,label,x,y\n{rows}")
    with pytest.raises(amr2.UsageError, match=message):
        amr2.teach(marks=table, models=models)
