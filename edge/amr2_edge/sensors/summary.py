"""Time in each state, changes and longest spells. It is a pure function of steps and runs.

Every second of the time asked for goes to exactly one state, and what nothing covers is unknown.
All the values of a reading count as one state, which has their least, mean and most.
"""

import bisect
import cmath
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Literal, NamedTuple

from amr2_edge.moments import Window
from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.findings import Quantity
from amr2_edge.records.step import Step

By = Literal["hour", "day"]
_STUMBLE_S = 30.0  # a camera that is back sooner has kept its states


class _Piece(NamedTuple):
    start: float
    end: float
    state: str
    continues: bool
    """It belongs to the same spell as the last piece with its state."""
    reading: tuple[float, Quantity] | None = None


@dataclass
class Values:
    """Those that a reading has had."""

    scale: Quantity
    least: float = math.inf
    most: float = -math.inf
    _total: complex = 0
    _seconds: float = 0.0

    def add(self, value: float, seconds: float) -> None:
        turn = self.scale.wraps_at
        self.least, self.most = min(self.least, value), max(self.most, value)
        self._total += seconds * (cmath.rect(1, math.tau * value / turn) if turn else value)
        self._seconds += seconds

    def figures(self) -> dict[str, float | None]:
        """They are None if no value has lasted for any time."""
        if not self._seconds:
            return dict.fromkeys(("least", "mean", "most"))
        return {"least": self.least, "mean": round(self._mean, 6), "most": self.most}

    @property
    def _mean(self) -> float:
        """Over time. On a scale that goes round at 10, that of 9.9 and 0.1 is 0."""
        if turn := self.scale.wraps_at:
            return round(cmath.phase(self._total) / math.tau % 1, 6) % 1 * turn
        return self._total.real / self._seconds


@dataclass
class Tally:
    """Of one state."""

    seconds: float = 0.0
    changes: int = 0
    """How often another state changed to it."""
    longest_s: float = 0.0
    values: Values | None = None


def edges_of(window: Window, by: By | None) -> list[float]:
    """The window's ends, and between them each moment at which a local hour or day begins."""
    edges = [window.since]
    while by and (following := _next_start(edges[-1], by)) < window.until:
        edges.append(following)
    return [*edges, window.until]


def _next_start(moment: float, by: By) -> float:
    """Zones differ from UTC by whole quarters of an hour, and change at such moments."""
    if by == "day":
        tomorrow = datetime.fromtimestamp(moment).date() + timedelta(days=1)
        return datetime.combine(tomorrow, time()).timestamp()
    quarters = ((moment // 900 + count) * 900 for count in range(1, 9))
    full_hours = (each for each in quarters if datetime.fromtimestamp(each).minute == 0)
    return next(full_hours, moment + 3600)


def summarise(
    steps: Sequence[Step], ends: Mapping[int, float], edges: Sequence[float]
) -> list[dict[str, Tally]]:
    """One view's tallies by state, from each edge to the next. ``ends`` are those of the runs.

    ``steps`` are in the order in which they happened. A spell is cut at the edges.
    """
    parts: list[dict[str, Tally]] = [{} for _ in edges[1:]]
    place, spells = 0, dict[str, float]()
    pieces = _without_gaps(_pieces(steps, ends), edges[0], edges[-1])
    for start, end, state, continues, reading in pieces:
        if not continues:
            spells[state] = 0.0
        while start < end:
            if start >= edges[place + 1]:
                place, spells = place + 1, {}
            seconds = min(end, edges[place + 1]) - start
            spells[state] = spell_s = spells.get(state, 0.0) + seconds
            tally = parts[place].setdefault(state, Tally())
            tally.seconds += seconds
            tally.longest_s = max(tally.longest_s, spell_s)
            if reading:
                tally.values = tally.values or Values(reading[1])
                tally.values.add(reading[0], seconds)
            start = min(end, edges[place + 1])
    for step in steps:
        if step.is_change and step.state and edges[0] <= step.time < edges[-1]:
            part = parts[bisect.bisect(edges, step.time) - 1]
            tally = part.setdefault(_state_of(step), Tally())
            tally.changes += 1
            if (scale := step.scale) and not tally.values:
                tally.values = Values(scale)
    return parts


def _state_of(step: Step) -> str:
    return str(step.class_id if step.scale else step.state)


def _pieces(steps: Sequence[Step], ends: Mapping[int, float]) -> Iterator[_Piece]:
    """Those of known states."""
    for run, group in itertools.groupby(steps, key=lambda step: step.run):
        if run not in ends:
            continue
        own, last = list(group), None
        for step, end in zip(own, [*(each.time for each in own[1:]), ends[run]], strict=True):
            scale, state = step.scale, _state_of(step)
            last = None if step.is_change and not scale else last
            if step.state and step.state != UNKNOWN:
                continues = bool(last and last.state == state)
                continues &= bool(last and step.time - last.end <= _STUMBLE_S)
                reading = (float(step.state), scale) if scale else None
                yield (last := _Piece(step.time, end, state, continues, reading))


def _without_gaps(pieces: Iterable[_Piece], since: float, until: float) -> Iterator[_Piece]:
    """A wrong clock can make runs overlap, and then the one that began first counts."""
    reached = since
    for piece in sorted(pieces, key=lambda piece: piece.start):
        start, end = max(piece.start, reached), min(piece.end, until)
        if start > reached and start < end:
            yield _Piece(reached, start, UNKNOWN, False)
        yield piece._replace(start=start, end=end)
        reached = end if start < end else reached
    yield _Piece(reached, until, UNKNOWN, False)
