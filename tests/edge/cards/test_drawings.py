"""``classify --draw`` marks the right places, and overwrites nothing but its own copies."""

import io

import numpy as np
import pytest
from PIL import ExifTags, Image
from typer.testing import CliRunner

from amr2_edge.cards.drawings import check_target, draw_into
from amr2_edge.cli import app
from amr2_edge.records.findings import Findings, Thing
from amr2_edge.records.job import Result
from amr2_edge.vision.drawing import drawn_file
from amr2_shared.errors import UsageError
from amr2_shared.images import as_jpeg, decode

CLASSES = ["car", "bus"]
OF_A_BUS, OF_A_CAR = (0x56, 0xB4, 0xE9), (0xE6, 0x9F, 0x00)


def photo(path, size=(1280, 720), grey=90, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new("RGB", size, (grey,) * 3).save(path, **options)
    return path


def found(path, *things, region=None):
    findings = Findings(things=tuple(Thing(*each) for each in things))
    return Result(str(path), label="car", findings=findings, region=region)


def colour_at(file, x, y):
    with Image.open(io.BytesIO(file)) as picture:
        return np.asarray(picture)[round(y * picture.height), round(x * picture.width)].tolist()


@pytest.mark.parametrize("size", [(64, 48), (1280, 720), (4000, 3000)])
def test_all_regions_are_marked_on_one_upright_picture(tmp_path, size):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    path = photo(tmp_path / "card/a.jpg", size, exif=exif)
    results = [
        found(path, ("car", 0.2, 0.7), region="l"),
        found(path, ("bus", 0.7, 0.4), region="r"),
    ]
    boxes = {"l": (0, 0, 0.5, 1), "r": (0.5, 0, 1, 1)}
    assert draw_into(tmp_path / "out", results, CLASSES, boxes) == 1
    file = (tmp_path / "out/a.jpg").read_bytes()
    width, height = decode(file).size
    assert height > width > 300
    assert colour_at(file, 0.2, 0.7) == pytest.approx(OF_A_CAR, abs=25)
    assert colour_at(file, 0.7, 0.4) == pytest.approx(OF_A_BUS, abs=25)


def test_namesakes_stay_apart_and_a_second_run_replaces_only_its_own(tmp_path):
    out, names = tmp_path / "out", ("one/a.jpg", "two/a.jpg", "two/a.png", "out/b.jpg")
    paths = [photo(tmp_path / name, grey=50 * n) for n, name in enumerate(names, 1)]
    theirs = {path: path.read_bytes() for path in (*paths, photo(out / "a.jpg"))}
    for label, order in (("car", paths), ("bus", paths[::-1])):
        draw_into(out, [found(path, (label, 0.5, 0.5)) for path in order], CLASSES, {})
    assert {path: path.read_bytes() for path in theirs} == theirs
    copies = {path.name: path.read_bytes() for path in out.iterdir() if path not in theirs}
    greys = {name: colour_at(file, 0.9, 0.9)[0] for name, file in copies.items()}
    assert greys == {"a-one.jpg": 50, "a-two.jpg": 100, "a-two-2.jpg": 150, "b-out.jpg": 200}
    for file in copies.values():
        assert colour_at(file, 0.5, 0.5) == pytest.approx(OF_A_BUS, abs=25)


def test_a_folder_among_the_inputs_is_refused(tmp_path):
    with pytest.raises(UsageError, match="name a folder outside"):
        check_target(tmp_path / "marked", [tmp_path])


def test_a_regions_own_picture_is_marked_by_where_its_box_was():
    findings = Findings(things=(Thing("bus", 0.25, 0.75),)).within((0.5, 0.2, 0.9, 0.6))
    stored = Findings.from_json(findings.as_json())
    file = drawn_file(as_jpeg(Image.new("RGB", (320, 240))), "bus", stored, CLASSES)
    assert colour_at(file, 0.25, 0.75) == pytest.approx(OF_A_BUS, abs=25)


def test_the_command_draws_what_it_can_read(tmp_path, edge_models):
    photo(tmp_path / "card/a.jpg")
    (tmp_path / "card/b.jpg").write_bytes(b"no picture")
    arguments = [
        "classify",
        tmp_path / "card",
        "--draw",
        tmp_path / "out",
        "--model",
        edge_models[0],
    ]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 1
    (copy,) = (tmp_path / "out").iterdir()
    assert np.asarray(decode(copy.read_bytes())).max() > 200  # its label is written on white
