"""When a photo was taken, and the windows of time that people type."""

import itertools
import os
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from amr2_edge.moments import moment_of, read_moment, read_window, read_zone
from amr2_edge.records.job import Job
from amr2_edge.sources.files import job_for
from amr2_shared.errors import UsageError
from tests.support.dated import dated_photo, local_zone

PARIS = ZoneInfo("Europe/Paris")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("2026-05-01", 86_400),
        ("20260501", 86_400),
        ("2026-03-29", 23 * 3600),
        ("2026-10-25", 25 * 3600),
        ("2026-05-01T18:00", 60),
        (" 2026-05-01 18:00 ", 60),
        ("2026-05-01T18:00-05:00", 60),
        ("2026-05-01T1800Z", 60),
        ("2026-05-01 18:00:02", 1),
        ("2026-05-01T18:00:02.113+00:00", 0),
    ],
)
def test_an_end_includes_the_day_minute_or_second_that_it_names(text, seconds):
    window = read_window(text, text, zone=PARIS)
    assert window.until - window.since == seconds


def test_the_windows_of_a_script_that_polls_do_not_overlap():
    text = "2026-05-01T18:00:02Z"
    assert read_moment(text, "--until", 0) == read_moment(text, "--since", 0)


@pytest.mark.parametrize("zone", [PARIS, None])
@pytest.mark.parametrize("day", [datetime(2026, 3, 29), datetime(2026, 10, 25)])
def test_a_cameras_clock_keeps_its_order_when_summer_time_begins_or_ends(day, zone):
    with local_zone("Europe/Paris"):
        moments = [moment_of(day + timedelta(seconds=s), zone) for s in range(7190, 10_810)]
    assert all(earlier < later for earlier, later in itertools.pairwise(moments))


def test_a_zone_is_a_name_or_an_offset():
    assert read_zone("Europe/Paris,+01:00") == PARIS
    assert read_zone("Mars/Tharsis,-03:30").utcoffset(None) == -timedelta(hours=3.5)
    with pytest.raises(UsageError, match="write Europe/Paris"):
        read_zone("Europe")


@pytest.mark.parametrize(
    ("exif", "offset", "expected"),
    [
        ("2019:05:01 18:00:02", None, "2019-05-01T16:00:02"),
        ("2019:05:01 18:00:02", "-05:00", "2019-05-01T23:00:02"),
        (None, None, "2001-09-09T01:46:40"),
        ("0000:00:00 00:00:00", None, "2001-09-09T01:46:40"),
        ("0001:01:01 00:00:00", None, "2001-09-09T01:46:40"),
        ("9999:12:31 23:59:59", None, "2001-09-09T01:46:40"),
    ],
)
def test_a_photo_is_dated_by_its_exif_or_else_by_its_file(tmp_path, exif, offset, expected):
    (path := tmp_path / "a.jpg").write_bytes(dated_photo(exif, offset))
    os.utime(path, (1e9, 1e9))
    with local_zone("Europe/Paris"):
        taken_at = job_for(path).taken_at
    assert taken_at == datetime.fromisoformat(expected).replace(tzinfo=UTC).timestamp()


def test_a_live_frame_is_not_dated_by_its_cameras_clock():
    given = Job.of("door", dated_photo("1970:01:02 00:00:00", "+00:00"))
    assert given.taken_at == 86_400
    assert replace(given, seen_at=5.0).taken_at is None


def test_a_videos_frames_follow_the_files_date():
    assert replace(Job.of("a.mp4", dated_photo()), made_at=1e9, offset_s=2.5).taken_at == 1e9 + 2.5
