"""Times as people write them in a filter."""

import re
import time
from datetime import datetime, timedelta

from amr2_shared.errors import UsageError

_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def read_moment(text: str | None, option: str, default: float) -> float:
    """Local time, unless the text has an offset. ``--until`` a date includes that day."""
    if text is None:
        return default
    if ago := re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([smhd])", text.strip()):
        return time.time() - float(ago[1]) * _UNITS_S[ago[2]]
    try:
        whole_day = option.endswith("until") and re.fullmatch(r"[0-9-]{8,10}", text.strip())
        return (datetime.fromisoformat(text.strip()) + timedelta(days=bool(whole_day))).timestamp()
    except (ValueError, OverflowError):
        raise UsageError(
            f"{option}: cannot read '{text}'; write 2026-05-01T18:00, or an age such as 2h"
        ) from None
