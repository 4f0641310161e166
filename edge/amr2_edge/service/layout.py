"""What is watched, and with which task: the configuration file, and what was added on the page.

The service cannot write its configuration, so the page's part lives in the state folder.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from amr2_edge.config import EdgeConfig
from amr2_edge.records.event import Key
from amr2_edge.scenes.regions import Region
from amr2_edge.scenes.watching import Watching
from amr2_edge.store.examples import Examples, PageTask
from amr2_shared.errors import NotFoundError, StoreError, UsageError, reason
from amr2_shared.files import write_atomically

log = logging.getLogger(__name__)


class _Drawn(BaseModel):
    version: Literal[1] = 1
    regions: dict[str, list[Region]] = {}
    """By source."""


class Layout:
    def __init__(self, config: EdgeConfig) -> None:
        self.from_file = {source.title: source.watching(config.task) for source in config.sources}
        self.examples = Examples(config.state_dir)
        self._path = config.state_dir / "regions.json"

    def taught(self) -> list[tuple[PageTask, Path]]:
        """The page's tasks and their files, the one that was taught last at the end."""
        pairs = [(task.taught, task) for task in self.examples.tasks() if task.taught]
        return [
            (task, self.examples.task_file(action))
            for action, task in sorted(pairs, key=lambda pair: pair[0].id)
        ]

    def resolve(self, taught: Mapping[Key, Path]) -> dict[str, Watching]:
        """By source. ``taught`` takes the place of the configuration's tasks. Raises StoreError."""
        found, drawn = {}, self._load().regions
        for name, watching in self.from_file.items():
            fixed = [region.name for region in watching.regions]
            regions = [*watching.regions, *(r for r in drawn.get(name, ()) if r.name not in fixed)]
            found[name] = replace(
                watching,
                task=taught.get(Key(name, None), watching.task),
                regions=tuple(
                    r.model_copy(update={"task": taught.get(Key(name, r.name), r.task)})
                    for r in regions
                ),
            )
        return found

    def draw(self, source_name: str, regions: list[Region], renamed: Mapping[str, str]) -> None:
        """These replace the source's drawn regions. One that is ``renamed`` keeps its task."""
        if source_name not in self.from_file:
            raise NotFoundError("there is no such source; reload the page")
        names = [region.name for region in (*self.from_file[source_name].regions, *regions)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise UsageError(f"two regions are named '{repeated[0]}'; give each its own name")
        drawn = self._load()
        drawn.regions[source_name] = regions
        try:
            write_atomically(
                self._path, drawn.model_dump_json(indent=1, exclude_none=True).encode()
            )
        except OSError as error:
            raise StoreError(
                f"cannot write {self._path} ({reason(error)}); check its disk"
            ) from None
        keys = {Key(source_name, old): Key(source_name, new) for old, new in renamed.items()}
        for task in self.examples.tasks() if keys else ():
            if keys.keys() & set(task.views):
                self.examples.set_up(task, task.classes, [keys.get(key, key) for key in task.views])

    def _load(self) -> _Drawn:
        try:
            return _Drawn.model_validate_json(self._path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return _Drawn()
        except (OSError, ValidationError) as error:
            cause = (
                reason(error)
                if isinstance(error, OSError)
                else "it is damaged, or from a newer amr2"
            )
            raise StoreError(f"cannot use {self._path} ({cause}); restore or delete it") from None
