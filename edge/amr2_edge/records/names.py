"""Every name that a source, region, task or class has had, so that what names one can follow it.

A result or an event is stored with the names of its time, and is never rewritten. A *naming* says
that a name stands for an id in all rows after a certain one. It holds until another thing takes
that name, so a frame that was under way during a rename is still understood.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeVar

from amr2_edge.records.event import UNKNOWN, Event, state_for
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Result

Kind = Literal["source", "region", "class", "task", "view"]
R = TypeVar("R", Result, Event)


class Naming(NamedTuple):
    """The kind ``view`` says which task a view has. Its name is the id of the view's region."""

    kind: Kind
    scope: str
    """The source's id for a region or a view, and the task's lineage for a class."""
    id: str
    name: str
    after_result: float = math.inf
    after_event: float = math.inf
    """Sequence numbers. They are infinite until the naming is stored."""


class Row(NamedTuple):
    """Where a result or an event stands in the store."""

    is_event: bool = False
    sequence: float = math.inf


NOW = Row()


class Names:
    """It never changes, so any thread may read it."""

    def __init__(self, namings: Iterable[Naming] = ()) -> None:
        """``namings`` are in the order in which they were made."""
        self.namings = tuple(namings)
        self._now: dict[tuple[Kind, str, str], str] = {}
        self._holders: dict[tuple[Kind, str, str], list[Naming]] = {}
        for each in self.namings:
            self._now[each.kind, each.scope, each.id] = each.name
            self._holders.setdefault((each.kind, each.scope, each.name), []).append(each)
        self.has_renames = any(
            each.name != self.name_of(each.kind, each.scope, each.id)
            for each in self.namings
            if each.kind != "view"
        )

    def news_in(self, namings: Iterable[Naming]) -> list[Naming]:
        """Those that tell something new. Tasks may share a name, and views may share a task."""
        return [
            each
            for each in namings
            if (each.kind != "task" and self.id_of(each.kind, each.scope, each.name) != each.id)
            or (each.kind != "view" and self.name_of(each.kind, each.scope, each.id) != each.name)
        ]

    def followed_by(self, namings: Iterable[Naming]) -> "Names":
        return Names((*self.namings, *news)) if (news := self.news_in(namings)) else self

    def id_of(self, kind: Kind, scope: str, name: str, row: Row = NOW) -> str | None:
        """Of the thing that had that name last, up to that row."""
        for each in reversed(self._holders.get((kind, scope, name), ())):
            after = each.after_event if row.is_event else each.after_result
            if row is NOW or row.sequence > after:
                return each.id
        return None

    def name_of(self, kind: Kind, scope: str, own_id: str) -> str | None:
        """Its name now, or its last one if it is gone."""
        return self._now.get((kind, scope, own_id))

    def lineage_of(self, view: ViewId, row: Row = NOW) -> str:
        """Of the view's task. It is empty if the view has none."""
        return self.id_of("view", view.source, view.region or "", row) or ""

    def where_now(self, source: str, region: str | None, row: Row) -> tuple[str, str | None, str]:
        """The present names of that row's source and region, and the lineage of its task."""
        if (source_id := self.id_of("source", "", source, row)) is None:
            return source, region, ""
        source = self._now["source", "", source_id]
        if region is None:
            return source, None, self.lineage_of(ViewId(source_id, None), row)
        if (region_id := self.id_of("region", source_id, region, row)) is None:
            return source, region, ""
        lineage = self.lineage_of(ViewId(source_id, region_id), row)
        return source, self._now["region", source_id, region_id], lineage

    def label_now(self, lineage: str, label: str | None, row: Row) -> str | None:
        """An event's label is a state."""
        return (self._state_now if row.is_event else self._class_now)(lineage, label, row)

    def _class_now(self, lineage: str, name: str | None, row: Row) -> str | None:
        class_id = name and self.id_of("class", lineage, name, row)
        return self._now["class", lineage, class_id] if class_id else name

    def _state_now(self, lineage: str, state: str | None, row: Row) -> str | None:
        """The state ``unknown`` is no class, even if a class has that name."""
        if state in (None, UNKNOWN):
            return state
        name = UNKNOWN if state == state_for(UNKNOWN) else state
        return state_for(str(self._class_now(lineage, name, row)))

    def as_now(self, record: R, sequence: int) -> R:
        """A stored result or event, under the names of now."""
        if not self.has_renames or record.source_name is None:
            return record
        row = Row(isinstance(record, Event), sequence)
        source, region, lineage = self.where_now(record.source_name, record.region, row)
        now: dict[str, Any] = {"source_name": source, "region": region}
        if isinstance(record, Event):
            keys = ["state"] if record.alert else ["before", "label"]
        else:
            keys, now["label"] = ["visit_label"], self._class_now(lineage, record.label, row)
            holders = self._holders.get(("task", "", record.task or ""), ())
            if any(each.id == lineage for each in holders):
                now["task"] = self._now["task", "", lineage]
        now |= {key: self._state_now(lineage, getattr(record, key), row) for key in keys}
        return replace(record, **now)

    def class_names(self, record: Result | Event, label: str) -> list[str]:
        """Every name of that label's class that no other class has taken since, the last first."""
        *_, lineage = self.where_now(record.source_name or "", record.region, NOW)
        class_id = self.id_of("class", lineage, label)
        return [
            each.name
            for each in reversed(self.namings)
            if (each.kind, each.scope, each.id) == ("class", lineage, class_id)
            if self.id_of("class", lineage, each.name) == class_id
        ]

    def pairs(self, kind: Kind) -> list[tuple[str, str]]:
        """Every name that a thing of that kind has had, with the name that the thing has now."""
        own = (each for each in self.namings if each.kind == kind)
        return [(each.name, self._now[kind, each.scope, each.id]) for each in own]

    def meant_by(self, kind: Kind, asked: Sequence[str]) -> list[str]:
        """``asked``, and the present name of whatever had one that nothing has any more."""
        fold = str.casefold if kind == "class" else str
        own = [each for each in self.namings if each.kind == kind]
        spare = {*map(fold, asked)} - {fold(now) for _, now in self.pairs(kind)}
        last = (e for e in own if fold(e.name) in spare and self.id_of(*e[:2], e.name) == e.id)
        return list(dict.fromkeys([*asked, *(self._now[e.kind, e.scope, e.id] for e in last)]))
