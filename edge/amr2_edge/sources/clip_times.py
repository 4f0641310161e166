"""When a video began, on the same clock as the photos beside it.

Its file's date is the last resort, because copying a card gives all of its files the date of today.
"""

import contextlib
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path

from amr2_edge.sources.files import date_of, job_for
from amr2_edge.sources.times import SAME_MOMENT_S, moment_in_name

_WITH_ITS_ZONE = "com.apple.quicktime.creationdate"
_TAGS = ("creation_time", "date")
_WITH_A_TIME = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d")  # an unset clock gives 1970
_PHOTO_ENDINGS = (".JPG", ".jpg", ".JPEG", ".jpeg", ".THM", ".thm")
_ZONES_APART_S, _FARTHEST_ZONE_S = 900, 26 * 3600
_LONGEST_CLIP_S = 600.0


def time_of_clip(path: Path, tags: Mapping[str, str]) -> str | None:
    """In ISO 8601, as a photo's header has it. None if only the file's date is known."""
    if own := moment_in_name(path.name) or _read(tags.get(_WITH_ITS_ZONE)):
        return own.isoformat()
    beside = _by_the_photo_beside(path)
    tagged = next(filter(None, (_read(tags.get(name)) for name in _TAGS)), None)
    if tagged is None:
        return beside.isoformat() if beside else None
    # The tag claims to be in UTC, but most trail cameras write their local time into it.
    about = beside.timestamp() if beside else date_of(path)
    reading, claimed = tagged.replace(tzinfo=None), tagged.replace(tzinfo=tagged.tzinfo or UTC)
    off_as_reading_s, off_as_claimed_s = (abs(t.timestamp() - about) for t in (reading, claimed))
    if off_as_claimed_s < min(off_as_reading_s, _LONGEST_CLIP_S):
        reading = claimed.astimezone().replace(tzinfo=None)
    return reading.isoformat()


def _read(tag: str | None) -> datetime | None:
    with contextlib.suppress(ValueError):
        if tag and _WITH_A_TIME.match(tag):
            return datetime.fromisoformat(tag.strip()).replace(microsecond=0)
    return None


def _by_the_photo_beside(clip: Path) -> datetime | None:
    """A camera that takes both starts its video right after the photo.

    If the photo's file still has its date, give or take a time zone, then so has the video's, and
    the two dates say how much later the video was.
    """
    for photo in map(job_for, filter(Path.is_file, _photos_beside(clip))):
        if photo.header.taken:
            taken = datetime.fromisoformat(photo.header.taken)
            off_s = abs((photo.taken_at or 0.0) - photo.made_at)
            is_whole_zones = (off_s + SAME_MOMENT_S) % _ZONES_APART_S <= 2 * SAME_MOMENT_S
            later_s = round(date_of(clip) - photo.made_at)
            with contextlib.suppress(OverflowError):
                return taken + timedelta(
                    seconds=later_s * (is_whole_zones and off_s < _FARTHEST_ZONE_S)
                )
    return None


def _photos_beside(clip: Path) -> Iterator[Path]:
    """For ``IMG_0008.AVI`` these are ``IMG_0008.JPG``, its thumbnail, and then ``IMG_0007.JPG``."""
    stems = [clip.stem]
    if numbered := re.fullmatch(r"(.*?)([0-9]{1,9})", clip.stem):
        stems.append(f"{numbered[1]}{int(numbered[2]) - 1:0{len(numbered[2])}}")
    return (clip.with_name(stem + ending) for stem in stems for ending in _PHOTO_ENDINGS)
