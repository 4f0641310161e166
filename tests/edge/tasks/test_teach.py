"""``amr2 teach`` and ``amr2.teach``, on real models."""

import io
import json
import zipfile
from statistics import fmean

import pytest
import requests
from PIL import Image, ImageDraw

import amr2
from amr2_edge.tasks.examples import check_counts, small_copy
from amr2_shared.images import as_jpeg
from harness import processes
from harness.link import link_to
from harness.processes import Server, json_lines
from harness.tasks import by_class, draw, lay_out, with_shifted_copies
from harness.web import serving
from tests.support.scenes import crops, examples


@pytest.fixture
def teach(edge_models):
    return lambda given, **options: amr2.teach(given, **{"models": edge_models} | options)


@pytest.fixture
def command(edge_models):
    models = [part for name in edge_models for part in ("--model", name)]
    return lambda *arguments, **options: processes.amr2(*arguments, *models, **options)


def test_from_a_folder_to_labels_on_the_edge_and_the_server(tmp_path, photos, server, command):
    names = {"coffee": "background", "rocket": "Tür, halb offen", "astronaut": "猫"}
    lay_out(tmp_path / "examples", examples(photos, **names))
    lay_out(tmp_path / "new", examples(photos, 2, seed=1, **names))
    (tmp_path / "examples/猫/torn.jpg").write_bytes(photos["coffee"][:900])
    file, both = tmp_path / "door.task", ("--server", server.url, "--json")

    done = command("teach", tmp_path / "examples", "--out", file, *both)
    (report,) = json_lines(done)
    assert (report["classes"], report["examples"]) == (sorted(names.values()), 18)
    devices = [(model["device"], "@" in model["model"]) for model in report["models"]]
    whole, inside = [("edge", False)] * 2 + [("server", False)], [("edge", True), ("server", True)]
    assert devices == whole + inside  # since a class is called "background"
    assert all(0.5 < m["low"] < m["accuracy"] <= m["high"] for m in report["models"])
    assert "torn.jpg is skipped" in done.stderr

    for options in (both, ("--json", "--deadline", 30, "--policy", "cascade")):
        results = json_lines(command("classify", tmp_path / "new", "--task", file, *options))
        assert [r["label"] for r in results] == [r["source"].split("/")[-2] for r in results]
        assert all(report["classes"][r["class_id"]] == r["label"] for r in results)
        assert {r["task"] for r in results} == {"door"}
    assert "needs more" in command("teach", file).stdout  # from the copies that it holds
    assert amr2.Task.load(file).heads[-1].model == "resnet50@128"


def test_a_table_teaches_classes_that_are_numbers(tmp_path, photos, command):
    lay_out(tmp_path, examples(photos, coffee="1", rocket="10"))
    rows = [f"{path.relative_to(tmp_path)};{path.parent.name}" for path in tmp_path.glob("*/*")]
    (table := tmp_path / "labels.csv").write_text("\n".join(["path;label", *rows, "gone.jpg;1"]))
    assert "gone.jpg is skipped" in command("teach", table, "--out", tmp_path / "n.task").stderr
    options = ("--task", tmp_path / "n.task", "--jobs", 6, "--batches", 2, "--json")
    policies = [f"--policy={name}" for name in ("amr2", "amdp", "exact", "greedy-rra", "cascade")]
    assert [r["top1"] for r in json_lines(command("evaluate", tmp_path, *options, *policies))] == [
        1
    ] * 5


def test_a_task_sees_the_corners(teach):
    def scene(number, lit):
        picture = Image.effect_noise((320, 120), 8 + number).convert("RGB")
        ImageDraw.Draw(picture).ellipse((2, 20, 70, 100), "red" if lit else None)
        return picture

    task = teach({str(lit): [scene(n, lit) for n in range(5)] for lit in (False, True)})
    with amr2.Labeller(models=[task.heads[0].model], task=task) as labeller:
        results = labeller.classify([scene(7, True), scene(8, False)])
    assert [result.label for result in results] == ["True", "False"]


def test_the_report_names_the_mislabelled_example_and_the_needy_class(tmp_path, photos, teach):
    given = examples(photos, 25)
    given["cup"].append(crops(photos["rocket"], 1, seed=5)[0])
    given["pilot"] = crops(photos["astronaut"], 3)
    report = teach(lay_out(tmp_path, given)).report
    assert [(s.example, s.looks_like) for s in report.suspects] == [
        (f"{tmp_path}/cup/25.jpg", "launch")
    ]
    assert "pilot" in report.needs_more


def test_real_tasks_are_learnt_and_other_pictures_are_unfamiliar(reference, teach):
    task = teach(draw("potato", 20)[0])
    with amr2.Labeller(task=task) as labeller:
        own = {
            label: labeller.classify(paths) for label, paths in by_class("potato", "test").items()
        }
        foreign = labeller.classify(reference / "tasks/weather/test/rain")
    assert fmean(r.label == label for label, results in own.items() for r in results) > 0.92
    assert fmean(r.unfamiliar for results in own.values() for r in results) < 0.1
    assert fmean(r.unfamiliar for r in foreign) > 0.9


def test_shifted_copies_do_not_flatter_the_estimate(reference, teach):
    chosen = draw("trash", 8)[0]
    plain = teach(chosen).report
    copied = teach({label: with_shifted_copies(own) for label, own in chosen.items()}).report
    assert all(each.distinct <= 9 for each in copied.by_class)
    assert fmean(m.accuracy for m in copied.models) < fmean(m.accuracy for m in plain.models) + 0.05
    assert copied.confused


def test_unlabelled_images_never_lower_an_estimate(tmp_path, reference, teach):
    chosen, rest = draw("weather", 5)
    plain, richer = teach(chosen).report, teach(chosen, unlabelled=lay_out(tmp_path, rest)).report
    assert any(model.unlabelled > 170 for model in richer.models)
    assert all(a.accuracy >= b.accuracy for a, b in zip(richer.models, plain.models, strict=True))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda given: given.pop("cup"), "only the class 'launch'"),
        (lambda given: given.update(cup=given["cup"][:1]), "'cup' has only one example"),
        (lambda given: given.update(cup=given["cup"][:1] * 2), "only one readable, distinct"),
        (lambda given: given.update(cup=[b"junk"] * 2), "'cup' has no readable"),
        (lambda given: given["cup"].append(given["launch"][0]), "are the same picture"),
    ],
)
def test_bad_examples_leave_the_old_task(tmp_path, photos, command, spoil, message):
    spoil(given := examples(photos))
    (file := tmp_path / "door.task").write_bytes(b"the old one")
    assert message in command("teach", lay_out(tmp_path, given), "--out", file, status=2).stderr
    assert file.read_bytes() == b"the old one"


def test_the_limits_are_stated():
    with pytest.raises(amr2.UsageError, match="5,001 examples are over the limit of 5,000"):
        check_counts("ab", "ab" * 2500 + "a")


def test_a_server_that_dies_midway_leaves_no_task(tmp_path, photos, server, command):
    with link_to(server.url) as link:
        link.delay_s = lambda _: (
            setattr(link, "fault", "reset" if len(link.sizes) > 4 else None) or 0
        )
        folder, out = lay_out(tmp_path / "e", examples(photos)), tmp_path / "a.task"
        done = command("teach", folder, "--out", out, "--server", link.url, status=1)
    assert f"server {link.url}" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["e"]


def test_a_server_of_the_first_release_is_left_out(photos, server, teach, edge_models, caplog):
    def as_released(request):
        if request.path.startswith("/v1/features"):
            return request.reply(404)
        method = "POST" if request.body else "GET"
        answer = requests.request(
            method, server.url + request.path, data=request.body, timeout=30
        ).json()
        for model in answer.get("models", ()):
            del model["features_id"]
        return request.reply(200, json.dumps(answer).encode())

    with serving(as_released) as url:
        task = teach(examples(photos), servers=[url])
        (result,) = amr2.classify(photos["rocket"], task=task, servers=[url], models=edge_models)
    assert "upgrade amr2 there" in task.report.notes[0]
    assert (result.label, result.device, len(task.heads)) == ("launch", "edge", 2)
    assert "leaves out resnet50 on server" in caplog.text


@pytest.mark.slow
def test_a_head_never_meets_another_builds_features(tmp_path, photos, server, teach, edge_models):
    with Server(tmp_path, runtime="tensorflow") as other:
        task = teach(examples(photos), servers=[other.url])
        assert task.report.models[-1].accuracy == 1
        for url, device in ((other.url, "server"), (server.url, "edge")):
            (result,) = amr2.classify(
                photos["coffee"], task=task, servers=[url], models=edge_models
            )
            assert (result.label, result.device) == ("cup", device)


def test_a_new_model_is_fitted_from_the_files_own_examples(
    tmp_path, photos, teach, edge_models, caplog
):
    teach(examples(photos), models=edge_models[:1]).save(tmp_path / "a.task")
    (result,) = amr2.classify(photos["coffee"], task=tmp_path / "a.task", models=edge_models[1:])
    assert (result.label, result.model, result.task) == ("cup", edge_models[1], "a")
    assert "a head is fitted" in caplog.text


def test_models_with_other_labels_or_none_serve_as_backbones(tmp_path, reference, photos, teach):
    content = (reference / "models/mobilenet_v1_0.25_128_quant.tflite").read_bytes()
    (tmp_path / "bare.tflite").write_bytes(content[: content.rindex(b"PK\x05\x06")])
    own = [
        tmp_path / "bare.tflite",
        reference / "models/mobilenet_v2_1.0_224_inat_bird_quant.tflite",
    ]
    task = teach(examples(photos), models=own)
    assert [each.accuracy for each in task.report.by_class] == [1, 1]  # a mean over both models
    assert len(task.report.models) == 2
    assert amr2.classify(photos["rocket"], task=task, models=own)[0].label == "launch"


def test_a_file_that_is_cut_short_altered_or_newer_is_refused(tmp_path, photos, teach):
    task, file = teach(examples(photos)), tmp_path / "a.task"
    task.save(file)
    whole = file.read_bytes()
    for damaged in (b"", whole[:-30], whole[: len(whole) // 2], whole[:999] + b"xx" + whole[1001:]):
        file.write_bytes(damaged)
        with pytest.raises(amr2.UsageError, match="teach it again"):
            amr2.Task.load(file)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("task.json", '{"version": 4}')
    for use in (amr2.Task.load, task.save):
        with pytest.raises(amr2.UsageError, match="upgrade amr2"):
            use(file)
    (tmp_path / "edge.toml").write_text("period = 1")
    with pytest.raises(amr2.UsageError, match="is no task"):
        task.save(tmp_path / "edge.toml")


def test_copies_are_small_upright_and_without_exif():
    exif, file = Image.Exif(), io.BytesIO()
    exif.update({0x0112: 6, 0x010F: "secret maker"})
    Image.new("RGB", (4000, 3000)).save(file, "JPEG", exif=exif)
    copy = small_copy(file.getvalue())[1]
    assert Image.open(io.BytesIO(copy)).size == (224, 299)
    assert b"secret" not in copy
    assert small_copy(small := as_jpeg(Image.new("RGB", (50, 40))))[1] == small
