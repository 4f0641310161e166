"""How long a state has lasted. It is a pure function of states and times.

Lengths are measured on the steady clock, which never jumps. The wall clock only names the moments.
A short ``unknown`` between two spells of one state joins them, and counts as part of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from amr2_edge.records.event import UNKNOWN, Key
from amr2_edge.sensors.carry_over import Translation

SHORT_UNKNOWN_S = 300.0  # a camera restarts, or a van unloads in front of it
_LONGEST_BELIEVED_DOWNTIME_S = 3600.0


class Moment(NamedTuple):
    steady: float
    """Seconds since the machine booted."""
    wall: float
    """Unix seconds."""


class Proof(NamedTuple):
    """The image that confirmed a state."""

    source: str
    confidence: float | None = None
    result_id: str | None = None


class Raised(NamedTuple):
    """An alert that is on."""

    name: str
    state: str
    since: Moment
    limit: str = ""
    """The id of its limit, if it watches a number."""

    @property
    def condition(self) -> str:
        return self.limit or self.state


class Side(NamedTuple):
    """On which side of an alert's limit a number has been, and since when."""

    limit: str
    is_past: bool
    since: Moment


@dataclass(frozen=True)
class Lasting:
    """One view's state, and for how long it has had it. Having no state yet counts as unknown."""

    key: Key
    state: str
    since: Moment
    known: str | None
    """Its last state that was not unknown."""
    known_since: Moment
    """When that began, with any short unknown since then left out of account."""
    proof: Proof
    raised: tuple[Raised, ...] = ()
    sides: tuple[Side, ...] = ()

    @classmethod
    def beginning(cls, key: Key, state: str, now: Moment) -> Self:
        known = None if state == UNKNOWN else state
        return cls(key, state, now, known, now, Proof(key.source_name))

    def changed(self, state: str, now: Moment, proof: Proof) -> Self:
        after = replace(self, state=state, since=now, proof=proof)
        was_short = now.steady - self.since.steady <= SHORT_UNKNOWN_S
        if self.state == UNKNOWN and not was_short:
            after = replace(after, sides=())
        is_back = state == self.known and was_short
        if state == UNKNOWN or is_back:
            return after
        return replace(after, known=state, known_since=now)

    def start_of(self, state: str) -> Moment | None:
        """None unless the view has that state now."""
        if state != self.state:
            return None
        return self.since if state == UNKNOWN else self.known_since

    def with_sides(self, passed: Mapping[str, bool | None], now: Moment) -> Self:
        """``passed`` says for each limit whether the number is past it, or None if not known."""
        before, sides = {each.limit: each for each in self.sides}, []
        for limit, is_past in passed.items():
            side = before.get(limit)
            if is_past is not None and not (side and side.is_past == is_past):
                side = Side(limit, is_past, now)
            sides += [side] if side else []
        return self if tuple(sides) == self.sides else replace(self, sides=tuple(sides))

    def side_since(self, limit: str, is_past: bool) -> Moment | None:
        """None unless the number is known to be on that side now."""
        own = (each.since for each in self.sides if each[:2] == (limit, is_past))
        return None if self.state == UNKNOWN else next(own, None)

    def has_left(self, state: str) -> bool:
        """An unknown, however long, does not show that a state has ended."""
        return state != (self.state if state == UNKNOWN else self.known)

    def translated(self, translation: Translation, now: Moment) -> Self:
        """Under the classes' new names. A state that has ended leaves the view unknown."""
        state = UNKNOWN if self.state == UNKNOWN else translation(self.state)
        return replace(
            self,
            state=state or UNKNOWN,
            since=self.since if state else now,
            known=translation(self.known),
            raised=tuple(r._replace(state=translation(r.state) or r.state) for r in self.raised),
        )

    def moved(self, move: Callable[[Moment], Moment]) -> Self:
        return replace(
            self,
            since=move(self.since),
            known_since=move(self.known_since),
            raised=tuple(each._replace(since=move(each.since)) for each in self.raised),
            sides=tuple(each._replace(since=move(each.since)) for each in self.sides),
        )


def downtime_s(last: Moment, now: Moment, is_same_boot: bool) -> float:
    """How long the daemon was away, erring on the short side so that no alert comes early.

    After a reboot only the wall clock could tell, and it may be wrong by years. So it is believed
    up to an hour, and otherwise only the time since the boot counts.
    """
    if is_same_boot and now.steady >= last.steady:
        return now.steady - last.steady
    by_wall_s = now.wall - last.wall
    if by_wall_s <= _LONGEST_BELIEVED_DOWNTIME_S:
        return max(by_wall_s, 0.0)
    return min(by_wall_s, now.steady)
