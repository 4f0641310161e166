"""The time that a file's name gives, for a photo that has none inside it."""

import contextlib
import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import PurePath

from amr2_shared.images import Header

_IN_A_NAME = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:\D{0,4}([01]\d|2[0-3])[-_.:h]?([0-5]\d)[-_.:m]?([0-5]\d)(Z(?![A-Za-z]))?|(?!\d))"
)
_SINCE_1970 = re.compile(r"(?<![0-9a-zA-Z])(1[4-9]\d{8})(?:\d{3})?(?![0-9a-zA-Z])")
SAME_MOMENT_S = 60.0
"""A camera has written a file within this time of beginning it."""


def moment_in_name(name: str, or_day: bool = False) -> datetime | None:
    """As in ``IMG_20240506_070809.jpg`` or ``1714979289.jpg``; ``or_day``, ``2024-05-06.jpg``."""
    stem = PurePath(name).stem
    if (found := _IN_A_NAME.search(stem)) and (found[4] or or_day):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        with contextlib.suppress(ValueError):
            return datetime(year, month, day, hour, minute, second, 0, UTC if found[7] else None)
    found = _SINCE_1970.search(stem)
    return datetime.fromtimestamp(int(found[1]), UTC) if found else None


def dated_by_name(header: Header, name: str, made_at: float) -> Header:
    """A file's date that agrees with its name is left to count, since it is the more exact."""
    named = None if header.taken else moment_in_name(name)
    if named is None or abs(named.timestamp() - made_at) <= SAME_MOMENT_S:
        return header
    return replace(header, taken=named.isoformat())
