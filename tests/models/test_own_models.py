import io
import json
import shutil
import subprocess
import sys
import zipfile

import pytest
from PIL import Image

from amr2_models import inspection
from amr2_models.choice import ModelChoice
from amr2_models.loading import resolve
from amr2_shared.errors import UnusableModelError
from amr2_shared.labels import read_labels
from amr2_shared.tflite import Graph
from harness.processes import Server, amr2, json_lines, run, toml
from harness.reference import ROOT, expected, first_column
from harness.site import Site
from harness.tasks import lay_out

pytestmark = pytest.mark.slow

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
        "{0: 'red', 1: 'green', 2: 'blue'}",
        '{"red": 0, "green": 1, "blue": 2}',
        "index,mid,display_name\n0,/m/1,red\n1,/m/2,green\n2,/m/3,blue",
        "Colours,\nid,colour\n2,blue\n1,green\n0,red",
        "# colours\nred\ngreen\nblue",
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
    assert "class 0 is 'tench' there and 'red' here" in done.stderr
    assert json_lines(done)[0]["model"] == "int8"
    refusal = run("amr2_server", "--port", 0, "--model", tiny / "detector.tflite", status=2)
    assert "detector" in refusal.stderr


@pytest.mark.parametrize("labels", [None, "inat_bird_labels.txt"])
def test_the_bird_model_knows_a_scarlet_macaw(reference, labels):
    path = reference / "models/mobilenet_v2_1.0_224_inat_bird_quant.tflite"
    classifier = resolve(ModelChoice(path=path, labels=labels and path.with_name(labels))).load()
    (guess,) = classifier.classify((reference / "photos/parrot.jpg").read_bytes())
    assert classifier.labels[guess.class_id] == "Ara macao (Scarlet Macaw)"


def label_of(colour, **choice):
    classifier = resolve(ModelChoice(**choice)).load()
    return classifier.labels[classifier.classify(swatch(colour))[0].class_id]


DARK_BLUE = (10, 10, 110)


@pytest.mark.parametrize("kind", ["0-255", "0-255-folded", "channels-first"])
def test_a_range_that_the_graph_tells_is_used(tiny, kind):
    choice = {"path": tiny / f"{kind}.tflite", "labels": tiny / "colours.txt"}
    assert label_of(DARK_BLUE, **choice) == "blue"
    assert not resolve(ModelChoice(**choice)).range_is_guessed
    assert label_of(DARK_BLUE, **choice, input_range=(-1, 1)) == "green"


@pytest.mark.parametrize(
    ("member", "write"), [("temp_meta.txt", str), ("metadata.json", json.dumps)]
)
def test_an_ultralytics_export_needs_no_settings(tiny, tmp_path, member, write):
    def export(task):
        shutil.copy(tiny / "0-1.tflite", path := tmp_path / f"{task}.tflite")
        with zipfile.ZipFile(path, "a") as archive:
            metadata = {"task": task, "imgsz": [8, 12], "names": dict(enumerate(COLOURS))}
            archive.writestr(member, write(metadata))
        return path

    assert label_of(DARK_BLUE, path=export("classify")) == "blue"
    with pytest.raises(UnusableModelError, match="task 'detect'"):
        label_of(DARK_BLUE, path=export("detect"))


def test_tflites_own_metadata_is_read(reference):
    graph = Graph((reference / "models/mobilenet_v1_0.25_128_quant.tflite").read_bytes())
    assert inspection._from_metadata(graph) == {"mean": (0.5,) * 3, "std": (0.5,) * 3}


def test_a_guessed_range_is_told_and_calibrate_finds_the_right_one(tiny, tmp_path):
    site = Site(tmp_path, [{"path": tiny / "0-1.tflite", "labels": tiny / "colours.txt"}])
    dark = {
        c: [swatch(tuple(10 + (n + 90) * (c == o) for o in COLOURS)) for n in range(8)]
        for c in COLOURS
    }
    lay_out(tmp_path / "dark", dark)
    classify = ("classify", tmp_path / "dark/blue/0.jpg", "--config", site.config)
    assert "! model 0-1: model 0-1 does not say" in amr2("doctor", "--config", site.config).stdout
    before = amr2(*classify)
    assert (before.stderr.count("is assumed"), "green" in before.stdout) == (1, True)
    assert "24 of 24 right" in amr2("calibrate", tmp_path / "dark", "--config", site.config).stderr
    after = amr2(*classify, "--json")
    assert ("is assumed" in after.stderr, json_lines(after)[0]["label"]) == (False, "blue")


@pytest.mark.parametrize("kind", ["sigmoid", "one-logit"])
def test_a_single_output_tells_two_classes_and_background_is_one_of_them(tiny, tmp_path, kind):
    (tmp_path / "labels").write_text("0 Background\n1 Dog")
    classifier = resolve(
        ModelChoice(path=tiny / f"{kind}.tflite", labels=tmp_path / "labels")
    ).load()
    assert classifier.labels == ("Background", "Dog")
    guesses = [classifier.classify(swatch(colour))[0] for colour in ("red", "blue")]
    assert guesses == [(0, pytest.approx(0.846, abs=0.01)), (1, pytest.approx(0.909, abs=0.01))]


def test_the_bird_model_sees_no_bird_in_a_black_frame(reference):
    path = reference / "models/mobilenet_v2_1.0_224_inat_bird_quant.tflite"
    assert label_of("black", path=path) == "background"


def test_an_edge_tpu_file_is_named_as_such(tiny, tmp_path):
    (tmp_path / "a.tflite").write_bytes((tiny / "int8.tflite").read_bytes() + b"edgetpu-custom-op")
    with pytest.raises(UnusableModelError, match="Edge TPU"):
        label_of("red", path=tmp_path / "a.tflite")


@pytest.mark.parametrize("row", expected("labels"), ids=first_column)
def test_label_files_from_the_wild(reference, row):
    assert read_labels(reference / "labels" / row["file"]) == row["names"].split("|")


def test_labels_go_beside_model_and_a_mismatch_shows_the_names(tiny, tmp_path, edge_models):
    (tmp_path / "a.png").write_bytes(swatch("lime"))
    own = (
        "classify",
        tmp_path / "a.png",
        "--model",
        tiny / "int8.tflite",
        "--labels",
        tiny / "colours.txt",
    )
    assert ",green," in amr2(*own, "--csv").stdout
    refusal = amr2(*own, "--model", edge_models[0], status=2).stderr
    assert "class 0 is 'red' in the first and 'tench' in the second" in refusal
