"""A task knows its box, and every command cuts to it."""

import io
import json
import zipfile

import pytest
from PIL import ExifTags, Image
from typer.testing import CliRunner

import amr2
from amr2_edge.cli import app
from amr2_edge.records.findings import Findings, Thing
from amr2_edge.tasks.cutting import cut_examples
from amr2_edge.tasks.examples import Example
from amr2_edge.vision.regions import crop
from amr2_shared.images import as_jpeg, decode, read_header
from tests.support.colours import lamp
from tests.support.stepped import Stepped, camera

BOX = (0.1, 0.2, 0.3, 0.8)
OTHER = {"red": "green", "green": "red"}


def frame(colour, seed):
    """The rest of the frame has the other colour, so an uncut frame gets the wrong answer."""
    picture = decode(lamp(OTHER[colour], seed + 500)).resize((640, 360))
    picture.paste("white", (300, 20, 620, 90))
    picture.paste("black", (300, 250, 620, 340))
    picture.paste(decode(lamp(colour, seed)).resize((128, 216)), (64, 72))
    return picture


def write(folder, count, first=0, box=None):
    for colour in OTHER:
        (folder / colour).mkdir(parents=True)
        for seed in range(first, first + count):
            picture = crop(frame(colour, seed), box) if box else frame(colour, seed)
            (folder / colour / f"{seed}.jpg").write_bytes(as_jpeg(picture))
    return folder


@pytest.fixture
def small(edge_models):
    return edge_models[:1]


def run(*arguments):
    given = [*map(str, arguments), "--json"]
    return json.loads(CliRunner().invoke(app, given, catch_exceptions=False).stdout)


@pytest.fixture(scope="module")
def here(tmp_path_factory, edge_models):
    here, model = tmp_path_factory.mktemp("box"), str(edge_models[0])
    write(here / "frames", 5), write(here / "crops", 5, box=BOX), write(here / "later", 10, 50)
    amr2.teach(here / "frames", models=[model], box=BOX).save(here / "box.task")
    amr2.teach(here / "crops", models=[model]).save(here / "crops.task")
    (here / "edge.toml").write_text(
        f'period = 1\nstate_dir = "state"\nmodels = ["{model}"]\n'
        '[[sources]]\ntype = "folder"\npath = "later"\n'
        f'[[sources.regions]]\nname = "lamp"\nbox = {list(BOX)}\ntask = "crops.task"\n'
    )
    return here


@pytest.mark.parametrize("pictures", ["later", "crops"])
def test_frames_are_cut_and_crops_are_not_cut_again(here, edge_models, pictures, caplog):
    results = amr2.classify(here / pictures, task=here / "box.task", models=edge_models[:1])
    assert all(f"/{each.label}/" in each.source and not each.unfamiliar for each in results)
    assert "task box" not in caplog.text


@pytest.mark.parametrize("task", ["box.task", None])
def test_every_command_cuts_to_the_box_or_the_region(here, task):
    named, config = ["--task", here / task] if task else [], ["--config", here / "edge.toml"]
    later = here / "later"
    assert run("score", later, *config, "--task", here / (task or "crops.task"))["accuracy"] == 1
    assert run("evaluate", later, *config, *named, "--batches", 1, "--jobs", 8)["top1"] == 1
    assert run("calibrate", later, *config, *named)["models"][0]["accuracy"] > 0.9


def test_a_region_is_remembered_in_a_file_that_earlier_releases_refuse(here, tmp_path):
    config = ["--config", here / "edge.toml", "--region", "lamp"]
    run("teach", here / "frames", "--out", out := tmp_path / "lamp.task", *config)
    run("teach", out, *config[:2])
    task = amr2.Task.load(out)
    assert task.box == task.renamed({"red": "a", "green": "b"}).box == BOX
    assert read_header(task.examples[0].read()).upright_size == (128, 216)
    with zipfile.ZipFile(out) as archive:
        assert json.loads(archive.read("task.json"))["version"] == 3


def test_pictures_of_the_wrong_sort_get_a_warning(here, edge_models, caplog):
    models = edge_models[:1]
    amr2.classify(here / "frames", task=here / "crops.task", models=models)
    assert caplog.text.count("taught on crops, but is shown whole frames") == 1
    whole = amr2.teach(here / "frames", models=models)
    amr2.classify(here / "crops", task=whole, models=models)
    assert "taught on whole frames, but is shown crops" in caplog.text
    with pytest.raises(amr2.UsageError, match="too small to cut"):
        amr2.teach(whole, models=models, box=BOX)
    assert amr2.teach(here / "crops.task", models=models, box=BOX).box == BOX


def test_marks_move_into_the_box_and_the_time_stays():
    exif, file = Image.Exif(), io.BytesIO()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: "2024:05:06 07:08:09"}
    frame("red", 0).save(file, "JPEG", exif=exif)
    marks = Findings(things=(Thing("hen", 0.2, 0.35), Thing("hen", 0.9, 0.5)))
    small = Example("crop", "", lambda: as_jpeg(crop(frame("red", 0), BOX)))
    (marked, same), crops = cut_examples([Example.of("a", "", file.getvalue, marks), small], BOX)
    assert [(each.x, each.y) for each in marked.findings.things] == [pytest.approx((0.5, 0.25))]
    assert read_header(marked.read()).taken == "2024-05-06T07:08:09"
    assert (same, crops) == (small, 1)


@pytest.mark.parametrize(
    ("box", "fault"),
    [("10,20,300,400", "pixels"), ("0.5,0.5,0.2,0.9", "empty"), ("a", "shares"), ("0,1", "left")],
)
def test_a_bad_box_is_refused(here, box, fault):
    with pytest.raises(amr2.UsageError, match=fault):
        amr2.teach(here / "frames", box=box)


def test_the_daemon_cuts_to_the_box_and_status_tells_of_a_task_without_one(here, small, tmp_path):
    amr2.teach(here / "crops", models=small).save(tmp_path / "crops.task")
    amr2.teach(here / "frames", models=small, box=BOX).save(tmp_path / "box.task")
    sources = [camera(name, task=tmp_path / f"{name}.task") for name in ("box", "crops")]
    with Stepped(tmp_path, small, sources=sources).start() as site:
        for name in ("box", "crops"):
            site.show(name, as_jpeg(frame("red", 70)))
        assert site.states()["box", None] == "red"
        parts = site.ask("GET", "/status.json")["parts"]
        notes = {part["name"]: part["note"] for part in parts if part["kind"] == "source"}
        assert notes["box"] is None
        assert "is shown whole frames" in notes["crops"]


def test_a_task_of_the_page_remembers_its_one_region(small, tmp_path):
    files = {c: [as_jpeg(crop(frame(c, n), BOX)) for n in range(3)] for c in OTHER}
    with Stepped(tmp_path, small, sources=[camera("yard")]).start() as site:
        number = site.make_task("lamp", files, [site.draw("yard", "lamp", BOX)])
        (file := tmp_path / "a.task").write_bytes(site.ask("GET", f"/tasks/{number}/file").content)
    assert amr2.Task.load(file).box == BOX
