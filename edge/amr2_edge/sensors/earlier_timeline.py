"""Steps for the time in which an earlier release ran. It stored events, but no runs.

A daemon with a live camera stores a period every so often, so a long gap between periods shows that
it was away. Nothing shows that for a folder, whose state therefore stands until its next event.
"""

import math
from collections.abc import Iterator

from amr2_edge.moments import Window
from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.step import Step
from amr2_edge.records.view import View
from amr2_edge.store.timeline import EarlierEvent, Timeline

RUN = -1
"""The one run that all such steps belong to."""


class EarlierTimeline:
    def __init__(self, timeline: Timeline, window: Window) -> None:
        self._timeline, self._window = timeline, window
        self.start, self.end = timeline.earlier_span()
        self._events: dict[tuple[str, str | None], list[EarlierEvent]] = {}
        self._gaps: dict[float, list[tuple[float, float]]] = {}
        self._is_asked_for = self.start <= self.end and window.since <= self.end
        for each in (
            timeline.earlier_events(window.since, window.until) if self._is_asked_for else ()
        ):
            self._events.setdefault((each.source_name, each.region), []).append(each)

    def steps(self, view: View, last_state: str | None, longest_gap_s: float | None) -> list[Step]:
        """``last_state`` serves if no event is left. ``longest_gap_s`` is None for a folder."""
        if not self._is_asked_for:
            return []
        names = {view.key, view.id}  # its id is the name that it had at first
        events = sorted((e for n in names for e in self._events.get(n, ())), key=lambda e: e.time)
        state = events[0].before if events else last_state
        marks: list[tuple[float, EarlierEvent | bool]] = [(each.time, each) for each in events]
        for gone, back in self._gaps_over(longest_gap_s) if longest_gap_s else ():
            marks += [(gone, True), (back, False)]
        steps, is_away = [Step(self.start, RUN, state, state)], False
        for time, mark in sorted(marks, key=lambda each: each[0]):
            is_change = False
            if isinstance(mark, bool):
                is_away = mark
            else:
                state, is_change, is_away = mark.label, mark.before is not None, False
            shown = UNKNOWN if is_away else state
            steps.append(Step(time, RUN, shown, shown, is_change))
        return steps

    def _gaps_over(self, seconds: float) -> list[tuple[float, float]]:
        if seconds not in self._gaps:
            self._gaps[seconds] = list(self._find_gaps(seconds))
        return self._gaps[seconds]

    def _find_gaps(self, seconds: float) -> Iterator[tuple[float, float]]:
        """It hops through the periods by that many seconds, and so reads few of them."""
        near, until = self._timeline.period_near, min(self._window.until, self.end)
        at = near(self._window.since, False) or near(-math.inf, True)
        while at is not None and at < until:
            following = near(at + seconds, False)
            if following == at and (following := near(at, True)) is not None:
                yield at, min(following, self.end)
            at = following
