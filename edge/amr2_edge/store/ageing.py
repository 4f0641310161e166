"""How old results really are, on a machine whose wall clock jumps.

Each commit notes the wall clock beside the monotonic one. Where they have drifted apart since the
last note, the wall clock has jumped, and that time does not count. After a reboot there is no
telling a jump from time switched off, so a long gap does not count either.
"""

import contextlib
import functools
import sqlite3
import time
from pathlib import Path

from pydantic import BaseModel

_LEAST_JUMP_S = 5.0
_LONGEST_BELIEVED_DOWNTIME_S = 3600.0


class _Clock(BaseModel):
    boot: str
    monotonic: float
    wall: float
    jumps: list[tuple[float, float]] = []
    """The wall time just after each, and its seconds; oldest first."""


def expired_before(database: sqlite3.Connection, retention_s: float) -> float:
    """The stamp below which results are past their retention. Call it within a transaction."""
    now = _Clock(boot=boot_id(), monotonic=time.monotonic(), wall=time.time())
    if row := database.execute("SELECT value FROM notes WHERE name = 'clock'").fetchone():
        last = _Clock.model_validate_json(row[0])
        now.jumps, jump_s, least_s = last.jumps, now.wall - last.wall, _LONGEST_BELIEVED_DOWNTIME_S
        if last.boot == now.boot and last.monotonic <= now.monotonic:
            jump_s, least_s = jump_s - (now.monotonic - last.monotonic), _LEAST_JUMP_S
        if abs(jump_s) > min(least_s, max(_LEAST_JUMP_S, retention_s / 10)):
            now.jumps.append((now.wall, jump_s))
    lowest = before = now.wall - retention_s
    for place in reversed(range(len(now.jumps))):
        after, jump_s = now.jumps[place]
        if after <= before:
            del now.jumps[: place + 1]
            break
        before -= jump_s
        lowest = min(lowest, before)  # results may have been stamped between two jumps that cancel
    database.execute("INSERT OR REPLACE INTO notes VALUES ('clock', ?)", (now.model_dump_json(),))
    return lowest


@functools.cache
def boot_id() -> str:
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
