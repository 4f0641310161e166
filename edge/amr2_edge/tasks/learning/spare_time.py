"""When a server may be asked for learning: one request at a time, and never in the schedule's way.

A request normally starts after a batch, and only if it will end before the next. One that is too
long for that may run on into the next periods, if the schedule has had no use for that server
lately. While a request runs, the schedule plans without its server, so no job waits behind it.

There is one exception. A schedule that fills the server gives answers for nothing, but no refit can
use them until the server has seen the examples. So each of those may *borrow* the server after a
few periods without room, if the edge could easily have labelled those periods alone.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from amr2_edge.lanes.advice import TYPICAL
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.lanes.timing import Size, least_margin_s
from amr2_edge.records.report import Report
from amr2_shared.errors import BusyError
from amr2_shared.features import Features
from amr2_shared.wire import ModelInfo

LIMIT_S = 30.0
_CAUTION = 1.1
_QUIET_PERIODS = 3
_LIGHT_WORK = 0.3  # of a period; such a batch is on time even with half of the cores
_MOST_THAT_FITS = 0.8  # of a period
PATIENCE_IN_PERIODS = 4
_LOOK_AGAIN_S = 0.2


class Withdrawn(Exception):
    """The request is no longer wanted."""


class NoRoom(Exception):
    """Several periods in a row have had no room for the request."""


@dataclass
class _Use:
    """What the schedule has done with one server."""

    quiet_periods: int = 0
    """In a row, in which it could have used the server, and did not."""
    was_held: bool = False
    """A request ran into the last batch."""
    may_be_missed: bool = False
    """That batch had jobs, so the next must show whether the schedule wants the server."""


class _Request(NamedTuple):
    lane: RemoteLane
    seconds: float
    ends_at: float
    """As expected."""


@dataclass(eq=False)
class _Waiting:
    lane: RemoteLane
    model: ModelInfo
    periods: int = 0
    """In a row, that had no room for it."""


class SpareTime:
    def __init__(self, period_s: float, clock: Callable[[], float]) -> None:
        self._period_s, self._clock = period_s, clock
        self._changed = threading.Condition()
        self._until = -math.inf
        self._uses: dict[str, _Use] = defaultdict(_Use)
        self._light_periods = self._easy_periods = 0
        self._waiting: list[_Waiting] = []
        self._under_way: _Request | None = None

    # On the loop's thread

    def end(self) -> None:
        """A batch is about to begin."""
        with self._changed:
            self._until = -math.inf
            for each in self._waiting:
                each.periods += 1
            if self._under_way:
                (lane, seconds, ends_at), now = self._under_way, self._clock()
                self._uses[lane.name].was_held = True
                if not lane.health.is_down:
                    free_at = ends_at if ends_at > now else now + seconds
                    lane.health.ready_at = max(lane.health.ready_at, free_at)

    def begin(
        self, closed_at: float, report: Report, lanes: Iterable[RemoteLane], alone_s: float
    ) -> None:
        """A batch has ended with no backlog. The edge alone could have done it in ``alone_s``."""
        with self._changed:
            self._until = closed_at + self._period_s - least_margin_s(self._period_s)
            is_light = report.makespan_s < _LIGHT_WORK * self._period_s
            self._light_periods = (self._light_periods + 1) * is_light
            self._easy_periods = (self._easy_periods + 1) * (alone_s < _LIGHT_WORK * self._period_s)
            devices = {span.device for span in report.spans}
            for lane in lanes:
                use = self._uses[lane.name]
                use.may_be_missed, use.was_held = use.was_held and bool(report.finished), False
                use.quiet_periods = (use.quiet_periods + 1) * (lane.name not in devices)
            for each in self._waiting:
                each.periods *= not self._fits(each.lane, each.model)
            self._changed.notify_all()

    # On a learner's thread

    def features(
        self,
        lane: RemoteLane,
        model: ModelInfo,
        file: bytes,
        is_wanted: Callable[[], bool],
        may_borrow: bool = False,
    ) -> Features:
        """Waits for spare time. Raises Withdrawn, NoRoom, ImageError or ServerError."""
        while True:
            with self._changed:
                self._waiting.append(waiting := _Waiting(lane, model))
                try:
                    while is_wanted() and not self.has_room_for(lane, model, may_borrow):
                        if waiting.periods > PATIENCE_IN_PERIODS:
                            raise NoRoom
                        self._changed.wait(_LOOK_AGAIN_S)
                finally:
                    self._waiting.remove(waiting)
                if not is_wanted():
                    raise Withdrawn
                seconds = min(_seconds_for(lane, model), LIMIT_S)
                self._under_way = _Request(lane, seconds, self._clock() + seconds)
            started = time.perf_counter()
            try:
                features = lane.client.features(file, model, LIMIT_S)
            except BusyError as error:  # another edge has work for it, which goes first
                rest_s = min(max(error.retry_after_s, self._period_s), LIMIT_S)
            else:
                if slow := lane.slow.get(model.name):
                    slow.answered(time.perf_counter() - started, time.monotonic())
                return features
            finally:
                with self._changed:
                    self._under_way = None
                    self._changed.notify_all()
            time.sleep(rest_s)

    def has_room_for(self, lane: RemoteLane, model: ModelInfo, may_borrow: bool = False) -> bool:
        with self._changed:
            now = self._clock()
            if self._under_way or lane.is_being_timed or lane.health.ready_at > now:
                return False
            is_easy = now < self._until and self._easy_periods >= _QUIET_PERIODS
            can_borrow = may_borrow and is_easy and _seconds_for(lane, model) < math.inf
            return can_borrow or self._fits(lane, model)

    def _fits(self, lane: RemoteLane, model: ModelInfo) -> bool:
        now, seconds, use = self._clock(), _seconds_for(lane, model), self._uses[lane.name]
        if now >= self._until or seconds == math.inf:
            return False
        if now + seconds <= self._until:
            return True
        is_unused = use.quiet_periods >= _QUIET_PERIODS and not use.may_be_missed
        spares_the_edge = self._light_periods >= _QUIET_PERIODS or not lane.shares_cores
        return seconds > _MOST_THAT_FITS * self._period_s and is_unused and spares_the_edge


def _seconds_for(lane: RemoteLane, model: ModelInfo) -> float:
    """Infinite for a slow model that has not been timed yet."""
    if slow := lane.slow.get(model.name):
        return _CAUTION * slow.seconds
    return _CAUTION * float(lane.timing.estimate(model.name, Size.of(TYPICAL)))
