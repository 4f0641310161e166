"""A sign of life that costs the disk nothing: the date of an empty file in shared memory.

It outlasts a process that is killed, though not a power cut. Its date is a time on the steady
clock, and its name is the run's random id.
"""

import contextlib
import os
from pathlib import Path

from amr2_edge.store.timeline import Run

FOLDER = Path("/dev/shm")


def beat(run: int, steady: float) -> None:
    """Where there is no shared memory, only what is stored tells how far a run got."""
    with contextlib.suppress(OSError):
        descriptor = os.open(_path(run), os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        try:
            os.utime(descriptor, (steady, steady))
        finally:
            os.close(descriptor)


def last_beat(run: int) -> float | None:
    with contextlib.suppress(OSError):
        return _path(run).lstat().st_mtime
    return None


def as_far_as_known(run: Run) -> Run:
    steady = None if run.is_over else last_beat(run.id)
    return run if steady is None else run.lasting(max(0.0, steady - run.steady_end))


def forget(run: int) -> None:
    with contextlib.suppress(OSError):
        _path(run).unlink()


def _path(run: int) -> Path:
    return FOLDER / f"amr2-alive-{run:016x}"
