"""A card from the command line and from Python, with real models."""

import csv
import json
import os

import pytest

import amr2
from harness import processes
from tests.support.cards import DUSK, HOUR, Trail


@pytest.fixture(scope="module")
def trail(photos):
    return Trail(photos)


@pytest.fixture(scope="module")
def task(trail, edge_models, light_server, reference, tmp_path_factory):
    path = tmp_path_factory.mktemp("trail") / "animals.task"
    amr2.teach(trail.examples, models=edge_models[:1], servers=[light_server.url]).save(path)
    return path


@pytest.fixture(scope="module")
def labeller(task, edge_models):
    with amr2.Labeller(task=task, models=edge_models[:1]) as opened:
        yield opened


def test_a_result_has_each_classs_probability_on_the_edge_and_through_a_server(
    trail, task, labeller, edge_models, light_server
):
    photo = trail.photo("elk", 0)
    offloading = {"servers": [light_server.url], "policy": "greedy-rra"}
    with amr2.Labeller(task=task, models=edge_models[:1], **offloading) as remote:
        results = labeller.classify(photo) + remote.classify(photo, deadline=60)
    assert [result.device for result in results] == ["edge", "server"]
    for result in results:
        assert tuple(result.probabilities) == tuple(amr2.Task.load(task).classes)
        assert result.probabilities["elk"] == result.confidence > 0.5
        assert sum(result.probabilities.values()) == pytest.approx(1, abs=1e-3)
        assert "probabilities" not in result.as_json()
    assert len(set(results)) == 2


def test_photos_without_exif_go_by_their_files_dates(trail, labeller, tmp_path):
    for name, label, seconds in (("a", "elk", 0), ("b", "nothing", 5), ("c", "nothing", HOUR)):
        (path := tmp_path / f"{name}.jpg").write_bytes(trail.photo(label, None))
        os.utime(path, (DUSK.timestamp() + seconds,) * 2)
    results = labeller.classify(tmp_path, visit_gap=60)
    assert [result.visit_label for result in results] == ["elk", "elk", "nothing"]
    assert labeller.classify(tmp_path)[0].visit is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"visit_gap": 0}, "positive number"),
        ({"visit_gap": float("nan")}, "positive number"),
        ({"visit_gap": 60, "nothing": "nothign"}, "did you mean 'nothing'"),
    ],
)
def test_a_bad_argument_is_refused(labeller, keywords, message):
    with pytest.raises(amr2.UsageError, match=message):
        labeller.classify([], **keywords)


def test_it_says_so_if_no_class_means_nothing(edge_models, photos, caplog):
    amr2.classify(photos["cat"], models=edge_models[:1], visit_gap=60)
    assert "name it with nothing=" in caplog.text


def test_the_command_groups_sorts_and_writes_for_timelapse_twice_alike(
    trail, task, edge_models, tmp_path
):
    av = pytest.importorskip("av")
    card = tmp_path / "card"
    trail.put(card / "100", {0: "nothing", 1: "elk", 2: "nothing", HOUR: "nothing"})
    trail.put(card / "101", {1: "elk"})
    (card / "101/torn.jpg").write_bytes(trail.photo("elk", 2)[:900])
    with av.open(str(card / "101/clip.avi"), "w") as clip:
        stream = clip.add_stream("mjpeg", rate=10, width=160, height=120, pix_fmt="yuvj420p")
        for place, label in enumerate(["nothing"] * 10 + ["fox"]):
            packet = av.Packet(trail.photo(label, None))
            packet.stream, packet.pts, packet.dts = stream, place, place
            clip.mux(packet)
    options = ["--task", task, "--model", edge_models[0], "--visit-gap", 60, "--every", 1]
    options += ["--sort-into", tmp_path / "sorted", "--timelapse", tmp_path / "found.json"]

    first = processes.amr2("classify", card, *options, "--json", status=1)
    again = processes.amr2("classify", ".", *options, "--csv", status=1, cwd=card)

    results = processes.json_lines(first)
    answers = ["elk"] * 3 + ["nothing", "elk", "fox", "fox", None]
    assert [result.get("visit_label") for result in results] == answers
    assert "4 visits: 2 elk, 1 nothing, 1 fox" in first.stderr
    rows = csv.DictReader(again.stdout.splitlines())
    assert [row["visit"] for row in rows] == [result.get("visit", "") for result in results]
    assert results[0]["visit"].startswith("20240501-180000-")
    folders = {path.name: len(list(path.iterdir())) for path in (tmp_path / "sorted").iterdir()}
    assert folders == {"elk": 4, "nothing": 1, "fox": 1, "doubtful": 1}
    images = {i["file"]: i for i in json.loads((tmp_path / "found.json").read_text())["images"]}
    assert set(images) == {str(path.relative_to(card)) for path in card.glob("*/*")} - {
        "101/torn.jpg"
    }
    video = images["101/clip.avi"]
    assert (video["frame_rate"], [d["frame_number"] for d in video["detections"]]) == (10, [10])
