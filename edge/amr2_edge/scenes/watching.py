"""What is watched in one source."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from amr2_edge.records.event import Key
from amr2_edge.scenes.regions import WHOLE, Box, Region


class View(NamedTuple):
    """A region, or the whole frame of a source that has none."""

    key: Key
    box: Box
    task: Path | None


@dataclass(frozen=True)
class Watching:
    source_name: str
    regions: tuple[Region, ...] = ()
    task: Path | None = None
    skip_unchanged: bool = False
    refresh_s: float = 300.0
    confirm: int = 3
    min_confidence: float | None = None
    is_live: bool = False
    """Its frames are no files, so one that is not labelled needs no result."""

    @property
    def views(self) -> list[View]:
        name = self.source_name
        regions = [View(Key(name, r.name), r.box, r.task or self.task) for r in self.regions]
        return regions or [View(Key(name, None), WHOLE, self.task)]
