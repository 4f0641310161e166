"""Small boxes of a large JPEG are cut without holding the frame, and have the very same pixels."""

import io
import subprocess
import sys

import pytest
from PIL import ExifTags, Image

from amr2_edge.records.heads import Levels
from amr2_edge.records.job import Job
from amr2_edge.vision.fog import without_fog
from amr2_edge.vision.regions import crop, crops_of
from amr2_shared.errors import ImageError
from amr2_shared.images import decode, was_reduced
from harness import spoiling
from harness.scenes import as_a_camera_sees

SIZE = 2591, 1611
BOXES = [
    (0, 0, 0.1, 0.2),
    (0.3, 0.4, 0.45, 0.6),
    (0.4, 0.5, 0.5, 0.7),
    (0.9, 0.85, 1, 1),
    (1, 1, 1, 1),
]
TAUGHT = [Levels(black=10, palest_black=30, white=240)]


@pytest.fixture(scope="module")
def scene(photos):
    return as_a_camera_sees(decode(photos["coffee"]).resize(SIZE))


def saved(picture, orientation=1, **options):
    (exif := Image.Exif())[ExifTags.Base.Orientation] = orientation
    picture.save(file := io.BytesIO(), "JPEG", exif=exif, **options)
    return file.getvalue()


def assert_cut_as_from_the_whole(data, min_side, boxes=BOXES, taught=()):
    whole = without_fog(decode(data, min_side), taught, boxes)
    parts = crops_of(Job.of("", data), min_side, boxes, taught)
    for part, own in zip(parts, (crop(whole, box) for box in boxes), strict=True):
        assert (part.mode, part.size, was_reduced(part)) == (own.mode, own.size, was_reduced(own))
        assert part.tobytes() == own.tobytes()


@pytest.fixture
def never_whole(monkeypatch):
    monkeypatch.delattr("amr2_edge.records.job.decode")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_however_the_frame_is_turned(scene, never_whole, orientation):
    assert_cut_as_from_the_whole(saved(scene, orientation), 1600)


@pytest.mark.parametrize(
    "options", [{"subsampling": 0}, {"restart_marker_rows": 1}, {"quality": 5}]
)
def test_however_it_is_encoded(scene, never_whole, options):
    assert_cut_as_from_the_whole(saved(scene, **options), 9000)


def test_at_a_reduced_scale(scene, never_whole):
    assert_cut_as_from_the_whole(saved(scene.resize((5183, 3221))), 1600)


@pytest.mark.parametrize("orientation", [1, 6])
def test_in_fog(scene, never_whole, orientation):
    data = saved(spoiling.fog(scene.reduce(4), 0.4, 0.25).resize(SIZE), orientation)
    assert without_fog(whole := decode(data), TAUGHT, BOXES) is not whole
    assert_cut_as_from_the_whole(data, 1600, taught=TAUGHT)


def test_other_files_and_large_boxes_are_cut_from_the_whole(scene):
    for data in (saved(scene, progressive=True), saved(scene.convert("L")), saved(scene.reduce(2))):
        assert_cut_as_from_the_whole(data, 1600)
    assert_cut_as_from_the_whole(saved(scene), 1600, [(0, 0, 1, 1)])


def test_a_frame_that_is_cut_short_is_refused(scene):
    job = Job.of("", data := saved(scene))
    job.read = lambda: data[: len(data) // 2]
    with pytest.raises(ImageError, match="truncated"):
        list(crops_of(job, 1600, BOXES))


def test_48_megapixels_take_a_fraction_of_their_192_mb(scene, tmp_path):
    (path := tmp_path / "frame.jpg").write_bytes(saved(scene.resize((8000, 6000), 0)))
    program = """
import sys
from amr2_edge.records.job import Job
from amr2_edge.vision.regions import crops_of
def peak_kb():
    return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
job, before = Job.of("", open(sys.argv[1], "rb").read()), peak_kb()
(part,) = crops_of(job, 6000, [(0.5, 0.9, 0.55, 0.95)])
print(*part.size, peak_kb() - before)
"""
    printed = subprocess.check_output([sys.executable, "-c", program, path], text=True)
    width, height, grown_kb = map(int, printed.split())
    assert (width, height) == (400, 300)
    assert grown_kb < 40_000
