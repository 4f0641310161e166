"""Choosing stored rows by the names that their sources, regions and classes have now."""

import math
from collections.abc import Collection, Sequence

from amr2_edge.records.event import state_for
from amr2_edge.records.names import Kind, Names, Row


class NameFilter:
    """Indexes know only stored names. They narrow the rows down, and ``admits`` then decides."""

    def __init__(
        self,
        names: Names,
        sources: Sequence[str],
        source_names: Sequence[str],
        regions: Sequence[str],
        labels: Sequence[str],
    ) -> None:
        self._names = names
        self._sources = names.meant_by("source", sources)
        self._source_names = names.meant_by("source", source_names)
        self._regions = names.meant_by("region", regions)
        self._labels = names.meant_by("class", labels)
        self._folded = {label.casefold() for label in self._labels}

    def as_stored(self) -> dict[str, list[str]]:
        """The fields of a ``Filter`` that admits all of the rows that this one does."""
        return {
            "sources": self._with_earlier("source", self._sources),
            "source_names": self._with_earlier("source", self._source_names),
            "regions": self._with_earlier("region", self._regions),
            "labels": self._with_earlier("class", self._labels),
        }

    @property
    def asks_for_a_reused_name(self) -> bool:
        """Whether rows that are stored under one of its names belong to something else."""
        asked: dict[Kind, Collection[str]] = {
            "source": self._sources + self._source_names,
            "region": self._regions,
            "class": self._labels,
        }
        return any(
            then in own and now not in own
            for kind, own in asked.items()
            for then, now in self._names.pairs(kind)
        )

    def first_result(self, keys: Collection[tuple[str, str | None, str | None]]) -> float:
        """No result before this sequence number is admitted by its source, region and label."""
        starts = sorted({1, *(each.after_result + 1 for each in self._names.namings)})
        for row in (Row(False, start) for start in starts):
            if any(self.admits(row, *key, "", False) for key in keys):
                return row.sequence
        return math.inf

    def admits(
        self,
        row: Row,
        source_name: str,
        region: str | None,
        label: str | None,
        path: str,
        is_alert: bool,
    ) -> bool:
        """``label`` is None for a row that passes whatever its label. An alert's is no class."""
        source, region, lineage = self._names.where_now(source_name, region, row)
        if self._regions and region not in self._regions:
            return False
        if self._source_names and source not in self._source_names:
            return False
        if self._sources and source not in self._sources:
            # A camera's frames lie in a folder of its name, which may be another camera's by now.
            folders = (f"{each.rstrip('/')}/" for each in self._sources if each != source_name)
            if not f"{path}/".startswith(tuple(folders)):
                return False
        if not self._labels or label is None:
            return True
        label = label if is_alert else self._names.label_now(lineage, label, row)
        return str(label).casefold() in self._folded

    def _with_earlier(self, kind: Kind, asked: list[str]) -> list[str]:
        pairs, fold = self._names.pairs(kind), str.casefold if kind == "class" else str
        if kind == "class":
            pairs += [(state_for(then), state_for(now)) for then, now in pairs]
        wanted = set(map(fold, asked))
        return list(dict.fromkeys([*asked, *(then for then, now in pairs if fold(now) in wanted)]))
