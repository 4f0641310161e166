"""How much the daemon writes in a day, and how long it will be until the disk is full.

How much writing a card survives is not known here, since cards do not report it.
"""

import contextlib
import math
import shutil
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel

from amr2_edge.store.growth import DAY_S, Growth
from amr2_shared.errors import StoreError
from amr2_shared.text import counted

if TYPE_CHECKING:
    from amr2_edge.config import EdgeConfig

LEAST_BETWEEN_COMMITS_S = 4.5
"""For a live camera's results. Five periods of a second then share one, whatever their jitter."""
MAKE_ROOM = "keep results for fewer days, under Set-up or with retention_days, or free some room"
_SAMPLE_EVERY_S, _LEAST_MEASURED_S = 60.0, 10.0
_SOON_DAYS = 90
# For estimates, from scripts/benchmarks/wear.py.
_KEPT_FOR_A_RESULT, _KEPT_FOR_A_PERIOD = 230, 400
_WRITTEN_FOR_A_RESULT, _WRITTEN_FOR_A_COMMIT = 600, 25_000
_RESULTS_THAT_SHOW_THEIR_SIZE = 5000


class Written(BaseModel):
    bytes_a_day: int
    measured_s: float


class WriteMeter:
    """The kernel's count of what this process sends to any disk, over the last day at most."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._samples: deque[tuple[float, int]] = deque(maxlen=round(DAY_S / _SAMPLE_EVERY_S))

    def sample(self) -> None:
        """Call it in every period."""
        is_due = not self._samples or self._clock() - self._samples[-1][0] >= _SAMPLE_EVERY_S
        if is_due and (count := bytes_written()) is not None:
            self._samples.append((self._clock(), count))

    def read(self) -> Written | None:
        """For any thread. None while it is too early to say, or if the kernel does not count."""
        if not self._samples or (count := bytes_written()) is None:
            return None
        # The first minute has every region's first state and picture, so it is soon left out.
        since, before = self._samples[1 if len(self._samples) > 2 else 0]
        if (seconds := self._clock() - since) < _LEAST_MEASURED_S:
            return None
        return Written(bytes_a_day=round((count - before) * DAY_S / seconds), measured_s=seconds)


def bytes_written(process: int | str = "self") -> int | None:
    with contextlib.suppress(OSError, KeyError):
        lines = Path(f"/proc/{process}/io").read_text().splitlines()
        return int(dict(line.split(": ") for line in lines)["write_bytes"])
    return None


class Disk(BaseModel):
    free_bytes: int
    written_bytes_a_day: int | None = None
    measured_s: float | None = None
    """For how long the writing was measured. None: it is an estimate."""
    growth_bytes_a_day: int | None = None
    """Of the results, before retention deletes any. None: it is too early to say."""
    days_until_full: float | None = None
    """None if the results do not fill it, or if their growth is not known."""
    levels_off_at_bytes: int | None = None
    """The size at which retention holds the results, if the disk has room for that."""
    saves_frames: bool = False
    """A camera has ``save_to``, whose frames are not in the growth or in an estimate."""

    @property
    def fills_soon(self) -> bool:
        return self.days_until_full is not None and self.days_until_full < _SOON_DAYS

    def describe(self) -> str:
        if self.written_bytes_a_day is None:
            written = "how much is written a day is not known until images come"
        else:
            basis = f"measured over {_time(self.measured_s)}" if self.measured_s else "estimated"
            written = f"about {size_in_words(self.written_bytes_a_day)} written a day ({basis})"
        free, growth = size_in_words(self.free_bytes), size_in_words(self.growth_bytes_a_day or 0)
        if self.levels_off_at_bytes:
            size = size_in_words(self.levels_off_at_bytes)
            lasts = f"retention holds the results at about {size}, so the {free} free will last"
        elif self.days_until_full is not None:
            left = _time(self.days_until_full * DAY_S)
            lasts = f"results grow by {growth} a day, so the {free} free will last about {left}"
            lasts += "; set retention_days, or lower it" * self.fills_soon
        else:
            lasts = f"{free} free"
        return f"{written}; {lasts}" + "; frames in save_to take room as well" * self.saves_frames


def disk_of(config: "EdgeConfig", written: Written | None = None) -> Disk | None:
    """``written`` is what a running daemon has measured. None if the disk cannot be read."""
    folder = config.state_dir.absolute()
    try:
        free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
        with contextlib.closing(Growth(folder)) as store:
            size, rate = store.size(), store.results_a_day(time.time() if written else None)
    except (OSError, StoreError):
        return None
    saves_frames = any(getattr(source, "save_to", None) for source in config.sources)
    disk = Disk(free_bytes=free, saves_frames=saves_frames)
    if written:
        disk.written_bytes_a_day, disk.measured_s = written.bytes_a_day, written.measured_s
    if rate is None and not (rate := _results_of_cameras(config)):
        return disk
    periods = min(rate, DAY_S / config.period)
    if not written:
        commits = periods
        if all(source.is_live for source in config.sources):
            between_s = config.period * math.ceil(LEAST_BETWEEN_COMMITS_S / config.period)
            commits = min(rate, DAY_S / between_s)
        estimate = rate * _WRITTEN_FOR_A_RESULT + commits * _WRITTEN_FOR_A_COMMIT
        disk.written_bytes_a_day = round(estimate)
    growth = rate * _KEPT_FOR_A_RESULT + periods * _KEPT_FOR_A_PERIOD
    if size.results >= _RESULTS_THAT_SHOW_THEIR_SIZE:
        growth = rate * size.used_bytes / size.results
    disk.growth_bytes_a_day, room = round(growth), free + size.spare_bytes
    if config.retention_days and growth * config.retention_days < size.used_bytes + room:
        disk.levels_off_at_bytes = round(growth * config.retention_days)
    elif growth:
        disk.days_until_full = round(room / growth, 2)
    return disk


def _results_of_cameras(config: "EdgeConfig") -> float:
    """In a day, by the file's regions. What is skipped or comes as files cannot be foreseen."""
    return sum(
        max(1, len(source.regions)) * DAY_S / getattr(source, "interval", math.inf)
        for source in config.sources
        if source.is_live and not source.skip_unchanged
    )


def size_in_words(size_bytes: float) -> str:
    if size_bytes >= 1e9:
        return f"{size_bytes / 1e9:.1f} GB"
    return f"{size_bytes / 1e6:.0f} MB" if size_bytes >= 1e6 else f"{size_bytes / 1e3:.0f} KB"


def _time(seconds: float) -> str:
    units = {"year": 365 * DAY_S, "day": DAY_S, "hour": 3600, "minute": 60}
    unit = next((unit for unit, size in units.items() if seconds >= 2 * size), "second")
    return counted(round(seconds / units.get(unit, 1)), unit)
