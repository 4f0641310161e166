"""Pages of results and events, newest first, in a time that does not depend on how many there are.

The results themselves are indexed only by time. Their keys say in which short spans of time a
filter can match, and only those spans are read.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from amr2_edge.records.event import Event
from amr2_edge.records.job import Result
from amr2_edge.store.database import SPAN_S
from amr2_edge.store.reader import Reader, event_of, result_of

Place = tuple[float, int]
"""A row's time and sequence number."""
_MOST_SPANS_IN_A_QUERY = 256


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
    alerts: bool | None = None
    """For events alone: whether to give only those of alerts, or none of them."""


class History(Reader):
    def values(self, column: str) -> list[str]:
        """Every label, source_name or region, by jumping through its index."""
        if not self._has_keys:
            return self.distinct(column) if self._later_rows("SELECT 1") else []
        after = f"SELECT min({column}) FROM result_keys WHERE {column} >"
        steps = f"{after} '' UNION ALL SELECT ({after} v) FROM r WHERE v IS NOT NULL"
        query = f"WITH RECURSIVE r(v) AS ({steps}) SELECT v FROM r WHERE v IS NOT NULL"
        return [value for (value,) in self._rows(query)]

    def oldest_time(self) -> float:
        return float(next(iter(self._rows("SELECT min(time) FROM results")), [0])[0] or 0)

    def result_page(
        self, wanted: Filter, limit: int, before: Place | None = None
    ) -> list[tuple[Place, Result]]:
        keys = self._keys_of(wanted)
        parts: Iterable[Filter] = [wanted]
        if not all(keys.values()):
            return []
        if keys and self._has_keys:
            until = min(wanted.until, before[0]) if before else wanted.until
            parts = (
                replace(wanted, since=max(wanted.since, at), until=min(wanted.until, at + SPAN_S))
                for at in self._spans(keys, wanted.since, until)
            )
        rows: list[Any] = []
        for part in parts:
            table = "results INDEXED BY results_by_time"
            rows += self._page(table, keys.get("label"), part, limit - len(rows), before)
            if len(rows) >= limit:
                break
        return [((row[3], row[0]), result_of(row)) for row in rows]

    def event_page(
        self, wanted: Filter, limit: int, before: Place | None = None
    ) -> list[tuple[Place, Event]]:
        rows = self._page("events", None, wanted, limit, before)
        return [((row[2], row[0]), event_of(row)) for row in rows]

    @property
    def _has_keys(self) -> bool:
        """An older database has none until the daemon has upgraded it."""
        return self._rows("PRAGMA user_version") > [(2,)]

    def _keys_of(self, wanted: Filter) -> dict[str, Sequence[object]]:
        """The values that each column may have. The column that tells most comes first."""
        keys: dict[str, Sequence[object]] = {}
        if labels := {label.casefold() for label in wanted.labels}:
            keys["label"] = [label for label in self.values("label") if label.casefold() in labels]
        if wanted.regions:
            keys["region"] = wanted.regions
        if wanted.sources and set(wanted.sources) <= set(self.values("source_name")):
            keys["source_name"] = wanted.sources
        if wanted.min_confidence > 0 or wanted.max_confidence < 1:
            least, most = int(wanted.min_confidence * 10), int(wanted.max_confidence * 10)
            keys["tenth"] = range(least, most + 1)
        return keys

    def _spans(
        self, keys: Mapping[str, Sequence[object]], since: float, until: float
    ) -> Iterator[int]:
        """When each span begins that has such a key, the newest first."""
        column, values = next(iter(keys.items()))
        # Keys move from the first table to the second, so none is missed in this order.
        searches: list[tuple[str, list[object]]] = [("new_keys WHERE", [])]
        indexed = f"result_keys INDEXED BY keys_by_{column} WHERE {column} = ? AND"
        searches += [(indexed, [value]) for value in values]
        condition = " AND ".join(f"+{name} IN ({_marks(own)})" for name, own in keys.items())
        condition += " AND span > ? AND span <= ? ORDER BY span DESC LIMIT ?"
        allowed = [value for own in keys.values() for value in own]
        first, last, count = since / SPAN_S - 1, until / SPAN_S, 2
        while True:
            found: set[int] = set()
            for search, own in searches:
                query = f"SELECT DISTINCT span FROM {search} {condition}"
                rows = self._rows(query, *own, *allowed, first, last, count)
                found.update(span for (span,) in rows)
            spans = sorted(found, reverse=True)[:count]
            yield from (span * SPAN_S for span in spans)
            if len(spans) < count:
                return
            last, count = spans[-1] - 1, min(4 * count, _MOST_SPANS_IN_A_QUERY)

    def _page(
        self,
        table: str,
        labels: Sequence[object] | None,
        wanted: Filter,
        limit: int,
        before: Place | None,
    ) -> list[Any]:
        latest, sequence = min(before or (math.inf, 0), (wanted.until, 0))
        condition, arguments = conditions_of(wanted, labels)
        return self._later_rows(
            f"SELECT * FROM {table} WHERE {condition} AND time >= ? AND time <= ? "
            "AND (time < ? OR sequence < ?) ORDER BY time DESC, sequence DESC LIMIT ?",
            *(*arguments, wanted.since, latest, latest, sequence, limit),
        )


def conditions_of(wanted: Filter, labels: Sequence[object] | None) -> tuple[str, list[object]]:
    """SQL for all but the times. ``labels`` are the wanted ones as they are stored, if known."""
    conditions, arguments = ["1"], list[object]()
    if wanted.labels:
        column = "label" if labels else "label COLLATE NOCASE"
        conditions.append(f"{column} IN ({_marks(labels or wanted.labels)})")
        arguments += labels or wanted.labels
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
    if wanted.alerts is not None:
        conditions.append("alert IS NOT NULL" if wanted.alerts else "alert IS NULL")
    return " AND ".join(conditions), arguments


def _marks(values: Sequence[object]) -> str:
    return ",".join("?" * len(values))
