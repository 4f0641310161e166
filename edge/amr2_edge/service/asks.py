"""Answers on demand. Whoever asks gets the picture and waits; the loop labels it when it can.

The loop takes an ask while it waits for the next period, or in the middle of a batch whose other
images can still be labelled in time afterwards. So an ask never makes a period late. One for which
there is no such time before its deadline is turned away.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.clock import Clock
from amr2_edge.lanes.advice import rated
from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.timing import DECODED, Size
from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.records.stamp import iso_time
from amr2_edge.setup.setup import Setup
from amr2_edge.sources.base import Source
from amr2_edge.vision.watching import Watching
from amr2_shared import systemd
from amr2_shared.errors import BusyError, OutdatedError, UsageError

DEADLINE_S, LEAST_DEADLINE_S, MOST_DEADLINE_S = 5.0, 0.1, 60.0
MOST_AT_ONCE = 4
SHARE_USED = 0.8
"""Of the time that there is, since estimates err."""
_FOR_THE_COMMIT_S = 0.02


class TooManyAsksError(BusyError):
    http_status = 429


class Ask(NamedTuple):
    job: Job
    until: float
    """On the monotonic clock."""
    needs_s: float
    """On the edge's quickest model."""
    reply: Future[list[Result]]


class Asks:
    """``wake`` ends the loop's wait for the next period."""

    def __init__(
        self, sources: Mapping[str, Source], edge: Lane, clock: Clock, wake: Callable[[], None]
    ) -> None:
        self._sources, self._edge, self._clock, self._wake = sources, edge, clock, wake
        self._places = threading.Semaphore(MOST_AT_ONCE)
        self._waiting: list[Ask] = []
        self.lacks_a_source = False
        """One was asked that does not run yet. The loop starts it, and resets this."""

    # On the thread that asks

    def ask(
        self, setup: Setup, source: Watching, image: bytes | None, deadline_s: float = DEADLINE_S
    ) -> list[Result]:
        """A result for each of the source's regions. Without an ``image``, it takes one now."""
        if not LEAST_DEADLINE_S <= deadline_s <= MOST_DEADLINE_S:
            raise UsageError(
                f"the deadline must be from {LEAST_DEADLINE_S} to {MOST_DEADLINE_S:g} seconds"
            )
        if source.waits_because:
            raise BusyError(f"source {source.source_name}: {source.waits_because}", 5.0)
        until, give_up_at = self._clock.now() + deadline_s, time.monotonic() + deadline_s
        with self._place_for(source):
            frame = self._given(source, image) if image else self._taken(source, deadline_s)
            ask = Ask(Job.for_frame(frame), until, self._needs_s(setup, source, frame), Future())
            self._waiting.append(ask)
            try:
                self._wake()
                return ask.reply.result(max(0.0, give_up_at - time.monotonic()))
            except TimeoutError:
                if not ask.reply.cancel():  # it is being labelled
                    return ask.reply.result()
                raise BusyError(
                    f"there was no time for it within {deadline_s:g} s without making a period "
                    "late; allow a longer deadline, raise period, or label fewer images",
                    1.0,
                ) from None
            finally:
                self._waiting.remove(ask)

    def fresh_frame(self, source: Watching) -> Frame:
        """A picture of this moment, which is not labelled."""
        with self._place_for(source):
            return self._taken(source, DEADLINE_S)

    @contextlib.contextmanager
    def _place_for(self, source: Watching) -> Iterator[None]:
        if source.is_paused:
            raise OutdatedError(f"source {source.source_name} is paused; resume it first")
        if not self._places.acquire(blocking=False):
            raise TooManyAsksError(
                f"{MOST_AT_ONCE} asks are under way already; try again in a moment", 1.0
            )
        try:
            yield
        finally:
            self._places.release()

    def _taken(self, source: Watching, patience_s: float) -> Frame:
        if (running := self._sources.get(source.source_name)) is None:
            self.lacks_a_source = True
            self._wake()
            raise BusyError(f"source {source.source_name} is starting; try again", 1.0)
        return running.fresh_frame(patience_s)

    def _given(self, source: Watching, image: bytes) -> Frame:
        name, wall = source.source_name, self._clock.wall()
        frame = Frame.of(f"{name}/asked/{iso_time(wall)}", image)
        frame.picture(64)  # a broken image is refused, and not stored as a failed result
        made_at = 0.0 if source.is_live else wall
        return replace(frame, source_name=name, seen_at=time.monotonic(), made_at=made_at)

    def _needs_s(self, setup: Setup, source: Watching, frame: Frame) -> float:
        edge, seconds = self._edge, 0.0
        for place, view in enumerate(source.views):
            size = DECODED if place else Size.of(frame.header)  # the frame is decoded once
            models = rated(edge, setup.heads[view.task]) or edge.models
            quickest_s = min(float(edge.timing.estimate(model.name, size)) for model in models)
            seconds += quickest_s / (edge.slots if place else 1)
        return seconds + _FOR_THE_COMMIT_S

    # On the loop's thread, or on one of its batch

    def least_need_s(self) -> float | None:
        """None if nobody waits."""
        return min((ask.needs_s for ask in self._unanswered()), default=None)

    def answer(self, label: Callable[[Job, float], list[Result]], until: float) -> None:
        """A few at a time, so that a stream of asks keeps no pause or stop waiting."""
        for _ in range(MOST_AT_ONCE):
            waiting, now = self._unanswered(), self._clock.now()
            if (ask := self.next_within(until - now)) is None:
                return
            systemd.notify("WATCHDOG=1")
            # Better models must not take the time of those that wait behind it.
            own_s = (min(until, *(each.until for each in (ask, *waiting))) - now) / max(
                len(waiting), 1
            )
            try:
                ask.reply.set_result(label(ask.job, max(ask.needs_s, SHARE_USED * own_s)))
            except BaseException as error:
                ask.reply.set_exception(error)
                if not isinstance(error, BusyError):
                    raise

    def turn_all_away(self) -> None:
        while ask := self.next_within(math.inf):
            ask.reply.set_exception(BusyError("amr2 is stopping; ask again once it is back", 5.0))

    def next_within(self, seconds: float) -> Ask | None:
        """The oldest that fits. It can no longer be withdrawn."""
        fitting = (ask for ask in self._unanswered() if ask.needs_s <= seconds)
        return next((ask for ask in fitting if ask.reply.set_running_or_notify_cancel()), None)

    def _unanswered(self) -> list[Ask]:
        return [e for e in list(self._waiting) if not (e.reply.running() or e.reply.done())]
