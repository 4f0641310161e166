"""What the teaching process is told by the daemon, which alone knows how things stand now."""

import contextlib
import time
from pathlib import Path
from typing import NamedTuple, Self

from amr2_edge.config import EdgeConfig
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.pictures.places import Places
from amr2_edge.pictures.unconfirmed import in_turn, unconfirmed, views_of
from amr2_edge.records.identity import ViewId
from amr2_edge.records.view import Box
from amr2_edge.setup.setup import Setup
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.vision.kept import as_kept
from amr2_edge.vision.regions import crop
from amr2_shared.errors import ImageError

_MOST_PICTURES = 150
_MOST_UNCONFIRMED = 80  # a server that knows words takes about a second for each
_FRAME_SIDE = 1080


class InUse(NamedTuple):
    """The teaching that a new one would replace."""

    file: Path
    classes: tuple[str, ...]
    pictures: list[tuple[ViewId, bytes]]
    """Of the views that it labels."""


class Brief(NamedTuple):
    config: EdgeConfig
    number: int
    cameras: tuple[tuple[str, str], ...] = ()
    """Each source's id and name."""
    in_use: InUse | None = None
    unconfirmed: tuple[bytes, ...] = ()
    """For a task with descriptions: the camera's pictures that the user has not labelled."""
    has_moved: bool = False
    """One of its boxes has been moved since the teaching in use chose its pictures."""
    time: float | None = None
    box: Box | None = None
    """That of its views, if they all have the same."""
    nothing: tuple[str, ...] = ()
    """The classes that its views' sources name as meaning that nothing is there."""

    @classmethod
    def of(cls, task: PageTask, setup: Setup, gallery: Gallery) -> Self:
        cameras = tuple((each.source_id, name) for name, each in setup.watching.items())
        config = setup.config.model_copy(update={"sources": (), "outputs": ()})
        now, places, has_moved = time.time(), gallery.places.of(setup), False
        if task.taught:
            begun = task.taught.value.get("begun") or task.taught.time
            has_moved = not all(places.is_present(view, begun) for view in views_of(task, setup))
        lineage, files = task.origin or str(task.id), _unconfirmed(task, setup, gallery)
        own = views_of(task, setup)
        boxes = {view.box for view in setup.views if view.id in own}
        box = boxes.pop() if len(boxes) == 1 else None
        watched = (each for each in setup.watching.values() if each.by_id.keys() & set(own))
        nothing = tuple(name for each in watched for name in each.nothing)
        for task_id, (_, file, heads, _) in sorted(
            setup.tasks.items(), key=lambda pair: pair[0] != task.id
        ):
            if heads and heads.lineage == lineage:
                views = [view.id for view in setup.views if view.task == task_id]
                in_use = InUse(file, heads.classes, _recent(views, setup, gallery, places))
                return cls(config, task.id, cameras, in_use, files, has_moved, now, box, nothing)
        return cls(config, task.id, cameras, None, files, has_moved, now, box, nothing)


def _unconfirmed(task: PageTask, setup: Setup, gallery: Gallery) -> tuple[bytes, ...]:
    if task.undescribed or not task.descriptions:
        return ()
    found = unconfirmed(task, setup, gallery, Examples(setup.config.state_dir), _MOST_UNCONFIRMED)
    return tuple(filter(None, (gallery.pictures.read(each.result_id) for each in found)))


def _recent(
    views: list[ViewId], setup: Setup, gallery: Gallery, places: Places
) -> list[tuple[ViewId, bytes]]:
    """What each view shows now, and then its kept pictures, the newest first and all in turn."""
    found = []
    for watching in setup.watching.values():
        own = [view for view in watching.views if view.id in views]
        if own and (frame := gallery.latest.get(watching.source_id)):
            with contextlib.suppress(ImageError):
                whole = frame.picture(_FRAME_SIDE)
                found += [(view.id, as_kept(crop(whole, view.box))) for view in own]
    pictures = gallery.pictures
    kept = (
        [(view, each) for each in places.present(pictures.of([view])) if not each.is_blind]
        for view in views
    )
    for view, each in in_turn(kept)[: max(0, _MOST_PICTURES - len(found))]:
        if file := pictures.read(each.result_id):
            found.append((view, file))
    return found
