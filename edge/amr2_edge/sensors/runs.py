"""The daemon's record of when it was at work, on a machine whose wall clock jumps.

A run is written when it begins and when it ends, and in between only its heartbeat moves. A Pi's
clock is often put right soon after the start, and then the run so far moves with it. A later jump
begins a new run, because months of history must not move. So does a stall, or a machine's sleep.
"""

import secrets

from amr2_edge.sensors.durations import Moment
from amr2_edge.store import heartbeat
from amr2_edge.store.timeline import Run, Unsaved

_LEAST_JUMP_S = 5.0
_CLOCK_IS_PUT_RIGHT_WITHIN_S = 3600.0


def longest_pause_s(period_s: float) -> float:
    """A daemon that has shown no sign of life for longer was away."""
    return 2 * period_s + 30


class Runs:
    def __init__(
        self, unsaved: Unsaved, period_s: float, boot: str, now: Moment, last: Run | None
    ) -> None:
        """``last`` is the run of the daemon before this one."""
        self._unsaved, self._period_s, self._boot = unsaved, period_s, boot
        self._started, self._over = now, list[int]()
        if last and not last.is_over:
            self._close(last)
        self._begin(now)

    def advance(self, now: Moment) -> float:
        """Call it in every period. Returns the seconds by which this run's stamps have moved."""
        if not self._unsaved:
            self.tidy()
        passed_s = now.steady - self.run.steady_end
        jump_s = now.wall - self.run.end - passed_s
        has_jumped = abs(jump_s) >= _LEAST_JUMP_S
        is_early = now.steady - self._started.steady < _CLOCK_IS_PUT_RIGHT_WITHIN_S
        if passed_s > longest_pause_s(self._period_s) or (has_jumped and not is_early):
            self._close(self.run)
            self._begin(now)
            return 0.0
        self.run: Run = self.run.lasting(passed_s)
        heartbeat.beat(self.run.id, now.steady)
        if not has_jumped:
            return 0.0
        self.run = self.run._replace(start=self.run.start + jump_s, end=now.wall)
        self._unsaved.shift(self.run.id, jump_s)
        self.store()
        return jump_s

    def store(self) -> None:
        self._unsaved.runs[self.run.id] = self.run

    def end(self) -> None:
        self._close(self.run)

    def tidy(self) -> None:
        """Remove the heartbeats of runs that are over. Call it once their ends are stored."""
        while self._over:
            heartbeat.forget(self._over.pop())

    def _begin(self, now: Moment) -> None:
        self.began = now
        self.run = Run(secrets.randbits(63), now.wall, now.wall, now.steady, self._boot)
        self.store()
        heartbeat.beat(self.run.id, now.steady)

    def _close(self, run: Run) -> None:
        self._unsaved.runs[run.id] = run._replace(is_over=True)
        self._over.append(run.id)
