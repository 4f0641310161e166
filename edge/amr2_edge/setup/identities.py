"""The daemon's id, and the ids of the configuration file's sources and regions.

The file has only names. A source keeps its id while it keeps either its name or its address, and
a region while it keeps either its name or its box. One that was taken out of the file gets its id
back only if both are as they were.
"""

import platform
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict

from amr2_edge.records.identity import DaemonId, ViewId, new_id
from amr2_edge.setup.page_tables import FromPage
from amr2_edge.sources.base import SourceTable
from amr2_edge.store import database, register
from amr2_edge.store.kept_twice import KeptTwice

_MOST_ABSENT = 1000


class Known(BaseModel):
    """A source or a region."""

    model_config = ConfigDict(frozen=True)

    id: str
    name: str
    place: str
    """A source's address or a region's box. A backup leaves the address empty, as unknown."""
    is_present: bool = True
    regions: tuple["Known", ...] = ()


class Identities(BaseModel):
    version: Literal[1] = 1
    daemon: DaemonId
    sources: tuple[Known, ...] = ()
    paused: tuple[str, ...] = ()
    """The ids of the sources that are paused, whether of the file or of the page."""

    @classmethod
    def first(cls, state_dir: Path, machine_name: str | None = None) -> Self:
        """An installation that has results already keeps the name that its outputs know."""
        daemon_id, host = new_id(), machine_name or platform.node()
        is_new = not (state_dir / database.FILE).exists()
        return cls(daemon=DaemonId(daemon_id, f"{host}-{daemon_id[:6]}" if is_new else host))

    def of(self, source: SourceTable) -> Known:
        if isinstance(source, FromPage):
            source_id = source.first_id or source.page_id
            return Known(id=source_id, name=source.title, place=source.address)
        return next(k for k in self.sources if k.is_present and k.name == source.title)

    def following(
        self,
        tables: Sequence[SourceTable],
        drawn: Mapping[str, Mapping[str, str]],
        referred_to: Collection[ViewId] = (),
    ) -> Self:
        """With an id for everything in ``tables``. The page's sources bring their own.

        ``drawn`` has the ids of the page's regions, by source and name. A region that is new in the
        file takes the place of its namesake there. Otherwise it gets no id that is ``referred_to``.
        """
        of_page = [table.first_id for table in tables if isinstance(table, FromPage)]
        tables = [table for table in tables if not isinstance(table, FromPage)]
        known = [each for each in self.sources if each.id not in of_page]
        sources = _match(known, {table.title: table.address for table in tables}, {}, of_page)
        for place, table in enumerate(tables):
            source = sources[place]
            taken = [view.region for view in referred_to if view.source == source.id]
            boxes = {region.name: str(region.box) for region in table.regions}
            regions = _match(source.regions, boxes, drawn.get(source.id, {}), taken)
            sources[place] = source.model_copy(update={"regions": tuple(regions)})
        return self.model_copy(update={"sources": tuple(sources)})


def identity_file(state_dir: Path) -> KeptTwice[Identities]:
    return KeptTwice(state_dir, register.IDENTITY, Identities)


def _match(
    known: Sequence[Known],
    given: Mapping[str, str],
    inherited: Mapping[str, str],
    taken: Collection[str | None],
) -> list[Known]:
    """One for each name and place that is ``given``, in their order, and then the absent ones."""
    free, found = list(known), {}
    for needs_name, needs_place in ((True, True), (True, False), (False, True)):
        for name, place in given.items():
            fitting = (
                each
                for each in free
                if (each.name == name or not needs_name)
                and (each.place == place or not needs_place)
                and (each.is_present or (needs_name and (needs_place or not each.place)))
            )
            if name not in found and (match := next(fitting, None)):
                free.remove(match)
                found[name] = match.model_copy(
                    update={"name": name, "place": place, "is_present": True}
                )
    used = {*taken, *inherited.values(), *(each.id for each in known)}
    for name in (name for name in given if name not in found):
        own = inherited.get(name)
        if own is None or any(each.id == own for each in found.values()):
            own = new_id() if name in used else name
        found[name] = Known(id=own, name=name, place=given[name])
    present = {each.id for each in found.values()}
    absent = [k.model_copy(update={"is_present": False}) for k in free if k.id not in present]
    return [*(found[name] for name in given), *absent[:_MOST_ABSENT]]
