"""Pages of results and events, newest first, in a time that does not depend on how many there are.

Each index is sorted by time within one value. So a filter's values are looked up one at a time, and
the pages are merged.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amr2_edge.records.event import Event
from amr2_edge.records.job import Result
from amr2_edge.store.reader import Reader, event_of, result_of

Place = tuple[float, int]
"""A row's time and sequence number."""
_TENTH = "CAST(confidence * 10 AS INTEGER)"


@dataclass(frozen=True)
class Filter:
    sources: Sequence[str] = ()
    """Names of sources, folders or files."""
    regions: Sequence[str] = ()
    labels: Sequence[str] = ()
    min_confidence: float = 0.0
    max_confidence: float = 1.0
    since: float = -math.inf
    until: float = math.inf


class History(Reader):
    def values(self, column: str) -> list[str]:
        """Every label, source_name or region, by jumping through its index."""
        after = f"SELECT min({column}) FROM results WHERE {column} >"
        steps = f"{after}= '' UNION ALL SELECT ({after} v) FROM r WHERE v IS NOT NULL"
        query = f"WITH RECURSIVE r(v) AS ({steps})"
        return [
            value for (value,) in self._later_rows(f"{query} SELECT v FROM r WHERE v IS NOT NULL")
        ]

    def oldest_time(self) -> float:
        return float(next(iter(self._rows("SELECT min(time) FROM results")), [0])[0] or 0)

    def result_page(
        self, wanted: Filter, limit: int, before: Place | None = None
    ) -> list[tuple[Place, Result]]:
        labels = {label.casefold() for label in wanted.labels}
        values: Sequence[object] = ()
        if labels:
            index, column = "label", "label"
            values = [label for label in self.values("label") if label.casefold() in labels]
        elif wanted.regions:
            index, column, values = "region", "region", wanted.regions
        elif wanted.sources and set(wanted.sources) <= set(self.values("source_name")):
            index, column, values = "source", "source_name", wanted.sources
        elif wanted.min_confidence > 0 or wanted.max_confidence < 1:
            index, column = "confidence", _TENTH
            values = range(int(wanted.min_confidence * 10), int(wanted.max_confidence * 10) + 1)
        else:
            index, column, values = "time", "1", [1]
        table = f"results INDEXED BY results_by_{index}"
        rows = [
            row
            for value in dict.fromkeys(values)
            for row in self._page(table, f"{column} = ?", [value], wanted, limit, before)
        ]
        rows.sort(key=lambda row: (row[3], row[0]), reverse=True)
        return [((row[3], row[0]), result_of(row)) for row in rows[:limit]]

    def event_page(
        self, wanted: Filter, limit: int, before: Place | None = None
    ) -> list[tuple[Place, Event]]:
        condition = f"label COLLATE NOCASE IN ({_marks(wanted.labels)})" if wanted.labels else "1"
        rows = self._page("events", condition, [*wanted.labels], wanted, limit, before)
        return [((row[2], row[0]), event_of(row)) for row in rows]

    def _page(
        self,
        table: str,
        condition: str,
        arguments: list[object],
        wanted: Filter,
        limit: int,
        before: Place | None,
    ) -> list[Any]:
        latest, sequence = min(before or (math.inf, 0), (wanted.until, 0))
        conditions = [condition, "time >= ? AND time <= ? AND (time < ? OR sequence < ?)"]
        arguments += [wanted.since, latest, latest, sequence]
        if wanted.regions:
            conditions.append(f"+region IN ({_marks(wanted.regions)})")
            arguments += wanted.regions
        if wanted.sources:
            one = "+source_name = ? OR instr(source || '/', rtrim(?, '/') || '/') = 1"
            conditions.append(f"({' OR '.join([one] * len(wanted.sources))})")
            arguments += [name for name in wanted.sources for _ in range(2)]
        if wanted.min_confidence > 0 or wanted.max_confidence < 1:
            conditions.append("confidence BETWEEN ? AND ?")
            arguments += [wanted.min_confidence, wanted.max_confidence]
        query = f"SELECT * FROM {table} WHERE {' AND '.join(conditions)}"
        return self._later_rows(
            f"{query} ORDER BY time DESC, sequence DESC LIMIT ?", *arguments, limit
        )


def _marks(values: Sequence[object]) -> str:
    return ",".join("?" * len(values))
