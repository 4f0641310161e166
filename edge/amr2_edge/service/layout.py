"""What is watched, and with which task: the configuration file, and what was added on the page.

The service cannot write its configuration, so the page's part lives in the state folder.
"""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from amr2_edge.config import EdgeConfig
from amr2_edge.records.event import Key
from amr2_edge.scenes.regions import Region
from amr2_edge.scenes.watching import Watching
from amr2_edge.store.examples import Examples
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

    def resolve(self) -> tuple[dict[str, Watching], dict[Path, str]]:
        """By source; and the names of the page's tasks, by file. Raises StoreError.

        A task that was taught on the page takes the place of the file's, for the views that it
        names.
        """
        taught: dict[Key, Path] = {}
        names = {}
        for task in self.examples.tasks():
            if task.taught:
                names[file := self.examples.task_file(task.taught)] = task.name
                taught |= dict.fromkeys(task.views, file)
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
        return found, names

    def draw(self, source_name: str, regions: list[Region]) -> None:
        """These replace the source's regions from the page."""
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
