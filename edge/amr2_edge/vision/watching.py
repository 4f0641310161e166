"""What is watched in one source."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from pathlib import Path

from amr2_edge.records.event import Key
from amr2_edge.records.identity import ViewId
from amr2_edge.records.view import WHOLE, Box, View
from amr2_edge.vision.regions import Region


@dataclass(frozen=True)
class Watching:
    """``regions`` and ``task`` are the configuration file's; ``views`` has the page's part too."""

    source_name: str
    regions: tuple[Region, ...] = ()
    task: Path | None = None
    skip_unchanged: bool = False
    refresh_s: float = 300.0
    confirm: int = 3
    min_confidence: float | None = None
    is_live: bool = False
    """Its frames are no files, so one that is not labelled needs no result."""
    _: KW_ONLY
    follows_camera: bool = False
    """Its boxes move with the picture when the camera is bumped."""
    keeps_learning: bool = False
    """Its tasks learn from a server's answers for its pictures."""
    is_paused: bool = False
    only_when_asked: bool = False
    has_bursts: bool = False
    """Its photos confirm each other only if they are close in time."""
    visit_gap_s: float | None = None
    """Its photos are grouped into visits, and these make its events."""
    nothing: tuple[str, ...] = ()
    """The classes that mean that nothing is there, if the user has named them."""
    earlier_names: tuple[str, ...] = ()
    """Of a source that was renamed on the page."""
    arranged: tuple[View, ...] = ()
    """The views as the set-up has them."""
    waits_because: str | None = None
    """Its regions or a task cannot be had, so none of its frames is labelled."""

    @cached_property
    def views(self) -> list[View]:
        name = self.source_name
        from_file = (View(Key(name, r.name), r.box, r.task or self.task) for r in self.regions)
        return list(self.arranged or from_file) or [View(Key(name, None), WHOLE, self.task)]

    def cut_to(self, box: Box | None) -> "Watching":
        """With its task's box. Regions come first, so a source that has any stays as it is."""
        if box is None or self.has_regions:
            return self
        return replace(self, arranged=(replace(self.views[0], box=box),))

    @cached_property
    def by_id(self) -> dict[ViewId, View]:
        return {view.id: view for view in self.views}

    @cached_property
    def in_file(self) -> dict[ViewId, Region]:
        """The file's regions as they are written there. Their views come first, in that order."""
        return {view.id: region for view, region in zip(self.views, self.regions, strict=False)}

    @property
    def source_id(self) -> str:
        return self.views[0].id.source

    @property
    def is_fixed(self) -> bool:
        """It counts as a fixed camera, whose frames all show one scene."""
        return self.has_regions or (self.is_live and self.views[0].task is not None)

    @property
    def has_regions(self) -> bool:
        return self.views[0].id.region is not None
