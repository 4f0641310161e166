"""When a photo or a clip was taken, on a card whose files have all been copied today."""

import io
import os
import struct
import time
from datetime import datetime

import av
import pytest
from PIL import ExifTags, Image

from amr2_edge.sources.files import job_for
from amr2_edge.sources.video import frames_of
from amr2_shared.images import read_header
from tests.support.stepped import Stepped

TAKEN = "2024-05-01T18:02:03"
MOMENT = datetime.fromisoformat(f"{TAKEN}-06:00").timestamp()


@pytest.fixture(autouse=True)
def in_denver():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "MST7MDT,M3.2.0,M11.1.0")
        time.tzset()
        yield
    time.tzset()


def photo(**tags):
    exif, file = Image.Exif(), io.BytesIO()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base[name]: value for name, value in tags.items()}
    Image.new("RGB", (64, 48)).save(file, "JPEG", exif=exif)
    return file.getvalue()


def clip(path, **tags):
    with av.open(str(path), "w") as file:
        file.metadata.update(tags)
        video = file.add_stream("mpeg4", rate=1, width=64, height=48)
        for _ in range(2):
            file.mux(video.encode(av.VideoFrame.from_image(Image.new("RGB", (64, 48)))))
        file.mux(video.encode(None))
    return path


def seconds(path):
    """Of each frame, after ``TAKEN``."""
    return [job.taken_at - MOMENT for job in frames_of(path, 1)]


@pytest.mark.parametrize(
    ("start", "place", "fields"),
    [
        (b"\x01\xf1\x03\0", 22, struct.pack("<6H", 3, 2, 18, 5, 1, 2024)),
        (b"\x01\xf1\x03\0", 22, struct.pack(">6H", 3, 2, 18, 5, 1, 2024)),
        (b"RECONYXUF\0", 0x3B, struct.pack("<5BH", 3, 2, 18, 1, 5, 2024)),
        (b"RECONYXH2\0", 0x3E, struct.pack("<6H", 3, 2, 18, 1, 5, 2024)),
    ],
)
def test_a_time_that_is_only_in_a_maker_note(start, place, fields):
    note = start.ljust(place, b"\0") + fields
    assert read_header(photo(MakerNote=note)).taken == TAKEN
    both = photo(MakerNote=note, DateTimeOriginal="2020:01:02 03:04:05")
    assert read_header(both).taken == "2020-01-02T03:04:05"
    for damaged in (note[:-3], start.ljust(99, b"\0"), b"other" + note[5:]):
        assert read_header(photo(MakerNote=damaged)).taken is None


@pytest.mark.parametrize(
    "name", ["Cam_00_20240501180203", "2024-05-01 18.02.03", "20240502T000203Z", f"{MOMENT:.0f}"]
)
def test_a_time_that_is_only_in_the_name(tmp_path, name):
    (path := tmp_path / f"{name}.jpg").write_bytes(photo())
    assert job_for(path).taken_at == MOMENT
    assert seconds(clip(path.with_suffix(".avi"))) == [0, 1]
    os.utime(path, (MOMENT + 0.5,) * 2)
    assert job_for(path).taken_at == MOMENT + 0.5
    path.write_bytes(photo(DateTimeOriginal="2024:05:01 18:02:13"))
    assert job_for(path).taken_at == MOMENT + 10


@pytest.mark.parametrize("name", ["2024-05-01", "20241301180203", "IMG_0001", "05010001"])
def test_a_name_without_a_whole_time_leaves_the_files_date(tmp_path, name):
    (path := tmp_path / f"{name}.jpg").write_bytes(photo())
    assert job_for(path).taken_at == path.stat().st_mtime


def test_the_daemon_goes_by_the_name_too(tmp_path, edge_models):
    site = Stepped(tmp_path, edge_models[:1])
    (site.inbox / "IMG_20240501_180203.jpg").write_bytes(photo())
    with site.start():
        assert [(r.taken, r.taken_at) for r in site.wait_for_results(1)] == [(TAKEN, MOMENT)]


@pytest.mark.parametrize("ending", ["mp4", "mov", "mkv"])
def test_a_clips_own_time_is_the_cameras_clock_unless_it_proves_to_be_utc(tmp_path, ending):
    assert seconds(clip(tmp_path / f"a.{ending}", creation_time=f"{TAKEN}Z")) == [0, 1]
    in_utc = clip(tmp_path / f"IMG_0002.{ending}", creation_time="2024-05-02T00:02:03Z")
    assert seconds(in_utc)[0] == 6 * 3600
    os.utime(in_utc, (MOMENT + 30,) * 2)
    assert seconds(in_utc)[0] == 0
    os.utime(in_utc)
    (tmp_path / "IMG_0001.JPG").write_bytes(photo(DateTimeOriginal="2024:05:01 18:02:01"))
    assert seconds(in_utc)[0] == 0


@pytest.mark.parametrize("beside", ["IMG_0009.JPG", "IMG_0010.JPG", "IMG_0010.THM"])
def test_a_clip_without_a_time_has_that_of_its_photo(tmp_path, beside):
    path = clip(tmp_path / "IMG_0010.AVI")
    assert seconds(path)[0] == path.stat().st_mtime - MOMENT
    (still := tmp_path / beside).write_bytes(photo(DateTimeOriginal="2024:05:01 18:02:03"))
    assert seconds(path) == [0, 1]
    for file, later_s in ((still, 1), (path, 501)):  # on the card itself, mounted as if in UTC
        os.utime(file, (MOMENT - 6 * 3600 + later_s,) * 2)
    assert seconds(path)[0] == 500
