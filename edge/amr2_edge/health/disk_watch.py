"""Warns before the disk is full, and gives up pictures before results have to stop."""

import logging
import math
from collections.abc import Callable

from amr2_edge.config import EdgeConfig
from amr2_edge.health.disk import MAKE_ROOM, WriteMeter, disk_of, size_in_words
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.setup.setup import Setup
from amr2_edge.store.reserve import Room
from amr2_edge.worker import Worker
from amr2_shared.logs import LastingFault
from amr2_shared.text import counted

log = logging.getLogger(__name__)
_LOOK_EVERY_S, _FORECAST_EVERY_S = 2.0, 600.0
_WARNS_DAYS_AHEAD = 14
_WARNS_BELOW, _GIVES_UP_BELOW = 3.0, 2.0  # times the disk's last room


class DiskWatch:
    """An observer. ``give_up`` deletes expendable pictures of so many bytes."""

    def __init__(
        self,
        config: EdgeConfig,
        worker: Worker,
        give_up: Callable[[int], object],
        clock: Callable[[], float],
    ) -> None:
        self.writes, self.warning = WriteMeter(clock), LastingFault(log, "disk")
        self._config, self._worker, self._give_up, self._clock = config, worker, give_up, clock
        self._looked_at = self._forecast_at = -math.inf
        self._days_left: float | None = None

    def take_up(self, setup: Setup) -> None:
        if setup.config is not self._config:  # its retention may be another
            self._config, self._forecast_at = setup.config, -math.inf

    def observe(self, period: FinishedPeriod) -> None:
        self.writes.sample()
        if self._clock() - self._looked_at >= _LOOK_EVERY_S:
            self._looked_at, room = self._clock(), Room.of(self._config.state_dir)
            is_due = self._clock() - self._forecast_at >= _FORECAST_EVERY_S
            if is_due or self.warning.cause or room.free < _WARNS_BELOW * room.last:
                self._worker.submit("disk", self._look, "look")

    def close(self) -> None:
        self._worker.forget("disk", "look")

    def _look(self) -> None:
        room = Room.of(self._config.state_dir)
        if (lacking := round(_GIVES_UP_BELOW * room.last) - room.free) > 0:
            self._give_up(lacking)
        if self._clock() - self._forecast_at >= _FORECAST_EVERY_S:
            self._forecast_at, disk = self._clock(), disk_of(self._config, self.writes.read())
            self._days_left = disk.days_until_full if disk else None
        if room.free < (low := _WARNS_BELOW * room.last):
            self.warning.report(f"less than {size_in_words(low)} of the disk is free; {MAKE_ROOM}")
        elif self._days_left is not None and self._days_left < _WARNS_DAYS_AHEAD:
            days = counted(math.floor(self._days_left) + 1, "day")
            self.warning.report(f"results will fill the disk within {days}; {MAKE_ROOM}")
        else:
            self.warning.clear("there is room again")
