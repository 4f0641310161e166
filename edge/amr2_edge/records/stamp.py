"""A moment as results and events give it."""

from datetime import UTC, datetime

BELIEVED_YEARS = ("1900", "2200")
"""An EXIF time outside these is nonsense."""


def iso_time(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
