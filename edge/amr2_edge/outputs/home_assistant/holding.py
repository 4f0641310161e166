"""Which events Home Assistant may be sent now, and which it must be sent again.

Home Assistant connects with a clean session, ignores retained events and acknowledges nothing. All
that it says is its will, ``offline``, and its birth, ``online``, and it retains neither. The birth
comes five seconds after its automations have started and its entities have subscribed.

- After its will, events are held until its birth.
- A new connection cannot tell whether it is there, and a birth can be missed or switched off. So
  events are never held for long. They are sent *on trial*, and kept.
- A birth shows that it was not there for the events on trial, so they are sent again. A will shows
  that it was there, and so does a long enough silence.

There is no I/O or clock here. Times are monotonic seconds.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from amr2_edge.records.identity import ViewId

MOST_KEPT = 5000
_READY_BEFORE_BIRTH_S = 5.0
# After a power cut, the will of its old connection can follow the birth of its new one.
_LATE_WILL_S = 100.0


class _Patience(NamedTuple):
    hold_s: float
    trial_s: float


_IF_AWAY = _Patience(600.0, 86400.0)
_IF_PERHAPS_BACK = _Patience(60.0, 3600.0)
_IF_NOTHING_IS_KNOWN = _Patience(0.0, 600.0)


@dataclass(eq=False)
class Held:
    view: ViewId
    record: dict[str, Any]
    """The event's public form."""
    picture: bytes = b""
    sent_at: float | None = None
    """Set while it is on trial."""

    @property
    def id(self) -> str:
        return str(self.record["id"])


class Holding:
    def __init__(
        self, is_away: bool = False, kept: Iterable[Held] = (), known: Iterable[str] = ()
    ) -> None:
        self.is_away = is_away
        """The last that was heard of it is its will."""
        self.kept = deque(kept, MOST_KEPT)
        self.known = deque(known, MOST_KEPT)
        """The ids of the latest events. The store gives some again after a crash or an outage."""
        self._hold_until = self._trial_until = self._late_will_until = -math.inf
        self._is_surely_away = False

    def add(self, event: Held) -> None:
        if event.id not in self.known:
            self.known.append(event.id)
            self.kept.append(event)

    def put_first(self, earlier: Iterable[Held]) -> None:
        """Those of a file that could not be read at the start."""
        new = [each for each in earlier if each.sent_at is None and each.id not in self.known]
        self.known = deque([*(each.id for each in new), *self.known], MOST_KEPT)
        self.kept = deque([*new, *self.kept], MOST_KEPT)

    def connected(self, now: float) -> None:
        if not self.is_away:
            self._end_trial()
        self._wait(_IF_PERHAPS_BACK if self.is_away else _IF_NOTHING_IS_KNOWN, now)

    def found_status(self, is_online: bool, now: float) -> None:
        """A retained status may be out of date, since the user may retain only one of the two."""
        if is_online:
            self._hold_until = now
        else:
            self.is_away = True
            self._wait(_IF_PERHAPS_BACK, now)

    def heard_will(self, now: float) -> None:
        if not self._is_surely_away:  # otherwise it has failed again before its birth
            self._end_trial()
        self.is_away = True
        self._wait(_IF_PERHAPS_BACK if now < self._late_will_until else _IF_AWAY, now)

    def heard_birth(self, now: float) -> None:
        for each in self.kept:
            if each.sent_at is not None and each.sent_at < now - _READY_BEFORE_BIRTH_S:
                each.sent_at = None
        self._end_trial()
        self._late_will_until = -math.inf if self.is_away else now + _LATE_WILL_S
        self._stop_waiting()

    def due(self, now: float) -> list[Held]:
        """Oldest first. Call :meth:`sent` for each that the broker has taken."""
        if now >= self._trial_until:
            self._end_trial()
            self._stop_waiting()
        return [each for each in self.kept if each.sent_at is None and now >= self._hold_until]

    def sent(self, event: Held, now: float) -> None:
        if now < self._trial_until:
            event.sent_at = now
        else:
            self.kept.remove(event)

    def _wait(self, patience: _Patience, now: float) -> None:
        self._hold_until, self._trial_until = now + patience.hold_s, now + patience.trial_s
        self._is_surely_away = patience is _IF_AWAY

    def _stop_waiting(self) -> None:
        self.is_away = self._is_surely_away = False
        self._hold_until = self._trial_until = -math.inf

    def _end_trial(self) -> None:
        self.kept = deque((each for each in self.kept if each.sent_at is None), MOST_KEPT)
