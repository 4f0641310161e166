"""What a daemon would ask of each source, for a program that does not own the state folder.

Nothing is written, restored or locked, so a daemon may be running there.
"""

import contextlib
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from amr2_edge.config import EdgeConfig, load_config
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.view import Box, View
from amr2_edge.setup.drawn import Drawn, regions_file
from amr2_edge.setup.entries import entries_file
from amr2_edge.setup.identities import Identities, identity_file
from amr2_edge.setup.merged import Merged, merge, with_names_of_now
from amr2_edge.setup.setup import arrange
from amr2_edge.setup.taught import Taught, TaughtNote, note_path
from amr2_edge.store.examples import Examples
from amr2_edge.store.kept_twice import read_json
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError, UsageError, reason

log = logging.getLogger(__name__)


class Arrangement(NamedTuple):
    watching: dict[str, Watching]
    """By the source's name."""
    taught: dict[int, Taught]
    """The page's tasks."""

    @classmethod
    def read(cls, config: EdgeConfig) -> Self:
        """Raises StoreError if nothing tells what the page had set up."""
        if not config.sources:
            return cls({}, {})
        stored = identity_file(config.state_dir).read()
        regions = regions_file(config.state_dir).read()
        for fault in filter(None, (stored.fault, regions.fault)):
            log.warning("%s", fault)
        drawn, taught = regions.value or Drawn(regions={}), _taught(config.state_dir)
        claims: dict[ViewId, TaskId] = {view: task.id for task in taught for view in task.views}
        identities = (stored.value or Identities.first(config.state_dir)).following(
            config.sources, drawn.ids, claims if stored.value else ()
        )
        watching = {}
        for table in config.sources:
            known = identities.of(table)
            own = replace(table.watching(config.task), is_paused=known.id in identities.paused)
            watching[table.title] = arrange(own, known, drawn, claims)
        return cls(watching, {task.id: task for task in taught})

    def source(self, name: str | None) -> Watching | None:
        """It needs no name if all sources would give the same answers. None if there is none."""
        names = ", ".join(self.watching)
        if name is not None:
            if name not in self.watching:
                remedy = f"give one of {names}" if names else "give a configuration that has it"
                raise UsageError(f"there is no source '{name}'; {remedy}")
            return self.watching[name]
        asked = {
            tuple((view.key.region, view.box, view.task) for view in each.views)
            for each in self.watching.values()
        }
        if len(asked) > 1:
            raise UsageError(
                f"the sources {names} differ in their regions or tasks; name one with --source "
                "(in Python, source=), or give a task for whole images"
            )
        return next(iter(self.watching.values()), None)


def one_view(
    config: EdgeConfig, source: str | None, region: str | None, task: Path | None = None
) -> View | None:
    """The view that a folder of labelled pictures is about, for a command that takes one.

    That is the named one. With no name, it is one that has ``task``, if all those have one box.
    """
    if source is None and region is None and task is None:
        return None
    arranged = Arrangement.read(config)
    sources = list(arranged.watching.values()) if source is None else [arranged.source(source)]
    views = [view for each in sources if each for view in each.views]
    names = ", ".join(dict.fromkeys(view.key.region for view in views if view.key.region))
    if region is not None:
        if not (views := [view for view in views if view.key.region == region]):
            remedy = f"give one of {names}" if names else "give a --config that has it"
            raise UsageError(f"there is no region '{region}'; {remedy}")
    elif source is None and task:
        file = task.resolve()
        views = [v for v in views if isinstance(v.task, Path) and v.task.resolve() == file]
    if len({view.box for view in views}) == 1:
        return views[0]
    if region is not None:
        raise UsageError(f"several sources have a region '{region}'; name one with --source")
    if source is not None:
        raise UsageError(f"source {source} has several regions; name one of {names} with --region")
    return None


def region_box(view: View | None) -> Box | None:
    """None for a whole frame, which leaves it to the task."""
    return view.box if view and view.key.region is not None else None


def with_page(config: EdgeConfig, has_own_servers: bool = False) -> Merged:
    """The file's configuration, with what was made on the page. Raises StoreError.

    With ``has_own_servers``, the servers were given in the place of the file's, and the page's.
    """
    file = entries_file(config.state_dir)
    if os.access(file.path, os.F_OK) and not os.access(file.path, os.R_OK):
        raise StoreError(
            f"cannot read {file.path}, which has what was set up on the page; "
            "run this as the daemon's user"
        )
    stored, fault = file.read()
    if fault:
        log.warning("%s", fault)
    if stored is None:
        return Merged(config, {})
    merged, left_out = merge(config, stored)
    if has_own_servers:
        merged = merged.model_copy(update={"servers": config.servers})
    with contextlib.suppress(StoreError):  # whoever needs the regions meets this error too
        if merged.alerts:
            merged = with_names_of_now(merged, stored, Arrangement.read(merged).watching)
    return Merged(merged, left_out)


def load_with_page(path: Path | None, **overrides: object) -> EdgeConfig:
    """As ``load_config``. Without a file, no state folder is meant, and so no page."""
    config = load_config(path, **overrides)
    return with_page(config, overrides.get("servers") is not None).config if path else config


def _taught(state_dir: Path) -> list[Taught]:
    """The one that was taught last comes last. As in the daemon, the note stands in for them."""
    examples, noted = Examples(state_dir), None
    with contextlib.suppress(StoreError):
        noted = read_json(note_path(state_dir), TaughtNote)
    try:
        if not examples.path.exists() and (noted.tasks if noted else examples.task_files()):
            raise StoreError(f"{examples.path} is missing; restore it")
        tasks = [Taught.of(task) for task in examples.tasks() if task.taught]
    except OSError as error:
        raise StoreError(
            f"cannot read {examples.path} ({reason(error)}); run this as the daemon's user"
        ) from None
    except StoreError as error:
        if noted is None and examples.task_files():
            raise
        log.warning("%s. The last good tasks are used", error)
        return noted.tasks if noted else []
    return sorted(tasks, key=lambda task: task.teachings[0].number)
