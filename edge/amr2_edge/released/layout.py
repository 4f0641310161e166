"""``Layout``, whose work is now done by ``amr2_edge.setup``."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from amr2_edge.config import EdgeConfig
from amr2_edge.records.event import Key
from amr2_edge.records.identity import ViewId, new_id
from amr2_edge.setup.drawn import Drawn, DrawnRegion, regions_file
from amr2_edge.setup.identities import Identities, Known, identity_file
from amr2_edge.setup.setup import arrange
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.vision.regions import Region
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import NotFoundError, UsageError


class Layout:
    def __init__(self, config: EdgeConfig) -> None:
        self.config = config
        self.from_file = {source.title: source.watching(config.task) for source in config.sources}
        self.examples = Examples(config.state_dir)
        self._regions = regions_file(config.state_dir)

    def taught(self) -> list[tuple[PageTask, Path]]:
        """The page's tasks and their files, the one that was taught last at the end."""
        pairs = sorted((task.taught, task) for task in self.examples.tasks() if task.taught)
        return [(task, self.examples.task_file(action)) for action, task in pairs]

    def resolve(self, taught: Mapping[Key, Path]) -> dict[str, Watching]:
        """By source. ``taught`` takes the place of the configuration's tasks. Raises StoreError."""
        drawn, claims = self._drawn(), {ViewId(*key): path for key, path in taught.items()}
        return {
            name: with_regions(arrange(self.from_file[name], known, drawn, claims))
            for name, known in self._known(drawn).items()
        }

    def draw(self, source_name: str, regions: list[Region], renamed: Mapping[str, str]) -> None:
        """These replace the source's drawn regions. One that is ``renamed`` keeps its task."""
        if source_name not in self.from_file:
            raise NotFoundError("there is no such source; reload the page")
        names = [region.name for region in (*self.from_file[source_name].regions, *regions)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise UsageError(f"two regions are named '{repeated[0]}'; give each its own name")
        drawn = self._drawn()
        source_id = self._known(drawn)[source_name].id
        before = drawn.ids.get(source_id, {})
        ids = {name: own for name, own in before.items() if name not in renamed}
        ids |= {new: before[old] for old, new in renamed.items() if old in before}
        for name in (region.name for region in regions if region.name not in ids):
            ids[name] = new_id() if name in ids.values() else name  # its callers go by names
        own = [DrawnRegion(id=ids[r.name], name=r.name, box=r.box) for r in regions]
        self._regions.save(drawn.with_regions(source_id, own))

    def _drawn(self) -> Drawn:
        return self._regions.read().value or Drawn(regions={})

    def _known(self, drawn: Drawn) -> dict[str, Known]:
        state_dir, tables = self.config.state_dir, self.config.sources
        stored = identity_file(state_dir).read().value or Identities.first(state_dir)
        identities = stored.following(tables, drawn.ids)
        return {table.title: identities.of(table) for table in tables}


def with_regions(watching: Watching) -> Watching:
    """Its ``regions`` and ``task`` had the page's part too."""
    regions = [
        Region.model_construct(name=view.key.region, box=view.box, task=view.task)
        for view in watching.views
        if view.key.region is not None
    ]
    task = watching.task if regions else watching.views[0].task
    return replace(watching, regions=tuple(regions), task=task if isinstance(task, Path) else None)
