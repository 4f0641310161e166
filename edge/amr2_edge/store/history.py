"""Pages of results and events, newest first, in a time that does not depend on how many there are.

The results themselves are indexed only by time. Their keys say in which short spans of time a
filter can match, and only those spans are read.
"""

import json
import math
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from amr2_edge.records.event import Event
from amr2_edge.records.job import Result
from amr2_edge.records.names import NOW, Names, Row
from amr2_edge.store.database import SPAN_S
from amr2_edge.store.name_filter import NameFilter
from amr2_edge.store.reader import Reader, event_of, result_of

Place = tuple[float, int]
"""A row's time and sequence number."""
IN = "IN (SELECT value FROM json_each(?))"
"""For a list of any length, which is given as JSON."""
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
    source_names: Sequence[str] = ()
    """Unlike ``sources``, these match no path."""
    pictures: Collection[str] | None = None
    """For events alone: the ids of the pictures, one of which an event must have."""
    rows: Collection[int] | None = None
    """For results alone: the sequence numbers to choose from. No other row is read."""
    without_rows: Collection[int] = ()
    """For results alone: the sequence numbers to leave out."""
    without_pictures: Collection[str] = ()
    """For events alone: the ids of the pictures whose events are left out."""
    or_unfamiliar: bool = False
    """For results alone: an unfamiliar one passes ``labels`` too. No key knows of these."""
    condition: str | None = None
    """One more condition in SQL, which only ``History`` itself adds."""


class History(Reader):
    """Its filters go by the names that things have now. Its pages have the names as stored."""

    @cached_property
    def names(self) -> Names:
        return self.stored_names()

    def choices(self) -> tuple[dict[str, list[str]], list[str]]:
        """The regions of each source, and the labels, that results have under the names of now."""
        names, regions = self.names, dict[str, set[str]]()
        rows = {Row(False, each.after_result + 1) for each in names.namings}
        for name, own in self.regions_by_source().items():
            # A name is looked up in each stretch of rows in which it stood for something.
            known = [row for row in rows if names.id_of("source", "", name, row)] or [NOW]
            for row in known:
                found = regions.setdefault(names.where_now(name, None, row)[0], set())
                places = (names.where_now(name, region, row) for region in own)
                found.update(region for _, region, _ in places if region)
        earlier = {then for then, _ in names.pairs("region")}
        earlier -= {now for _, now in names.pairs("region")}
        labels, classes = set(self.values("label")), names.pairs("class")
        present = {now for then, now in classes if then in labels}
        return (
            {name: sorted(own - earlier) for name, own in sorted(regions.items())},
            sorted(present | labels - {then for then, _ in classes}),
        )

    def values(self, column: str) -> list[str]:
        """Every label, source_name or region, by jumping through its index."""
        if not self._has_keys:
            return self.distinct(column) if self._later_rows("SELECT 1") else []
        after = f"SELECT min({column}) FROM result_keys WHERE {column} >"
        steps = f"{after} '' UNION ALL SELECT ({after} v) FROM r WHERE v IS NOT NULL"
        query = f"WITH RECURSIVE r(v) AS ({steps}) SELECT v FROM r WHERE v IS NOT NULL"
        return [value for (value,) in self._rows(query)]

    def regions_by_source(self) -> dict[str, list[str]]:
        found: dict[str, set[str]] = {name: set() for name in self.values("source_name")}
        if not self._has_keys:
            pairs = self._later_rows("SELECT DISTINCT source_name, region FROM results")
        else:
            pairs = self._rows("SELECT DISTINCT source_name, region FROM new_keys")
            pairs += self._rows("SELECT DISTINCT source_name, region FROM result_keys")
        for name, region in pairs:
            found.setdefault(name, set()).add(region)
        return {name: sorted(filter(None, regions)) for name, regions in found.items()}

    def newest_result(self) -> tuple[int, str] | None:
        """Its sequence number and id."""
        rows = self._rows("SELECT sequence, id FROM results ORDER BY sequence DESC LIMIT 1")
        return (rows[0][0], rows[0][1]) if rows else None

    def find(self, ids: Sequence[str], after: int, last: int) -> dict[str, int]:
        """The sequence numbers of those results, of which only this stretch is read."""
        query = f"SELECT id, sequence FROM results WHERE sequence > ? AND sequence <= ? AND id {IN}"
        return dict(self._rows(query, after, last, json.dumps(ids))) if ids else {}

    def time_of(self, sequence: int) -> float:
        """When that result was stored, or the last one before it. 0 if there is none."""
        query = "SELECT time FROM results WHERE sequence <= ? ORDER BY sequence DESC LIMIT 1"
        return float(next(iter(self._rows(query, sequence)), [0])[0])

    def rows_of_visit(self, visit: str) -> list[tuple[int, str | None]]:
        """The sequence number and present region of each of its results."""
        if not self._rows("PRAGMA table_info(visits)"):
            return []
        query = "SELECT min(after_result), max(time) FROM visits WHERE id = ?"
        ((after, updated_at),) = self._rows(query, visit)
        if after is None:
            return []
        query = (
            "SELECT sequence FROM results WHERE time > ? AND +sequence > ? ORDER BY time LIMIT 1"
        )
        (end,) = next(iter(self._rows(query, updated_at, after)), [2**62])
        stretch = "sequence > ? AND sequence < ?"
        query = f"SELECT sequence, source_name, region FROM results WHERE {stretch} AND visit = ?"
        return [
            (sequence, self.names.where_now(source, region, Row(False, sequence))[1])
            for sequence, source, region in self._rows(query, after, end, visit)
        ]

    def file_as_labelled(self, source: str, stored_at: float) -> tuple[int, float] | None:
        """The size and date that a folder's file had when it got a result that was stored then."""
        its = "WHERE path = ?1 AND time <= ?2 AND ok"
        receipts = " UNION ALL ".join(
            f"SELECT size, mtime_ns, time FROM {table} {its}"
            for table in ("receipts", "earlier_receipts")
        )
        rows = self._later_rows(f"{receipts} ORDER BY time DESC", source.encode(), stored_at + 1e-3)
        return (rows[0][0], rows[0][1] / 1e9) if rows else None

    def oldest_time(self) -> float:
        return float(next(iter(self._rows("SELECT min(time) FROM results")), [0])[0] or 0)

    def result_page(
        self, wanted: Filter, limit: int, before: Place | None = None
    ) -> list[tuple[Place, Result]]:
        wanted = self._as_stored(wanted, is_event=False)
        keys = self._keys_of(wanted)
        parts: Iterable[Filter] = [wanted]
        if not all(keys.values()):
            return []
        table = "results INDEXED BY results_by_time"
        if wanted.rows is not None:
            table = "results NOT INDEXED"
        elif keys and self._has_keys:
            until = min(wanted.until, before[0]) if before else wanted.until
            parts = (
                replace(wanted, since=max(wanted.since, at), until=min(wanted.until, at + SPAN_S))
                for at in self._spans(keys, wanted.since, until)
            )
        rows: list[Any] = []
        for part in parts:
            rows += self._page(table, keys.get("label"), part, limit - len(rows), before)
            if len(rows) >= limit:
                break
        return [((row[3], row[0]), result_of(row)) for row in rows]

    def event_page(
        self, wanted: Filter, limit: int, before: Place | None = None
    ) -> list[tuple[Place, Event]]:
        rows = self._page("events", None, self._as_stored(wanted, is_event=True), limit, before)
        return [((row[2], row[0]), event_of(row)) for row in rows]

    def _as_stored(self, wanted: Filter, is_event: bool) -> Filter:
        wanted = self._with_stored_names(wanted, is_event)
        if not is_event:
            return wanted
        return replace(wanted, condition=f"{wanted.condition or 1} AND {self._is_listed}")

    @property
    def _knows_visits_spans(self) -> bool:
        """An older database does not, until the daemon has upgraded it."""
        return any(row[1] == "is_replaced" for row in self._rows("PRAGMA table_info(events)"))

    @property
    def _is_listed(self) -> str:
        """The condition that an event must meet."""
        return "NOT is_replaced" if self._knows_visits_spans else "1"

    def _with_stored_names(self, wanted: Filter, is_event: bool) -> Filter:
        asked = wanted.sources, wanted.source_names, wanted.regions, wanted.labels
        if not (any(asked) and self.names.has_renames and self._later_rows("SELECT 1")):
            return wanted
        chosen = NameFilter(self.names, *asked)
        assert self._connection
        self._connection.create_function(
            "is_chosen", 6, lambda sequence, *rest: chosen.admits(Row(is_event, sequence), *rest)
        )
        label = "CASE WHEN unfamiliar THEN NULL ELSE label END" if wanted.or_unfamiliar else "label"
        is_alert = "alert IS NOT NULL" if is_event else "0"
        condition = f"is_chosen(sequence, source_name, region, {label}, source, {is_alert})"
        fields: dict[str, Any] = chosen.as_stored()
        has_paths = not set(wanted.sources) <= self._source_names()
        if chosen.asks_for_a_reused_name and not (is_event or has_paths or wanted.or_unfamiliar):
            fields["since"] = max(wanted.since, self._first_time(chosen))
        return replace(wanted, condition=condition, **fields)

    def _first_time(self, chosen: NameFilter) -> float:
        """So that a new class or camera is not looked for among all results of its namesake."""
        select = "SELECT DISTINCT source_name, nullif(region, ''), label FROM"
        keys = self._rows(f"{select} new_keys") + self._rows(f"{select} result_keys")
        if (first := chosen.first_result(keys)) == 1:
            return -math.inf
        query = "SELECT min(+time) FROM results NOT INDEXED WHERE sequence >= ?"
        ((time,),) = self._rows(query, min(first, 2**62))
        return sys.float_info.max if time is None else float(time)

    @property
    def _has_keys(self) -> bool:
        """An older database has none until the daemon has upgraded it."""
        return self._rows("PRAGMA user_version") > [(2,)]

    def _keys_of(self, wanted: Filter) -> dict[str, Sequence[object]]:
        """The values that each column may have. The column that tells most comes first."""
        keys: dict[str, Sequence[object]] = {}
        labels = {label.casefold() for label in wanted.labels}
        if labels and not wanted.or_unfamiliar:
            keys["label"] = [label for label in self.values("label") if label.casefold() in labels]
        if wanted.regions:
            keys["region"] = wanted.regions
        if wanted.source_names:
            keys["source_name"] = wanted.source_names
        elif wanted.sources and set(wanted.sources) <= self._source_names():
            keys["source_name"] = wanted.sources
        if wanted.min_confidence > 0 or wanted.max_confidence < 1:
            least, most = int(wanted.min_confidence * 10), int(wanted.max_confidence * 10)
            keys["tenth"] = range(least, most + 1)
        return keys

    def _source_names(self) -> set[str]:
        return {*self.values("source_name"), *(name for name, _ in self.names.pairs("source"))}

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
        is_labelled = f"{column} IN ({_marks(labels or wanted.labels)})"
        conditions.append(f"({is_labelled} OR unfamiliar)" if wanted.or_unfamiliar else is_labelled)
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
    if wanted.source_names:
        conditions.append(f"+source_name IN ({_marks(wanted.source_names)})")
        arguments += wanted.source_names
    for column, values in (("ifnull(result_id, id)", wanted.pictures), ("sequence", wanted.rows)):
        if values is not None:
            conditions.append(f"{column} {IN}")
            arguments.append(json.dumps(list(values)))
    left_out = ("ifnull(result_id, id)", wanted.without_pictures), ("sequence", wanted.without_rows)
    for column, values in left_out:
        if values:
            conditions.append(f"{column} NOT {IN}")
            arguments.append(json.dumps(list(values)))
    if wanted.alerts is not None:
        conditions.append("alert IS NOT NULL" if wanted.alerts else "alert IS NULL")
    if wanted.condition:
        conditions.append(wanted.condition)
    return " AND ".join(conditions), arguments


def _marks(values: Sequence[object]) -> str:
    return ",".join("?" * len(values))
