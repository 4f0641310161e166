"""Time in each state, changes and longest spells. It is a pure function of steps and runs.

Every second of the time asked for goes to exactly one state, and what nothing covers is unknown.
"""

import bisect
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Literal, NamedTuple

from amr2_edge.moments import Window
from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.step import Step

By = Literal["hour", "day"]
_STUMBLE_S = 30.0  # a camera that is back sooner has kept its states


class _Piece(NamedTuple):
    start: float
    end: float
    state: str
    continues: bool
    """It belongs to the same spell as the last piece with its state."""


@dataclass
class Tally:
    """Of one state."""

    seconds: float = 0.0
    changes: int = 0
    """How often another state changed to it."""
    longest_s: float = 0.0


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
    for start, end, state, continues in _without_gaps(_pieces(steps, ends), edges[0], edges[-1]):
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
            start = min(end, edges[place + 1])
    for step in steps:
        if step.is_change and step.state and edges[0] <= step.time < edges[-1]:
            part = parts[bisect.bisect(edges, step.time) - 1]
            part.setdefault(step.state, Tally()).changes += 1
    return parts


def _pieces(steps: Sequence[Step], ends: Mapping[int, float]) -> Iterator[_Piece]:
    """Those of known states."""
    for run, group in itertools.groupby(steps, key=lambda step: step.run):
        if run not in ends:
            continue
        own, last = list(group), None
        for step, end in zip(own, [*(each.time for each in own[1:]), ends[run]], strict=True):
            last = None if step.is_change else last
            if step.state and step.state != UNKNOWN:
                continues = bool(last and last.state == step.state)
                continues &= bool(last and step.time - last.end <= _STUMBLE_S)
                yield (last := _Piece(step.time, end, step.state, continues))


def _without_gaps(pieces: Iterable[_Piece], since: float, until: float) -> Iterator[_Piece]:
    """A wrong clock can make runs overlap, and then the one that began first counts."""
    reached = since
    for start, end, state, continues in sorted(pieces, key=lambda piece: piece.start):
        start, end = max(start, reached), min(end, until)
        if start > reached and start < end:
            yield _Piece(reached, start, UNKNOWN, False)
        yield _Piece(start, end, state, continues)
        reached = end if start < end else reached
    yield _Piece(reached, until, UNKNOWN, False)
