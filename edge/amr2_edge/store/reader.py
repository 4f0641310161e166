"""Reading the store, whether or not the daemon is running."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from amr2_edge.records.event import Event, State
from amr2_edge.records.findings import from_column
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Result
from amr2_edge.records.stamp import iso_time as iso_time
from amr2_edge.store.names import NamesReader
from amr2_edge.store.period import Period

_PAGE = 1000
# A database of version 1 lacks the later columns, and reading it must not need to change it.
_LATER_COLUMNS = (
    "task",
    "unfamiliar",
    "taken",
    "region",
    "reused",
    "taken_at",
    "visit",
    "visit_label",
    "findings",
)
_LATER_EVENT_COLUMNS = (
    *("cause", "taken_at", "visit", "alert", "state", "since", "findings"),
    *("visit_before_s", "visit_after_s"),
)


class Reader(NamesReader):
    def results(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Result]:
        """Oldest first. Read in pages, so that a slow consumer does not hold the log open."""
        condition = "sequence > ? AND +time >= ? AND +time < ? ORDER BY sequence LIMIT ?"
        page = self._select(condition, 0, since, until, _PAGE)
        while page:
            yield from (result for _, result in page)
            page = self._select(condition, page[-1][0], since, until, _PAGE)

    def results_after(self, sequence: int, limit: int) -> list[tuple[int, Result]]:
        """Results with their sequence numbers, which only ever rise."""
        return self._select("sequence > ? ORDER BY sequence LIMIT ?", sequence, limit)

    def latest(self, count: int) -> list[Result]:
        """Newest first."""
        return [result for _, result in self._select("1 ORDER BY sequence DESC LIMIT ?", count)]

    def events(self, since: float = -math.inf, until: float = math.inf) -> Iterator[Event]:
        """Oldest first."""
        condition = "sequence > ? AND +time >= ? AND +time < ? ORDER BY sequence LIMIT ?"
        page = self._select_events(condition, 0, since, until, _PAGE)
        while page:
            yield from (event for _, event in page)
            page = self._select_events(condition, page[-1][0], since, until, _PAGE)

    def events_after(self, sequence: int, limit: int) -> list[tuple[int, Event]]:
        return self._select_events("sequence > ? ORDER BY sequence LIMIT ?", sequence, limit)

    def states(self) -> dict[ViewId, State]:
        """The tables' ``source_name`` and ``region`` hold ids."""
        rows = self._later_rows("SELECT * FROM states")
        return {ViewId(source, region or None): State(*state) for source, region, *state in rows}

    def note(self, name: str, default: str) -> str:
        rows = self._later_rows("SELECT value FROM notes WHERE name = ?", name)
        return str(rows[0][0]) if rows else default

    def state_pictures(self) -> dict[ViewId, bytes]:
        rows = self._later_rows("SELECT * FROM state_pictures")
        return {ViewId(source, region or None): picture for source, region, picture in rows}

    def _select_events(self, condition: str, *arguments: object) -> list[tuple[int, Event]]:
        rows = self._later_rows(f"SELECT * FROM events WHERE {condition}", *arguments)
        return [(row[0], event_of(row)) for row in rows]

    def distinct(self, column: str) -> list[str]:
        """Every value that a text column of the results has."""
        rows = self._rows(f"SELECT DISTINCT {column} FROM results WHERE {column} IS NOT NULL")
        return sorted(value for (value,) in rows)

    def positions(self) -> dict[str, int]:
        """How far each output had got at the last commit."""
        return dict(self._rows("SELECT name, position FROM outputs"))

    def _select(self, condition: str, *arguments: object) -> list[tuple[int, Result]]:
        rows = self._rows(f"SELECT * FROM results WHERE {condition}", *arguments)
        return [(row[0], result_of(row)) for row in rows]

    def periods(self, last: int = -1) -> list[Period]:
        """Oldest first. Periods without images are not stored."""
        rows = self._rows("SELECT * FROM periods ORDER BY number DESC LIMIT ?", last)
        return [Period(number=n, time=t, **json.loads(summary)) for n, t, summary in reversed(rows)]


def event_of(row: Any) -> Event:
    later = dict(zip(_LATER_EVENT_COLUMNS, row[11:], strict=False))
    later["findings"] = from_column(later.get("findings"))
    return replace(Event(*row[3:11]), id=row[1], time=iso_time(row[2]), **later)


def result_of(row: Any) -> Result:
    _, identity, period, moment, source_name, source, class_id, label, confidence = row[:9]
    model, device, late, error, seen_by = row[9:14]
    later = dict(zip(_LATER_COLUMNS, row[14:], strict=False))
    return Result(
        source,
        class_id,
        label,
        confidence,
        model,
        device,
        bool(late),
        error,
        tuple(json.loads(seen_by)),
        source_name,
        task=later.get("task"),
        unfamiliar=bool(later.get("unfamiliar")),
        taken=later.get("taken"),
        taken_at=later.get("taken_at"),
        visit=later.get("visit"),
        visit_label=later.get("visit_label"),
        findings=from_column(later.get("findings")),
        region=later.get("region"),
        reused=None if later.get("reused") is None else bool(later["reused"]),
        id=identity,
        time=iso_time(moment),
        period=period,
    )
