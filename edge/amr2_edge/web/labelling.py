"""The one way in which a picture of the store becomes an example, wherever the page showed it."""

import contextlib
from collections.abc import Sequence

from amr2_edge.records.identity import ViewId
from amr2_edge.store.page_task import PageTask
from amr2_edge.store.pictures import view_of
from amr2_edge.tasks.kinds import KINDS, kind_named
from amr2_edge.vision.kept import KEPT_SIDE
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.fields import Said
from amr2_shared.errors import ImageError, NotFoundError, OutdatedError, UsageError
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
    if label is not None:
        check_takes_classes(task)
    images, known = _read(backend, ids)
    own = [(number, "") for number in examples]
    return backend.examples.label(task, label, [*own, *images], known=known)


def mark_picture(
    backend: PageBackend, task: PageTask, picture: str | int, said: Said
) -> int | None:
    """``picture`` is an id in the store, or the number of one of the task's. Returns the step."""
    if (wanted := KINDS[task.kind].said) is None:
        raise UsageError(f"the examples of '{task.name}' get one of its answers; choose one")
    if said.model_dump(exclude_none=True).keys() != {wanted}:
        raise UsageError(f"the examples of '{task.name}' get {wanted}; give that and no more")
    if other := next((e.label for e in said.things or () if e.label not in task.classes), None):
        raise OutdatedError(f"'{task.name}' does not look for '{other}'; reload the page")
    kind = kind_named(task.kind)
    kind.check_said(said.findings(), kind.options_type.model_validate(task.options))
    if isinstance(picture, int):
        return backend.examples.mark_one(task, (picture, "", said.findings()))
    ((file, origin),), known = _read(backend, [picture])
    return backend.examples.mark_one(task, (file, origin, said.findings()), known[origin])


def check_takes_classes(task: PageTask) -> None:
    if said := KINDS[task.kind].said:
        raise UsageError(
            f"the examples of '{task.name}' get {said}, not an answer; reload the page"
        )


def _read(
    backend: PageBackend, ids: Sequence[str]
) -> tuple[list[tuple[bytes, str]], dict[str, dict[str, object]]]:
    """Each file with its id, and the circumstances of each. Raises GoneError."""
    images: list[tuple[bytes, str]] = []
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
    return images, known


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
