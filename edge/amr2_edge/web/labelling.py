"""The one way in which a picture of the store becomes an example, wherever the page showed it."""

import contextlib
from collections.abc import Sequence

from amr2_edge.records.identity import ViewId
from amr2_edge.store.page_task import PageTask
from amr2_edge.store.pictures import view_of
from amr2_edge.vision.kept import KEPT_SIDE
from amr2_edge.web.backend import PageBackend
from amr2_shared.errors import ImageError, NotFoundError, UsageError
from amr2_shared.images import decode


class GoneError(NotFoundError):
    """Nothing was labelled, because these pictures are lost or damaged."""

    def __init__(self, ids: Sequence[str]) -> None:
        super().__init__("that picture is no longer kept; choose another", ids=list(ids))


def label_pictures(
    backend: PageBackend,
    task: PageTask,
    label: str | None,
    ids: Sequence[str],
    examples: Sequence[int] = (),
) -> int | None:
    """``examples`` are the numbers of pictures that the task has already. Returns the step."""
    images: list[tuple[int | bytes, str]] = [(number, "") for number in examples]
    known: dict[str, dict[str, object]] = {}
    pictures, views = backend.gallery.pictures, _views(backend)
    for each in ids:
        with contextlib.suppress(ImageError):
            if (kept := pictures.find(each)) and (file := pictures.read(each)):
                decode(file, KEPT_SIDE)
                images.append((file, each))
                known[each] = {}
                if view := views.get(kept.view):
                    is_clear = view.region is not None and not kept.is_blind
                    known[each] = {"camera": view.source, "time": kept.time}
                    known[each]["is_from_a_clear_frame"] = is_clear
    if gone := [each for each in ids if each not in known]:
        raise GoneError(gone)
    return backend.examples.label(task, label, images, known=known)


def task_of_picture(backend: PageBackend, ids: Sequence[str]) -> PageTask:
    """The task of the first one's view. If that is a file's, the page gets a copy of it."""
    if not ids:
        raise UsageError("give a picture, or the number of a task")
    if (kept := backend.gallery.pictures.find(ids[0])) is None:
        raise GoneError(ids[:1])
    if (view := _views(backend).get(kept.view)) is None:
        raise NotFoundError("that picture's source or region is no longer watched")
    return backend.task_changes.task_of(view)


def _views(backend: PageBackend) -> dict[str, ViewId]:
    return {view_of(view.id): view.id for view in backend.setup.views}
