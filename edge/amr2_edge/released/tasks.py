"""``Tasks`` and ``WatchedTask``, whose work is now done by ``amr2_edge.setup``."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from amr2_edge.health.status import Part, setup_parts
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.heads import Heads
from amr2_edge.released.layout import Layout, with_regions
from amr2_edge.setup.library import Library
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.tasks.in_use import lacking_heads
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import UsageError
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)


class WatchedTask:
    """``heads`` is always the last version that was whole."""

    heads: Heads

    def __init__(
        self, path: Path, interpreters: Interpreters, state_dir: Path, name: str | None = None
    ) -> None:
        self.trouble = LastingFault(log, f"task {name or path.stem}")
        self._path, self._name, self._library = path, name, Library(interpreters, state_dir)
        self._loaded: Heads | None = None
        self.refresh()

    def refresh(self) -> None:
        _, _, heads, problem = self._library.of_file(self._path)
        if heads is None:
            raise UsageError(str(problem))
        if heads is not self._loaded:
            self._loaded, name = heads, self._name or heads.name
            self.heads = heads.known_as(name, heads.classes, heads.class_ids, heads.lineage)
        if problem:
            self.trouble.report(problem)
        else:
            self.trouble.clear()


class InForce(NamedTuple):
    """What a period goes by."""

    watching: Mapping[str, Watching]
    heads: Mapping[Path | None, Heads | None]


class Tasks:
    def __init__(
        self, layout: Layout, interpreters: Interpreters, servers: Sequence[Lane], state_dir: Path
    ) -> None:
        self.layout = layout
        self._interpreters, self._servers, self._state_dir = interpreters, servers, state_dir
        self._worker = Worker()

    @cached_property
    def owner(self) -> SetupOwner:
        config = self.layout.config.model_copy(update={"state_dir": self._state_dir})
        return SetupOwner(config, self._interpreters)

    def start(self, every_s: float) -> None:
        """Raises UsageError if a task of the configuration cannot be used."""
        self._worker.repeat("set-up", self.owner.refresh, every_s)
        for heads in filter(None, self.owner.current.heads.values()):
            for line in lacking_heads(heads, self._servers):
                log.warning("%s", line)

    def stop(self) -> None:
        self._worker.stopping.set()

    def reload(self) -> None:
        self.owner.refresh()

    def current(self) -> InForce:
        """Every task was known by its file."""
        setup = self.owner.current
        files = {None: None} | {task: own.file for task, own in setup.tasks.items()}
        watching = {
            name: with_regions(
                replace(each, arranged=tuple(replace(v, task=files[v.task]) for v in each.views))
            )
            for name, each in setup.watching.items()
        }
        return InForce(watching, {files[task]: heads for task, heads in setup.heads.items()})

    def parts(self) -> list[Part]:
        return setup_parts(self.owner.current)
