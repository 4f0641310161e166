"""``amr2 score``"""

import json

import pytest
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from tests.support.colours import lamp


def write(folder, **colours):
    for label, own in colours.items():
        (folder / label).mkdir(parents=True)
        for seed, colour in enumerate(own, 100 * len(folder.name)):
            (folder / label / f"{colour}{seed}.jpg").write_bytes(lamp(colour, seed))
    return folder


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    return write(tmp_path_factory.mktemp("score") / "taught", stop=["red"] * 6, go=["green"] * 6)


@pytest.fixture(scope="module")
def score(taught, edge_models):
    amr2.teach(taught, models=edge_models[:1]).save(task := taught.with_name("lamp.task"))

    def score(labelled, *more):
        given = ["score", labelled, "--task", task, "--model", edge_models[0], *more]
        return CliRunner().invoke(app, list(map(str, given)), catch_exceptions=False).stdout

    return score


def test_accuracy_is_a_mean_over_the_classes_and_the_wrong_files_are_named(score, tmp_path):
    later = write(tmp_path / "later", Stop=["red"] * 6, go=["green", "red"])
    (later / "go" / "cut.jpg").write_bytes(lamp("green", 0)[:40])
    found, (odd,) = json.loads(score(later, "--json")), later.glob("go/red*")
    assert (found["accuracy"], found["pictures"]) == (0.75, 8)
    assert found["by_class"] == [
        {"label": "go", "pictures": 2, "right": 1, "accuracy": 0.5, "precision": 1.0},
        {"label": "stop", "pictures": 6, "right": 6, "accuracy": 1.0, "precision": 0.8571},
    ]
    assert found["confusions"] == [
        {"label": "go", "taken_for": "stop", "pictures": 1, "share": 0.5}
    ]
    assert [each["source"] for each in found["wrong"]] == [str(odd)]
    assert [each["example"] for each in found["skipped"]] == [str(later / "go" / "cut.jpg")]
    printed = score(later)
    assert str(odd) in printed
    assert printed.endswith(
        "Accuracy 75.0%, as a mean over the classes; 7 of 8 pictures were right.\n"
    )


def test_a_table_may_lack_a_class(score, tmp_path):
    (tmp_path / "a.jpg").write_bytes(lamp("red", 1))
    (table := tmp_path / "later.csv").write_text("path,label\na.jpg,stop\nmissing.jpg,stop\n")
    assert "No picture shows 'go'" in score(table)
    assert json.loads(score(table, "--json"))["accuracy"] == 1


def test_it_warns_of_the_tasks_own_examples(score, taught, caplog):
    for own in (taught, taught.with_name("lamp.task")):
        caplog.clear()
        assert json.loads(score(own, "--json"))["pictures"] == 12
        assert "taught from 12 of these 12 pictures" in caplog.text


def test_what_cannot_be_scored_is_refused(score, tmp_path):
    with pytest.raises(amr2.UsageError, match="unknown class 'stpo'; did you mean 'stop'"):
        score(write(tmp_path / "typo", stpo=["red"], go=["green"]))
    (table := tmp_path / "later.csv").write_text("path,label\nmissing.jpg,stop\n")
    with pytest.raises(amr2.UsageError, match=r"no picture of .* can be read"):
        score(table)
