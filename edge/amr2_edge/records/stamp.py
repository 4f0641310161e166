"""A moment as results and events give it."""

from datetime import UTC, datetime


def iso_time(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
