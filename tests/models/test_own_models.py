import io
import shutil
import subprocess
import sys
import zipfile

import pytest
from PIL import Image

from amr2_models.choice import ModelChoice
from amr2_models.loading import resolve
from amr2_shared.errors import UnusableModelError
from amr2_shared.labels import read_labels
from harness.processes import Server, amr2, json_lines, run, toml
from harness.reference import ROOT

COLOURS = ["red", "green", "blue"]


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny")
    command = [sys.executable, "-m", "tests.support.tiny_models", folder]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    (folder / "colours.txt").write_text("\n".join(COLOURS))
    (folder / "two.txt").write_text("red\ngreen")
    (folder / "corrupt.tflite").write_bytes((folder / "float.tflite").read_bytes()[:200])
    return folder


def swatch(colour):
    file = io.BytesIO()
    Image.new("RGB", (40, 30), colour).save(file, "PNG")
    return file.getvalue()


@pytest.mark.parametrize("kind", ["float", "logits", "int8", "uint8"])
@pytest.mark.parametrize("recipe", [{}, {"mean": [0.5] * 3, "std": [0.5] * 3}])
def test_every_tensor_type_gives_the_same_label_and_confidence(tiny, kind, recipe):
    classifier = resolve(
        ModelChoice(path=tiny / f"{kind}.tflite", labels=tiny / "colours.txt", **recipe)
    ).load()
    (guess,) = classifier.classify(swatch((64, 64, 160)))
    assert classifier.labels[guess.class_id] == "blue"
    assert guess.confidence == pytest.approx(0.827, abs=0.02)  # softmax of 3 × the scaled pixel


def test_labels_may_be_embedded(tiny, tmp_path):
    shutil.copy(tiny / "float.tflite", tmp_path)
    with zipfile.ZipFile(tmp_path / "float.tflite", "a") as archive:
        archive.write(tiny / "colours.txt", "labels.txt")
    assert list(resolve(ModelChoice(path=tmp_path / "float.tflite")).load().labels) == COLOURS


@pytest.mark.parametrize(
    "text",
    [
        "red\r\ngreen\r\nblue\r\n\r\n",
        "0 red\n1  green\n2\tblue",
        "2: blue\n0: red\n1: green",
        'id,name\n1,red\n2,"green"\n3,blue',
        "n00000001 red\nn00000002 green\nn00000003 blue",
        '["red", "green", "blue"]',
        '{"0": ["n1", "red"], "1": ["n2", "green"], "2": ["n3", "blue"]}',
    ],
)
def test_the_usual_forms_of_label_file(tmp_path, text):
    (tmp_path / "labels").write_bytes(text.encode("utf-8-sig"))
    assert read_labels(tmp_path / "labels") == COLOURS


def test_numbers_that_belong_to_the_names_are_kept(tmp_path):
    (tmp_path / "labels").write_text("30 km/h\n50 km/h")
    assert read_labels(tmp_path / "labels") == ["30 km/h", "50 km/h"]


@pytest.mark.parametrize(
    ("file", "labels", "message"),
    [
        ("detector", "colours.txt", "2 outputs, as a detector"),
        ("corrupt", "colours.txt", "not a TFLite model"),
        ("absent", "colours.txt", "no file"),
        ("float", "two.txt", "3 outputs but 2 labels"),
        ("float", None, "holds no labels"),
    ],
)
def test_unfit_models_are_refused_with_the_reason(tiny, file, labels, message):
    with pytest.raises(UnusableModelError, match=message):
        resolve(ModelChoice(path=tiny / f"{file}.tflite", labels=labels and tiny / labels)).load()


def test_both_sides_run_own_models_and_a_server_with_other_labels_is_refused(
    tiny, server, tmp_path
):
    own = {"path": tiny / "int8.tflite", "labels": tiny / "colours.txt"}
    (tmp_path / "e.toml").write_text(toml({"models": [own]}))
    (tmp_path / "a.png").write_bytes(swatch("lime"))
    classify = (
        "classify",
        tmp_path / "a.png",
        "--config",
        tmp_path / "e.toml",
        "--deadline",
        30,
        "--json",
    )
    with Server(tmp_path, models=["resnet50", own | {"name": "colours"}]) as mixed:
        (result,) = json_lines(amr2(*classify, "--server", mixed.url))
    assert (result["label"], result["model"], result["device"]) == ("green", "colours", "server")

    done = amr2(*classify, "--server", server.url)
    assert "label set (imagenet-1k) differs" in done.stderr
    assert json_lines(done)[0]["model"] == "int8"
    refusal = run("amr2_server", "--port", 0, "--model", tiny / "detector.tflite", status=2)
    assert "detector" in refusal.stderr


@pytest.mark.parametrize("labels", [None, "inat_bird_labels.txt"])
def test_the_bird_model_knows_a_scarlet_macaw(reference, labels):
    path = reference / "models/mobilenet_v2_1.0_224_inat_bird_quant.tflite"
    classifier = resolve(ModelChoice(path=path, labels=labels and path.with_name(labels))).load()
    (guess,) = classifier.classify((reference / "photos/parrot.jpg").read_bytes())
    assert classifier.labels[guess.class_id] == "Ara macao (Scarlet Macaw)"
