import csv
import os

import pytest
from PIL import Image

from amr2_shared.images import decode
from harness.processes import amr2, free_port, json_lines
from harness.reference import ESPRESSO
from harness.site import Site


@pytest.fixture
def classify(edge_models):
    models = [word for name in edge_models for word in ("--model", name)]
    return lambda *arguments, **options: amr2("classify", *arguments, *models, **options)


@pytest.fixture
def folder(tmp_path, photos):
    for number in range(4):
        (tmp_path / f"{number}.jpg").write_bytes(photos["coffee"])
    return tmp_path


def test_with_time_to_spare_every_image_gets_the_best_model(classify, folder, server, edge_models):
    local = json_lines(classify(folder, "--deadline", 60, "--json"))
    remote = json_lines(classify(folder, "--deadline", 60, "--server", server.url, "--json"))
    assert {(r["model"], r["device"]) for r in local} == {(edge_models[1], "edge")}
    assert {(r["model"], r["device"]) for r in remote} == {("resnet50", "server")}
    assert [r["source"] for r in remote] == [str(folder / f"{n}.jpg") for n in range(4)]
    answers = {(r["status"], r["class_id"], r["label"], r["late"]) for r in local + remote}
    assert answers == {("ok", ESPRESSO, "espresso", False)}


@pytest.mark.parametrize("policy", ["amdp", "greedy-rra", "exact", "cascade"])
def test_every_policy_labels_a_live_batch(classify, folder, server, photos, policy):
    (folder / "cat.jpg").write_bytes(photos["cat"])
    done = classify(folder, "--deadline", 30, "--server", server.url, "--policy", policy, "--json")
    assert [(r["status"], r["device"]) for r in json_lines(done)] == [("ok", "server")] * 5


def test_unreadable_images_get_errors_while_the_rest_finish(classify, folder, photos):
    (folder / "half.jpg").write_bytes(photos["cat"][:9000])
    (folder / "notes.txt").write_text("not meant as an image")
    results = json_lines(
        classify(folder, folder / "gone.jpg", "--deadline", 30, "--json", status=1)
    )
    assert [result["status"] for result in results] == ["ok"] * 4 + ["error"] * 2
    assert "truncated" in results[4]["error"]
    assert "No such file" in results[5]["error"]


def test_an_absent_server_is_reported_and_the_edge_does_the_work(classify, folder):
    done = classify(
        folder, "--deadline", 30, "--server", f"http://127.0.0.1:{free_port()}", "--json"
    )
    assert [result["device"] for result in json_lines(done)] == ["edge"] * 4
    assert "server: down: Connection refused" in done.stderr


def test_an_impossible_deadline_still_labels_everything_and_exits_3(classify, folder):
    done = classify(folder, "--deadline", 1e-5, "--json", status=3)
    assert [(r["class_id"], r["late"]) for r in json_lines(done)] == [(ESPRESSO, True)] * 4
    assert "would do" in done.stderr


def test_file_names_stay_text_in_the_terminal(classify, tmp_path, photos):
    (tmp_path / os.fsdecode(b"[red]\x1b[2J\n\xff:smile:.jpg")).write_bytes(photos["coffee"])
    assert r"[red]\x1b[2J\x0a\xff:smile:.jpg" in classify(tmp_path, "--deadline", 30).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--deadline", "nan"), "--deadline must be a positive"),
        (("--deadline", 1, "--model", "resnet5"), "did you mean 'resnet50'?"),
        (("--deadline", 1, "--server", "127.0.0.1:8500"), "such as http://host:8500"),
    ],
)
def test_bad_usage_gets_one_line(classify, folder, options, message):
    (line,) = classify(folder, *options, status=2).stderr.splitlines()
    assert message in line


@pytest.mark.slow
def test_profile_measures_once_and_then_shows_the_cache(tmp_path, edge_models, server):
    site = Site(tmp_path, edge_models, servers=[{"url": server.url}])
    fresh = json_lines(amr2("profile", "--config", site.config, "--refresh", "--json"))
    assert [row["model"] for row in fresh] == [*edge_models, "resnet50"]
    assert all({"128×128", "512×512", "1024×1024"} < row["median_s"].keys() for row in fresh)
    assert json_lines(amr2("profile", "--config", site.config, "--json")) == fresh
    assert "resnet50 on server" in amr2("profile", "--config", site.config).stdout


def test_csv_has_the_time_of_taking_and_the_log_counts_what_was_skipped(
    tmp_path, photos, edge_models
):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update({0x9003: "2026:05:01 18:00:02", 0x9011: "+02:00"})
    decode(photos["coffee"]).save(tmp_path / "a.jpg", exif=exif)
    for name in ("a.NEF", "b.NEF", "clip.mp4", "notes.txt"):
        (tmp_path / name).write_text("x")
    done = amr2("classify", tmp_path, "--model", edge_models[0], "--csv")
    (row,) = csv.DictReader(done.stdout.splitlines())
    assert (row["label"], row["taken"]) == ("espresso", "2026-05-01T18:00:02+02:00")
    assert "skipped 4 files: 2 camera raw, 1 video, 1 not an image" in done.stderr
