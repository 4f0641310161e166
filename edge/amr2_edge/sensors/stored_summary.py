"""What ``amr2 summary`` prints, from the store, whether or not the daemon is running."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from amr2_edge.config import EdgeConfig
from amr2_edge.moments import Window
from amr2_edge.records.event import UNKNOWN, State
from amr2_edge.records.step import Step
from amr2_edge.records.view import View
from amr2_edge.sensors import earlier_timeline
from amr2_edge.sensors.runs import longest_pause_s
from amr2_edge.sensors.stored_states import stored_basis
from amr2_edge.sensors.summary import By, Tally, edges_of, summarise
from amr2_edge.sources.base import SourceTable
from amr2_edge.store import heartbeat
from amr2_edge.store.lock import is_in_use
from amr2_edge.store.reader import Reader
from amr2_edge.store.timeline import Run, Timeline
from amr2_shared.errors import UsageError
from amr2_shared.text import well_formed

COLUMNS = tuple("source_name region start end state seconds share changes longest_s".split())
READING_COLUMNS = ("least", "mean", "most", "unit")
READING = "reading"
_MOST_PARTS = 100_000


class Past:
    """What the store knows of the time until ``now``."""

    def __init__(self, config: EdgeConfig, timeline: Timeline, window: Window, now: float) -> None:
        self._config, self._timeline = config, timeline
        self._runs = _runs(timeline, config, now)
        self._earlier = earlier = earlier_timeline.EarlierTimeline(timeline, window)
        starts = [run.start for run in self._runs]
        self.start = min(starts + [earlier.start] * (earlier.start <= earlier.end), default=None)
        """None if nothing was ever stored."""
        self._ends = {run.id: run.end for run in self._runs} | {earlier_timeline.RUN: earlier.end}
        self._tables = {table.title: table for table in config.sources}
        with contextlib.closing(Reader(config.state_dir)) as reader:
            self.basis, self._states = stored_basis(reader), reader.states()

    def tallies(self, view: View, edges: Sequence[float]) -> list[dict[str, Tally]]:
        """From each edge to the next, by the names that the states have now."""
        stored = self._states.get(view.id, State()).label
        last = self._timeline.first_state(view.id) if self._runs else stored
        gap_s = _longest_gap_s(self._tables[view.key.source_name], self._config)
        steps = self._earlier.steps(view, last, gap_s)
        steps += self._timeline.steps(view.id, edges[0], edges[-1])
        return summarise(_renamed(steps, self.basis.states_of(view.id)), self._ends, edges)


def summary(
    config: EdgeConfig, views: Sequence[View], window: Window, by: By | None, now: float
) -> Iterator[dict[str, Any]]:
    """A record for each view, part of the window and state. Nothing if nothing was ever stored.

    A window without a start begins with the oldest thing that is kept, and none goes past ``now``.
    """
    with contextlib.closing(Timeline(config.state_dir)) as timeline:
        if (past := Past(config, timeline, window, now)).start is None:
            return
        kept_from = max(past.start, now - (config.retention_s or math.inf))
        since = kept_from if window.since == -math.inf else max(window.since, 0.0)
        window = Window(since, min(window.until, now))
        if window.since >= window.until:
            return
        edges = _edges(window, by)
        stamps = [_local(edge) for edge in edges]
        for view in views:
            names = past.basis.states_of(view.id)
            for place, part in enumerate(past.tallies(view, edges)):
                where = {
                    "source_name": well_formed(view.key.source_name),
                    "region": view.key.region,
                }
                where |= {"start": stamps[place], "end": stamps[place + 1]}
                for each in _records(part, names, edges[place + 1] - edges[place]):
                    yield where | each


def _runs(timeline: Timeline, config: EdgeConfig, now: float) -> list[Run]:
    """A daemon that is at work has covered the time since its last sign of life too."""
    runs = list(map(heartbeat.as_far_as_known, timeline.runs()))
    if runs and not runs[-1].is_over and is_in_use(config.state_dir):
        silent_s = now - runs[-1].end
        if silent_s <= longest_pause_s(config.period) or heartbeat.last_beat(runs[-1].id) is None:
            runs[-1] = runs[-1].lasting(silent_s)
    return runs


def _edges(window: Window, by: By | None) -> list[float]:
    if by and (window.until - window.since) / (3600 if by == "hour" else 86_400) > _MOST_PARTS:
        raise UsageError(f"that is more than {_MOST_PARTS} {by}s; give a later --since")
    return edges_of(window, by)


def _longest_gap_s(table: SourceTable, config: EdgeConfig) -> float | None:
    """Between two stored results of a camera that works."""
    if not table.is_live:
        return None
    usual_s: float = getattr(table, "interval", 0.0) + table.refresh * table.skip_unchanged
    return usual_s + longest_pause_s(config.period)


def _renamed(steps: Sequence[Step], names: Mapping[str, str]) -> list[Step]:
    return [
        step
        if (name := names.get(step.class_id or "")) in (None, step.state)
        else step._replace(state=name)
        for step in steps
    ]


def _records(
    part: Mapping[str, Tally], names: Mapping[str, str], length_s: float
) -> Iterator[dict[str, Any]]:
    """Each class of the task is there even with no time, so that a chart has no holes."""
    for state in [*sorted({*names.values(), *part} - {UNKNOWN}), UNKNOWN]:
        tally = part.get(state) or Tally()
        own = tally.values and tally.values.figures() | {"unit": tally.values.scale.unit}
        yield {
            "state": READING if own else state,
            "seconds": round(tally.seconds, 3),
            "share": round(tally.seconds / length_s, 4),
            "changes": tally.changes,
            "longest_s": round(tally.longest_s, 3),
            **(own or {}),
        }


def _local(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(timespec="seconds")
