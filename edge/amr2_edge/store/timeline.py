"""When the daemon ran, and what each view showed meanwhile. It goes by ids, and so outlives names.

A *run* is a stretch of time in which the daemon worked without a break. A *step* says what a view
shows from then on, until its next step or the end of that run. Each run opens with a step for every
view, and time outside the runs is unknown.
"""

import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from amr2_edge.records.event import Key
from amr2_edge.records.identity import ViewId
from amr2_edge.records.step import Step
from amr2_edge.store.database import Reading
from amr2_edge.store.names import Renaming, newest_rows, store_renamings
from amr2_shared.text import well_formed

_EARLIER = "the last event and period from before there were runs"
_LATEST = "SELECT json_array((SELECT max(sequence) FROM events), (SELECT max(time) FROM periods))"
_MOST_EXPIRED_AT_ONCE = 5000
_OF_VIEW = "FROM steps WHERE source = ?1 AND region = ?2"
_LAST_BEFORE = f"(SELECT max(time) {_OF_VIEW} AND time < ?3)"
_EVENTS_TO_COMPARE = 5
_WITH_A_STEP = (
    "SELECT source, region FROM json_each(?) CROSS JOIN steps WHERE time = ? AND state = ? "
    "AND source = json_extract(value, '$[0]') AND region = json_extract(value, '$[1]')"
)


class Run(NamedTuple):
    id: int
    start: float
    end: float
    """Until ``is_over``, only as far as was known when this was written."""
    steady_end: float
    """The same moment on the steady clock of ``boot``."""
    boot: str
    is_over: bool = False

    def lasting(self, more_s: float) -> "Run":
        return self._replace(end=self.end + more_s, steady_end=self.steady_end + more_s)


@dataclass
class Unsaved:
    """What the next commit is to add. The loop's thread alone uses it."""

    runs: dict[int, Run] = field(default_factory=dict)
    steps: list[tuple[ViewId, Step]] = field(default_factory=list)
    durations: dict[ViewId, str | None] = field(default_factory=dict)
    """None removes a view's."""
    shifts: dict[int, float] = field(default_factory=dict)
    renamings: list[Renaming] = field(default_factory=list)
    _newest_rows: Sequence[int] = ()

    def __bool__(self) -> bool:
        return bool(self.runs or self.steps or self.durations or self.renamings)

    def shift(self, run: int, seconds: float) -> None:
        """Move all of a run's steps so far, stored or not."""
        self.shifts[run] = self.shifts.get(run, 0.0) + seconds
        self.steps = [
            (view, step._replace(time=step.time + seconds) if step.run == run else step)
            for view, step in self.steps
        ]

    def clear(self) -> None:
        self.runs, self.steps, self.durations, self.shifts = {}, [], {}, {}
        self.renamings = []

    def write(self, database: sqlite3.Connection) -> None:
        """Call it within a transaction, before that stores its periods and events."""
        self._newest_rows = newest_rows(database) if self.renamings else ()
        if self.runs:
            database.execute(f"INSERT OR IGNORE INTO notes VALUES (?, ({_LATEST}))", (_EARLIER,))
        database.executemany(
            "INSERT OR REPLACE INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, "
            "(SELECT ifnull(max(number), 0) FROM periods))",
            self.runs.values(),
        )
        database.executemany(
            "UPDATE steps SET time = time + ?2 WHERE run = ?1", self.shifts.items()
        )
        database.executemany(
            "INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?, ?)",
            [(*columns_of(view), *step) for view, step in self.steps],
        )
        for view, text in self.durations.items():
            key = columns_of(view)
            if text is None:
                database.execute("DELETE FROM durations WHERE source = ? AND region = ?", key)
            else:
                database.execute("INSERT OR REPLACE INTO durations VALUES (?, ?, ?)", (*key, text))

    def write_names(self, database: sqlite3.Connection) -> None:
        """Call it after :meth:`write`, once the transaction has stored its periods and events."""
        store_renamings(database, self.renamings, self._newest_rows)


def columns_of(view: ViewId) -> tuple[str, str]:
    source, region = view
    return well_formed(source), region or ""


def expire_steps(database: sqlite3.Connection, before: float) -> None:
    """A view keeps the step that was in force at ``before``, unless its run was over by then."""
    database.execute("DELETE FROM runs WHERE is_over AND end < ?", (before,))
    is_spent = f"time < {_LAST_BEFORE} OR state IS NULL OR run NOT IN (SELECT id FROM runs)"
    spent = f"SELECT rowid {_OF_VIEW} AND time < ?3 AND ({is_spent}) ORDER BY time LIMIT ?4"
    for view in list(_views_with_steps(database)):
        arguments = (*view, before, _MOST_EXPIRED_AT_ONCE)
        database.execute(f"DELETE FROM steps WHERE rowid IN ({spent})", arguments)


def _views_with_steps(database: sqlite3.Connection) -> Iterator[tuple[str, str]]:
    """It hops through the index, where DISTINCT would read all of it."""
    first = "SELECT source, region FROM steps WHERE {} ORDER BY source, region LIMIT 1"
    view = database.execute(first.format("1")).fetchone()
    while view:
        yield view
        view = (
            database.execute(first.format("source = ? AND region > ?"), view).fetchone()
            or database.execute(first.format("source > ?"), view[:1]).fetchone()
        )


class EarlierEvent(NamedTuple):
    """What the timeline needs of an event that an earlier release stored."""

    source_name: str
    region: str | None
    time: float
    before: str | None
    label: str


class Timeline(Reading):
    """It reads a database of any version."""

    def runs(self) -> list[Run]:
        """In the order in which they happened. Stored periods show how far the last one got."""
        rows = self._rows("SELECT * FROM runs ORDER BY sequence") if self._has("runs") else []
        runs = [Run._make((*row[1:6], bool(row[6]))) for row in rows]
        if runs and not runs[-1].is_over:
            latest = "SELECT time FROM periods WHERE number > ? ORDER BY number DESC LIMIT 1"
            for (time,) in self._rows(latest, rows[-1][7]):
                runs[-1] = runs[-1].lasting(max(0.0, time - runs[-1].end))
        return runs

    def steps(self, view: ViewId, since: float, until: float) -> list[Step]:
        """In the order in which they happened, from the one that was in force at ``since``."""
        if not self._has("steps"):
            return []
        rows = self._rows(
            f"SELECT time, run, state, class_id, is_change {_OF_VIEW} AND "
            f"time >= ifnull({_LAST_BEFORE}, ?3) AND time < ?4 ORDER BY rowid",
            *(*columns_of(view), since, until),
        )
        return list(map(Step._make, rows))

    def first_state(self, view: ViewId) -> str | None:
        rows = self._rows(
            f"SELECT state {_OF_VIEW} ORDER BY time, rowid LIMIT 1", *columns_of(view)
        )
        return rows[0][0] if rows else None

    def durations(self) -> dict[ViewId, str]:
        rows = self._rows("SELECT * FROM durations") if self._has("durations") else []
        return {ViewId(source, region or None): text for source, region, text in rows}

    def earlier_span(self) -> tuple[float, float]:
        """The time that an earlier release's events and periods cover. Its end is first if none."""
        last, end = self._earlier()
        events = "SELECT time FROM events WHERE sequence <= ? ORDER BY sequence {} LIMIT 1"
        times = [
            t for order in ("", "DESC") for (t,) in self._later_rows(events.format(order), last)
        ]
        if end is not None and (start := self.period_near(-math.inf, True) or math.inf) <= end:
            times += [start, end]
        return min(times, default=math.inf), max(times, default=-math.inf)

    def earlier_events(self, since: float, until: float) -> list[EarlierEvent]:
        """Those in that time, and each view's last one before it and first one after."""
        if not (last := self._earlier()[0]):
            return []
        select = "SELECT source_name, region, {}, before, label FROM events WHERE +sequence <= ? "
        by_view, within = " GROUP BY source_name, region", "AND time >= ? AND time < ?"
        rows = self._rows(select.format("max(time)") + "AND time < ?" + by_view, last, since)
        rows += self._rows(
            select.format("time") + within + " ORDER BY +sequence", last, since, until
        )
        rows += self._rows(select.format("min(time)") + "AND time >= ?" + by_view, last, until)
        return list(map(EarlierEvent._make, rows))

    def last_events(self) -> list[EarlierEvent]:
        """The last change of each source or region, of those that an earlier release stored."""
        rows = self._later_rows(
            "SELECT source_name, region, time, before, label, max(sequence) FROM events "
            "WHERE sequence <= ? GROUP BY source_name, region",
            self._earlier()[0],
        )
        return [EarlierEvent._make(row[:5]) for row in rows]

    def names_in_events(self, views: Sequence[ViewId]) -> list[tuple[ViewId, Key]]:
        """The names that views have had, as far as their events tell.

        An event has names, and the step of the same moment has ids. Many views may change at once,
        so a name is a view's only if that view alone has a step for each of its last events.
        """
        if not self._has("steps"):
            return []
        changes = "FROM events WHERE alert IS NULL AND before IS NOT label AND sequence > ?"
        newest = "row_number() OVER (PARTITION BY source_name, region ORDER BY sequence DESC)"
        rows = self._rows(
            f"SELECT * FROM (SELECT source_name, region, time, label, {newest} AS age {changes}) "
            f"WHERE age <= {_EVENTS_TO_COMPARE}",
            self._earlier()[0],
        )
        by_columns, fitting = {columns_of(view): view for view in views}, dict[Key, set[ViewId]]()
        for source_name, region, time, label, _ in rows:
            key = Key(source_name, region)
            alike = (view for view in views if (view.region is None) == (region is None))
            candidates = json.dumps([*map(columns_of, fitting.get(key, alike))])
            found = self._rows(_WITH_A_STEP, candidates, time, label)
            fitting[key] = {by_columns[each] for each in found}
        return [(found.pop(), key) for key, found in fitting.items() if len(found) == 1]

    def period_near(self, moment: float, is_after: bool) -> float | None:
        """The time of the first period after ``moment``, or of the last one until then."""
        first, last = "min(time) FROM periods WHERE time >", "max(time) FROM periods WHERE time <="
        rows = self._rows(f"SELECT {first if is_after else last} ?", moment)
        return rows[0][0] if rows else None

    def _earlier(self) -> tuple[int, float | None]:
        """The sequence number of that last event, and the time of that last period."""
        rows = self._later_rows("SELECT value FROM notes WHERE name = ?", _EARLIER)
        rows = rows or self._later_rows(_LATEST)
        last, end = json.loads(rows[0][0]) if rows else (0, None)
        return last or 0, end

    def _has(self, table: str) -> bool:
        return bool(self._rows("SELECT 1 FROM sqlite_master WHERE name = ?", table))
