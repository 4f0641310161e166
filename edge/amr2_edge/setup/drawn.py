"""The regions that were drawn, moved or named on the page, as ``regions.json`` holds them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from amr2_edge.records.identity import ViewId
from amr2_edge.records.view import Box, View
from amr2_edge.store import register
from amr2_edge.store.kept_twice import KeptTwice
from amr2_edge.vision.regions import Region
from amr2_edge.vision.watching import Watching

MOST_REGIONS = 200
"""For one source."""
_SLIVER = 0.01
Shifts = Mapping[str, tuple[float, float]]
"""To the right and down, by the region's id."""


class DrawnRegion(Region):
    id: str

    @model_validator(mode="before")
    @classmethod
    def _in_version_1_the_name_was_the_id(cls, table: Any) -> Any:
        return {"id": table.get("name")} | table if isinstance(table, dict) else table


class Moved(BaseModel):
    """A box that has followed its camera. That lapses once the user changes the box itself."""

    box: Box
    shift: tuple[float, float]
    """To the right and down, as shares of the frame."""


class Named(BaseModel):
    """The page's name for a region of the file. It lapses once the file itself renames that."""

    in_file: str
    name: Annotated[str, Field(min_length=1, max_length=100)]


class Drawn(BaseModel):
    version: Literal[1, 2] = 2
    regions: dict[str, list[DrawnRegion]]
    """By the source's id."""
    moved: dict[str, dict[str, Moved]] = {}
    """By the ids of the source and the region, which may be the configuration file's."""
    named: dict[str, dict[str, Named]] = {}
    """By the ids of the source and the region."""

    @property
    def ids(self) -> dict[str, dict[str, str]]:
        """By the source's id and the region's name."""
        return {source: {r.name: r.id for r in own} for source, own in self.regions.items()}

    def with_regions(self, source_id: str, regions: list[DrawnRegion]) -> Self:
        return self.model_copy(update={"regions": self.regions | {source_id: regions}})

    def with_name(self, view: ViewId, in_file: str, name: str) -> Self:
        own = self.named.get(view.source, {}) | {
            str(view.region): Named(in_file=in_file, name=name)
        }
        own = {region: each for region, each in own.items() if each.name != each.in_file}
        return self.model_copy(update={"named": self.named | {view.source: own}})

    def names_for(self, source_id: str, ids: Mapping[str, str]) -> dict[str, str]:
        """What the file's regions are called now. Both this and ``ids`` go by the file's names.

        A name that the file has since given to another region stays with that one.
        """
        names = {name: name for name in ids}
        drawn = self.regions.get(source_id, [])
        taken = {*ids, *(each.name for each in drawn if each.id not in ids.values())}
        for region, own in self.named.get(source_id, {}).items():
            if ids.get(own.in_file) == region and own.name not in taken:
                names[own.in_file] = own.name
                taken.add(own.name)
        return names

    def as_given(self, source: Watching, view: View) -> Box:
        """A view's box as it was drawn or written, before it followed its camera."""
        if written := source.in_file.get(view.id):
            return written.box
        own = self.regions.get(source.source_id, [])
        return next((each.box for each in own if each.id == view.id.region), view.box)

    def has_followed(self, view: ViewId, box: Box) -> bool:
        """Whether the box that was given so has moved with its camera since."""
        moved = self.moved.get(view.source, {}).get(view.region or "")
        return moved is not None and moved.box == box

    def where_now(self, view: ViewId, box: Box) -> Box:
        """What is pushed over the frame's rim is cut off, but a sliver of every box stays."""
        if not self.has_followed(view, box):
            return box
        moved = self.moved[view.source][view.region or ""]
        left, top = (min(max(0.0, box[n] + by), 1 - _SLIVER) for n, by in enumerate(moved.shift))
        right, bottom = (
            max(min(1.0, box[n + 2] + by), _SLIVER) for n, by in enumerate(moved.shift)
        )
        return round(left, 4), round(top, 4), round(right, 4), round(bottom, 4)

    def shifted(self, source_id: str, boxes: Mapping[str, Box], shifts: Shifts) -> Self:
        """``boxes`` are as they were drawn or written, by the region's id."""
        before, after = self.moved.get(source_id, {}), {}
        for region, box in boxes.items():
            so_far = own.shift if (own := before.get(region)) and own.box == box else (0.0, 0.0)
            right, down = shifts.get(region, (0.0, 0.0))
            if any(shift := (round(so_far[0] + right, 6), round(so_far[1] + down, 6))):
                after[region] = Moved(box=box, shift=shift)
        return self.model_copy(update={"moved": self.moved | {source_id: after}})


def regions_file(state_dir: Path) -> KeptTwice[Drawn]:
    return KeptTwice(state_dir, register.REGIONS, Drawn)
