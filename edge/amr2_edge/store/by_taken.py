"""Results and events in the order in which their pictures were taken.

A page is merged from three orders, each with an index of its own: live frames by the time at which
they were stored, photos whose moment is known, and photos with the reading of a camera's clock.
Rows of the same moment go by their sequence numbers, so paging neither skips nor repeats one.

A visit's event has its place at its best photo, but is found in any time that the visit overlaps.
"""

import bisect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Literal, NamedTuple

from amr2_edge.moments import Window, moment_of
from amr2_edge.records.event import Event
from amr2_edge.records.job import Result
from amr2_edge.store.database import SPAN_S, store_errors
from amr2_edge.store.history import Filter, History, Place, conditions_of
from amr2_edge.store.photo_tables import PHOTO_SPAN_S, PHOTOS_OF, photos_from_before
from amr2_edge.store.reader import event_of, result_of

Kind = Literal["results", "events"]
Keys = Mapping[str, Sequence[object]]
Record = Result | Event
_PAGE = 1000
_DAY_S = 86_400
_FARTHEST_S = 1e10  # from 1970, which is beyond any date that a photo is given
_ANY_TIME = Window()
_FIRST, _LAST = (-math.inf, 0), (math.inf, 0)


class _Search(NamedTuple):
    """For the rows from the place ``low`` up to, but not including, ``high``."""

    kind: Kind
    condition: str
    arguments: list[object]
    low: Place
    high: Place
    limit: int
    is_oldest_first: bool

    def narrowed(self, found: set[Place]) -> "_Search":
        """Once the page is full, only a row that comes before its last one is of interest."""
        if len(found) < self.limit:
            return self
        last = sorted(found, reverse=not self.is_oldest_first)[self.limit - 1]
        return self._replace(high=last) if self.is_oldest_first else self._replace(low=last)


class ByTaken(History):
    """``zone`` is the one in which a camera's clock is read. None is this machine's."""

    def __init__(self, state_dir: Path, zone: tzinfo | None = None) -> None:
        super().__init__(state_dir)
        self._zone = zone

    def taken_page(
        self,
        kind: Kind,
        wanted: Filter,
        limit: int,
        before: Place | None = None,
        taken: Window = _ANY_TIME,
    ) -> list[tuple[Place, Record]]:
        """Newest first. The times in ``wanted`` are those of storing, as everywhere."""
        return self._merged(kind, wanted, taken, _FIRST, before or _LAST, limit, False)

    def in_order_taken(self, kind: Kind, stored: Window, taken: Window) -> Iterator[Record]:
        """Oldest first. Read in pages, so that a slow consumer does not hold the log open."""
        wanted, low = Filter(since=stored.since, until=stored.until), _FIRST
        while page := self._merged(kind, wanted, taken, low, _LAST, _PAGE, True):
            yield from (record for _, record in page)
            moment, sequence = page[-1][0]
            low = moment, sequence + 1

    def in_order_stored(self, kind: Kind, stored: Window) -> Iterator[Record]:
        condition = "sequence > ? AND +time >= ? AND +time < ? ORDER BY sequence LIMIT ?"
        if kind == "events":
            condition = f"{self._is_listed} AND {condition}"
        select, last = self._select_events if kind == "events" else self._select, 0
        while page := select(condition, last, stored.since, stored.until, _PAGE):
            yield from self.dated(kind, page)
            last = page[-1][0]

    def dated(self, kind: Kind, records: Sequence[tuple[int, Record]]) -> list[Record]:
        """Records, given with their sequence numbers, as they are shown.

        They have the names of now, and ``taken_at`` as it is in this zone.
        """
        as_now: Callable[..., Record] = self.names.as_now
        records = [(sequence, as_now(record, sequence)) for sequence, record in records]
        if not (records and self._prepare(kind)):
            return [record for _, record in records]
        query = f"SELECT * FROM {PHOTOS_OF[kind]} WHERE sequence IN ({_listed(records)})"
        times = {
            sequence: _reading(at).replace(tzinfo=self._zone).timestamp() if is_clock else at
            for sequence, is_clock, at in self._rows(query)
        }
        return [
            replace(record, taken_at=times[sequence]) if sequence in times else record
            for sequence, record in records
        ]

    def _merged(
        self,
        kind: Kind,
        wanted: Filter,
        taken: Window,
        low: Place,
        high: Place,
        limit: int,
        is_oldest_first: bool,
    ) -> list[tuple[Place, Record]]:
        wanted = self._as_stored(wanted, is_event=kind == "events")
        keys = self._keys_of(wanted) if kind == "results" else {}
        if not (self._prepare(kind) and all(keys.values())):
            return []
        condition, arguments = conditions_of(wanted, keys.get("label"))
        condition += " AND +time >= ? AND +time < ?"
        arguments += [wanted.since, wanted.until]
        search = _Search(kind, condition, arguments, low, high, limit, is_oldest_first)
        found = set(self._reaching_into(taken, search))  # a span with two keys is read for each
        search = search._replace(low=max(low, (taken.since, 0)), high=min(high, (taken.until, 0)))
        if wanted.rows is not None:
            return self._records(kind, self._of_few(search))
        has_keys = kind == "results" and not is_oldest_first and self._has_table("photo_keys")
        for part in _split(keys) if has_keys and keys else [{}]:
            for is_clock in (False, True):
                found.update(self._photos(search.narrowed(found), is_clock, part))
        search = search.narrowed(found)
        search = search._replace(
            low=max(search.low, (wanted.since, 0)), high=min(search.high, (wanted.until, 0))
        )
        found.update(self._live_by_keys(search, keys) if has_keys else self._live(search))
        return self._records(kind, sorted(found, reverse=not is_oldest_first)[:limit])

    def _reaching_into(self, taken: Window, search: _Search) -> Iterator[Place]:
        """The events of visits that overlap this time, though their photos lie outside it."""
        if search.kind != "events" or taken == _ANY_TIME or not self._knows_visits_spans:
            return
        query = "SELECT max(visit_before_s + visit_after_s) FROM events WHERE visit IS NOT NULL"
        longest_s = self._rows(query)[0][0] or 0.0
        for is_clock in (False, True):
            since, until = (
                self._on_the_clock((each, 0))[0] if is_clock else each
                for each in (taken.since, taken.until)
            )
            for low, high in ((since - longest_s, since), (until, until + longest_s)):
                rows = self._rows(
                    "SELECT at, sequence FROM photo_events CROSS JOIN events USING (sequence) "
                    "WHERE is_clock = ? AND at BETWEEN ? AND ? AND at + visit_after_s >= ? "
                    f"AND at - visit_before_s < ? AND {search.condition}",
                    *(is_clock, low, high, since, until, *search.arguments),
                )
                places = ((self._moment(at) if is_clock else at, each) for at, each in rows)
                yield from (place for place in places if search.low <= place < search.high)

    def _records(self, kind: Kind, places: list[Place]) -> list[tuple[Place, Record]]:
        by_sequence = {place[1]: place for place in places}
        query = f"SELECT * FROM {kind} WHERE sequence IN ({_listed(list(by_sequence.items()))})"
        rows = {row[0]: row for row in self._rows(query)}
        read = event_of if kind == "events" else result_of
        records = [(each, read(rows[each])) for each in by_sequence if each in rows]
        dated = self.dated(kind, records)
        return [(by_sequence[each], new) for (each, _), new in zip(records, dated, strict=True)]

    def _of_few(self, search: _Search) -> list[Place]:
        """The condition names its rows, so all of them are read and no order's index is."""
        rows = self._rows(
            f"SELECT ifnull(at, time), sequence, is_clock FROM {search.kind} NOT INDEXED "
            f"LEFT JOIN {PHOTOS_OF[search.kind]} USING (sequence) WHERE {search.condition}",
            *search.arguments,
        )
        places = ((self._moment(at) if is_clock else at, each) for at, each, is_clock in rows)
        within = [place for place in places if search.low <= place < search.high]
        return sorted(within, reverse=not search.is_oldest_first)[: search.limit]

    def _photos(self, search: _Search, is_clock: bool, keys: Keys) -> list[Place]:
        """Only spans that have the ``keys`` are read. The first of them has one value."""
        low, high = search.low, search.high
        if is_clock:
            low, high = self._on_the_clock(low), self._on_the_clock(high)
        way = "" if search.is_oldest_first else "DESC"
        tables, order = f"{PHOTOS_OF[search.kind]} p", f"at {way}, p.sequence {way}"
        within = "p.is_clock = ? AND at BETWEEN ? AND ?"
        bounds: list[object] = [is_clock, low[0], high[0]]
        if keys:
            (name, (value,)), *others = keys.items()
            tables, order = f"photo_keys k CROSS JOIN {tables}", f"span {way}, {order}"
            within = (
                "name = ? AND value = ? AND k.is_clock = ? AND span > ? AND span <= ? AND "
                f"p.is_clock = ? AND at >= max(span * {PHOTO_SPAN_S}, ?) AND "
                f"at < min((span + 1) * {PHOTO_SPAN_S}, ? + 0.001)"
            )
            first_span, last_span = low[0] / PHOTO_SPAN_S - 1, high[0] / PHOTO_SPAN_S
            bounds = [name, value, is_clock, first_span, last_span, *bounds]
            for name, values in others:
                within += (
                    " AND EXISTS (SELECT 1 FROM photo_keys WHERE is_clock = k.is_clock AND "
                    f"span = k.span AND name = ? AND value IN ({','.join('?' * len(values))}))"
                )
                bounds += [name, *values]
        rows = self._rows(
            f"SELECT at, p.sequence FROM {tables} CROSS JOIN {search.kind} r USING (sequence) "
            f"WHERE {within} AND (+at, +p.sequence) >= (?, ?) AND (+at, +p.sequence) < (?, ?) "
            f"AND {search.condition} ORDER BY {order} LIMIT ?",
            *(*bounds, *low, *high, *search.arguments, search.limit),
        )
        return [(self._moment(at), sequence) for at, sequence in rows] if is_clock else rows

    def _live(self, search: _Search) -> list[Place]:
        kind, low, high = search.kind, search.low, search.high
        way = "" if search.is_oldest_first else "DESC"
        return self._rows(
            f"SELECT time, sequence FROM {kind} r INDEXED BY {kind}_by_time "
            "WHERE time BETWEEN ? AND ? "
            "AND (+time, +sequence) >= (?, ?) AND (+time, +sequence) < (?, ?) "
            f"AND NOT EXISTS (SELECT 1 FROM {PHOTOS_OF[kind]} WHERE sequence = r.sequence) "
            f"AND {search.condition} ORDER BY time {way}, sequence {way} LIMIT ?",
            *(low[0], high[0], *low, *high, *search.arguments, search.limit),
        )

    def _live_by_keys(self, search: _Search, keys: Keys) -> list[Place]:
        """Newest first, and only from the spans in which a live source has such a result."""
        names = [name for (name,) in self._rows("SELECT name FROM live_sources")]
        names = [name for name in names if name in keys.get("source_name", names)]
        found: list[Place] = []
        spans = self._spans({**keys, "source_name": names}, search.low[0], search.high[0])
        for start in spans if names else ():
            low, high = max(search.low, (start, 0)), min(search.high, (start + SPAN_S, 0))
            found += self._live(
                search._replace(low=low, high=high, limit=search.limit - len(found))
            )
            if len(found) >= search.limit:
                break
        return found

    def _moment(self, reading: float) -> float:
        return moment_of(_reading(reading), self._zone)

    def _on_the_clock(self, place: Place) -> Place:
        """The same bound for the readings of a camera's clock, which are whole seconds."""
        moment, sequence = place
        if not abs(moment) < _FARTHEST_S:
            return place
        around = range(int(moment) - _DAY_S, int(moment) + _DAY_S)
        reading = around.start + bisect.bisect_left(around, moment, key=self._moment)
        return reading, sequence if self._moment(reading) == moment else 0

    def _prepare(self, kind: Kind) -> bool:
        """Whether there are such rows. An older database is left as it is, and dated in memory."""
        if self._has_table(PHOTOS_OF[kind]):
            return True
        self._needs_temporary_tables = True
        if not (self._has_table(kind) and self._connection):
            return False
        script = photos_from_before(kind, not self._has_table("earlier_receipts"), "temp")
        with store_errors(self._state_dir):
            self._connection.executescript(f"PRAGMA temp_store = MEMORY; {script}")
        return True

    def _has_table(self, name: str) -> bool:
        return bool(self._rows(f"PRAGMA table_info({name})"))


def _split(keys: Keys) -> list[Keys]:
    """A search for each value of the first column, since only then is its index in order."""
    name, values = next(iter(keys.items()))
    return [{**keys, name: [value]} for value in dict.fromkeys(values)]


def _reading(seconds: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)


def _listed(numbered: Sequence[tuple[int, object]]) -> str:
    return ",".join(str(sequence) for sequence, _ in numbered)
