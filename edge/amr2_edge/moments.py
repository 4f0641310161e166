"""Times as people write them in a filter, and as a clock on the wall shows them.

A zone of None is this machine's.
"""

import bisect
import contextlib
import math
import re
import time
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from amr2_shared.errors import UsageError

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_AGE = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?([smhd])")
_TO_THE_MINUTE = re.compile(r"[0-9-]{8,10}[Tt ][0-9]{2}(:?[0-9]{2})? ?([Z+-].*)?")
_TO_THE_SECOND = re.compile(r"[0-9-]{8,10}[Tt ][0-9]{2}(:?[0-9]{2}){2} ?([Z+-].*)?")


@dataclass(frozen=True)
class Window:
    """From ``since`` up to, but not including, ``until``; in seconds since 1970."""

    since: float = -math.inf
    until: float = math.inf

    def __contains__(self, moment: float) -> bool:
        return self.since <= moment < self.until


def read_window(
    since: str | None, until: str | None, prefix: str = "--", zone: tzinfo | None = None
) -> Window:
    """The end includes all of the day, minute or second that it names.

    An error calls the two ``prefix`` + since and ``prefix`` + until.
    """
    end = read_moment(until, f"{prefix}until", math.inf, zone)
    names_a_second = bool(until and _TO_THE_SECOND.fullmatch(until.strip()))
    return Window(read_moment(since, f"{prefix}since", -math.inf, zone), end + names_a_second)


def read_moment(text: str | None, option: str, default: float, zone: tzinfo | None = None) -> float:
    """Local time, unless the text has an offset. ``--until`` includes the day or minute it names.

    A time with seconds is exact, so the windows of a script that polls do not overlap.
    """
    if text is None:
        return default
    if ago := _AGE.fullmatch(text.strip()):
        return time.time() - float(ago[1]) * _UNITS_S[ago[2]]
    try:
        named = datetime.fromisoformat(text.strip())
        return moment_of(named + _length(text.strip()) if option.endswith("until") else named, zone)
    except (ValueError, OverflowError):
        raise UsageError(
            f"{option}: cannot read '{text}'; write 2026-05-01, 2026-05-01T18:00, or an age such "
            "as 2h"
        ) from None


def is_age(text: str | None) -> bool:
    return bool(text and _AGE.fullmatch(text.strip()))


def _length(text: str) -> timedelta:
    with contextlib.suppress(ValueError):
        date.fromisoformat(text)
        return timedelta(days=1)
    return timedelta(minutes=bool(_TO_THE_MINUTE.fullmatch(text)))


def moment_of(named: datetime, zone: tzinfo | None = None) -> float:
    """A later reading of a clock is always a later moment.

    A camera knows nothing of summer time, so it also names the hour that the zone skips. That hour
    is fitted into the second before the change.
    """
    if named.tzinfo:
        return named.timestamp()
    early, late = sorted(named.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if early == late or _reading(early, zone) == named:
        return early
    around = range(math.floor(early), math.ceil(late) + 1)
    change = around[bisect.bisect(around, named, key=lambda moment: _reading(moment, zone))]
    return change - (change - early) / (late - early + 1)


def _reading(moment: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(moment, zone).replace(tzinfo=None)


def read_zone(text: str | None) -> tzinfo | None:
    """A name such as Europe/Paris, or an offset. Of several with commas, the first known one."""
    if not text:
        return None
    for name in map(str.strip, text.split(",")):
        with contextlib.suppress(ValueError):
            return datetime.strptime(name, "%z").tzinfo or UTC
        with contextlib.suppress(ValueError, KeyError, OSError):
            return ZoneInfo(name)
    raise UsageError(f"zone: '{text}' is not known here; write Europe/Paris, or an offset: -05:00")
