"""The names that are in use, and those that an earlier release's files still tell of."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId
from amr2_edge.records.names import Naming
from amr2_edge.store.examples import Examples
from amr2_edge.store.names import NamesReader
from amr2_edge.store.page_task import class_ids_in
from amr2_edge.store.timeline import Timeline
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError
from amr2_shared.text import well_formed

log = logging.getLogger(__name__)


def in_use(
    watching: Mapping[str, Watching], tasks: Mapping[TaskId | None, Heads | None]
) -> list[Naming]:
    """A source that waits tells only its own name, since its regions may be mislaid."""
    found = []
    for source in watching.values():
        found.append(Naming("source", "", source.source_id, source.source_name))
        for view in () if source.waits_because else source.views:
            heads = tasks.get(view.task)
            lineage = heads.lineage if heads else ""
            found.append(Naming("view", view.id.source, lineage, view.id.region or ""))
            if view.id.region and view.key.region:
                found.append(Naming("region", view.id.source, view.id.region, view.key.region))
    for heads in filter(None, tasks.values()):
        found.append(Naming("task", "", heads.lineage, heads.name))
        classes = zip(heads.class_ids, heads.classes, strict=True)
        found += [Naming("class", heads.lineage, *each) for each in classes]
    return list(map(_storable, found))


def from_before(
    state_dir: Path, watching: Mapping[str, Watching], now: list[Naming]
) -> list[Naming]:
    """For the rows of a release that stored no namings. Raises StoreError.

    Only a class's renames have their times. So a name that a source or region has ``now`` is taken
    to have been its own throughout.
    """
    found = []
    with contextlib.closing(Timeline(state_dir)) as timeline:
        views = [view.id for each in watching.values() for view in each.views]
        for view, key in timeline.names_in_events(views):
            found.append(Naming("source", "", view.source, key.source_name))
            if view.region and key.region:
                found.append(Naming("region", view.source, view.region, key.region))
    for source in watching.values():  # what came from the file has its first name as its id
        own = (source.source_id, *source.earlier_names)
        found += [Naming("source", "", source.source_id, name) for name in own]
    found += [each._replace(name=each.id) for each in now if each.kind == "region"]
    classes: list[Naming] = []
    try:
        classes += _of_classes(state_dir)
    except StoreError as error:
        log.warning("results from before a class was renamed keep its old name: %s", error)
    known = {each[:3] for each in classes}
    found += [each for each in now if each[:3] not in known]
    found = [each._replace(after_result=0, after_event=0) for each in found]
    return list(map(_storable, found + classes))


def _of_classes(state_dir: Path) -> Iterator[Naming]:
    """Each name first counts for all rows, since an undo has no time and a clock may be wrong.

    Where two classes have had one name, the times of the steps then decide between them.
    """
    with contextlib.closing(NamesReader(state_dir)) as reader:
        for task in Examples(state_dir).tasks():
            steps = [each for each in task.actions if each.kind == "setup"]  # the newest first
            placed = [(step, [0, 0]) for step in sorted(steps, key=lambda step: not step.undone)]
            later = [step for step in reversed(steps) if not step.undone][1:]
            placed += [(step, reader.last_rows_before(step.time)) for step in later]
            for step, after in placed:
                for each in zip(class_ids_in(step.value), step.value["classes"], strict=True):
                    yield Naming("class", task.origin or str(task.id), *each, *after)


def _storable(naming: Naming) -> Naming:
    scope, own_id, name = map(well_formed, naming[1:4])
    return naming._replace(scope=scope, id=own_id, name=name)
