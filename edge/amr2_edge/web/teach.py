"""Routes for teaching on the page. Names are only ever values; files are known by numbers."""

import functools
import threading
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any

from flask import Blueprint, Response, jsonify, request, send_file
from pydantic import AfterValidator, Field, StringConstraints

from amr2_edge.records.identity import ViewId
from amr2_edge.service.unconfirmed import CONSIDERED, thinned, views_of
from amr2_edge.sources.labelled import class_name
from amr2_edge.store.page_task import Action, PageTask, class_names
from amr2_edge.store.pictures import view_of
from amr2_edge.teaching.examples import MOST_CLASSES, small_copy
from amr2_edge.teaching.report import TeachingReport
from amr2_edge.teaching.table import scratch_file
from amr2_edge.teaching.task import Task
from amr2_edge.teaching.variety import most_varied, sketch
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.guard import body
from amr2_shared.errors import NotFoundError, UsageError
from amr2_shared.features import Floats32
from amr2_shared.settings import Settings
from amr2_shared.text import printable
from amr2_shared.web import read_body

_MOST_FILE_BYTES = 24 * 2**20
_CANDIDATES, _ACTIONS_SHOWN = 48, 100
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100),
    AfterValidator(class_name),
]
Number = Annotated[int, Field(ge=0, lt=2**62)]
TASK = "/tasks/<int(max=999999999):number>"
Views = Annotated[tuple[ViewId, ...], Field(max_length=1000)]


class _NewTask(Settings):
    name: Name = "task"
    classes: Annotated[
        list[Name],
        Field(max_length=MOST_CLASSES),
        AfterValidator(lambda names: [*dict.fromkeys(names)]),
    ]
    views: Views = ()


class _Class(Settings):
    id: str | None = None
    name: Name


class _SeenTask(Settings):
    revision: str


class _ChangedTask(_SeenTask):
    name: Name | None = None
    classes: Annotated[list[_Class], Field(max_length=MOST_CLASSES)]
    views: Views


class _Labels(Settings):
    label: Name | None
    pictures: Annotated[tuple[str, ...], Field(max_length=500)] = ()
    """Ids of results."""
    examples: Annotated[tuple[Number, ...], Field(max_length=5000)] = ()


class _Correction(Settings):
    picture: str
    label: Name


class _Undo(Settings):
    action: Number
    undone: bool = True


def routes(backend: PageBackend) -> Blueprint:
    teach, examples, changes = Blueprint("teach", __name__), backend.examples, backend.task_changes
    saver, one_file_at_a_time = backend.gallery.saver, threading.Lock()

    @functools.lru_cache(2 * CONSIDERED)
    def sketch_of(image: int | str) -> Floats32:
        return sketch(examples.image(image) if isinstance(image, int) else saver.read(image) or b"")

    @teach.get("/tasks.json")
    def tasks() -> Response:
        return jsonify([_describe(backend, task) for task in examples.tasks()])

    @teach.post("/tasks")
    def create() -> Response:
        given = body(_NewTask)
        saver.note_visitor()
        return jsonify(task=changes.create(given.name, given.classes, given.views), action=None)

    @teach.put(TASK)
    def change(number: int) -> Response:
        given = body(_ChangedTask)
        classes = [(each.id, each.name) for each in given.classes]
        action = changes.change(number, given.revision, given.name, classes, given.views)
        return jsonify(task=number, action=action)

    @teach.delete(TASK)
    def delete(number: int) -> Response:
        if backend.teaching.running == number:
            raise UsageError("this task is being taught; delete it when that is done")
        changes.delete(number, body(_SeenTask).revision)
        backend.sorter.stop_sorting(number)
        return jsonify(task=number, action=None)

    @teach.get(f"{TASK}/candidates.json")
    def candidates(number: int) -> Response:
        task = examples.task(number)
        views, labelled = views_of(task, backend.setup), examples.labelled(task)
        used = {each.origin for each in labelled}
        ids = thinned([k.result_id for k in saver.pictures.of(views) if k.result_id not in used])
        known = (sketch_of(each.image) for each in labelled[-CONSIDERED:])
        return jsonify(
            [ids[place] for place in most_varied(list(map(sketch_of, ids)), known, _CANDIDATES)]
        )

    @teach.get(f"{TASK}/examples.json")
    def listed(number: int) -> Response:
        return jsonify([each._asdict() for each in examples.labelled(examples.task(number))])

    @teach.get("/examples/<int(max=999999999):image>")
    def example(image: int) -> Response:
        file = examples.image(image)
        return Response(file, mimetype="image/png" if file.startswith(b"\x89") else "image/jpeg")

    @teach.post(f"{TASK}/labels")
    def label(number: int) -> Response:
        given = body(_Labels)
        images: list[tuple[int | bytes, str]] = [
            *((n, "") for n in given.examples),
            *(_picture(backend, p) for p in given.pictures),
        ]
        known = _circumstances(backend, given.pictures)
        action = examples.label(examples.task(number), given.label, images, known=known)
        return jsonify(task=number, action=action)

    @teach.post(f"{TASK}/files")
    def add_file(number: int) -> Response:
        """Files that are dropped together name one ``action``, so that one step undoes them."""
        request.max_content_length = _MOST_FILE_BYTES
        task, arguments = examples.task(number), request.args
        with one_file_at_a_time:  # since each may be large
            image = small_copy(read_body(request))[1], printable(arguments.get("name", ""))[:200]
        label = class_name(arguments.get("label", ""))
        return jsonify(
            task=number,
            action=examples.label(task, label, [image], arguments.get("action", type=int)),
        )

    @teach.post("/corrections")
    def correct() -> Response:
        given = body(_Correction)
        image, kept = _picture(backend, given.picture), saver.about(given.picture)
        if not (kept and (view := _views(backend).get(kept.view))):
            raise NotFoundError("that picture's source or region is no longer watched")
        task, known = changes.task_of(view), _circumstances(backend, [given.picture])
        return jsonify(task=task.id, action=examples.label(task, given.label, [image], known=known))

    @teach.post(f"{TASK}/teach")
    def start(number: int) -> tuple[Response, int]:
        body(Settings)
        backend.teaching.start(number)
        return jsonify(task=number), 202

    @teach.post(f"{TASK}/undo")
    def undo(number: int) -> Response:
        given = body(_Undo)
        changes.undo(number, given.action, given.undone)
        return jsonify(task=number, action=None)

    @teach.get(f"{TASK}/file")
    def download(number: int) -> Response:
        if not (task := examples.task(number)).taught:
            raise NotFoundError("this task is not taught yet; teach it first")
        name = "".join(c if c.isalnum() or c in " -_" else "_" for c in task.name)
        file, names = scratch_file(), task.names_since(task.taught)
        stored = Task.load(examples.task_file(task.taught))
        (stored if list(names.values()) == stored.classes else stored.renamed(names)).write_to(file)
        file.seek(0)
        return send_file(file, "application/zip", True, f"{name}.task")

    return teach


def _picture(backend: PageBackend, result_id: str) -> tuple[bytes, str]:
    if not (file := backend.gallery.saver.read(result_id)):
        raise NotFoundError("that picture is no longer kept; choose another")
    return file, result_id


def _views(backend: PageBackend) -> dict[str, ViewId]:
    return {view_of(view.id): view.id for view in backend.setup.views}


def _circumstances(backend: PageBackend, result_ids: Iterable[str]) -> dict[str, dict[str, object]]:
    views, found = _views(backend), {}
    for kept in filter(None, map(backend.gallery.saver.about, result_ids)):
        if view := views.get(kept.view):
            known = backend.circumstances_of(view, kept.time_ms / 1000, not kept.is_blind)
            found[kept.result_id] = known
    return found


def _describe(backend: PageBackend, task: PageTask) -> dict[str, Any]:
    newest, in_use = task.held or task.taught, backend.setup.tasks.get(task.id)
    labelled = backend.examples.labelled(task)
    return {
        "id": task.id,
        "name": task.name,
        "classes": task.classes,
        "class_ids": task.class_ids,
        "phrases": task.phrases,
        "is_described": not task.undescribed,
        "invites_words": bool(task.descriptions or (backend.setup.config.servers and not labelled)),
        "views": task.views,
        "revision": task.revision,
        "counts": list(map(Counter(e.label for e in labelled).__getitem__, task.classes)),
        "report": newest and _report(task, newest),
        "held": task.held and task.held.id,
        "changes": _changes(backend, task, newest) if newest else [],
        "has_news": bool(newest and newest.value.get("learnt") != task.fingerprint(labelled)),
        "is_in_use": bool(in_use and in_use.heads),
        "is_teaching": task.id in (backend.teaching.running, *backend.teaching.wanted),
        "error": backend.teaching.errors.get(task.id) or (in_use and in_use.problem),
        "actions": [
            action._asdict() | {"value": action.value if action.kind == "label" else None}
            for action in task.actions[:-1][:_ACTIONS_SHOWN]
        ],
    }


def _changes(backend: PageBackend, task: PageTask, teaching: Action) -> list[dict[str, Any]]:
    """The answers for recent pictures that a teaching changes, but for those labelled since."""
    names, keys = class_names(task.actions), {view.id: view.key for view in backend.setup.views}
    labelled = {each.image for each in backend.examples.labelled(task)}
    return [
        {
            "image": each["image"],
            "where": " ".join(filter(None, keys.get(ViewId(*each["view"]), ()))),
            "before": names.get(each["before"], each["before"]),
            "after": names.get(each["after"]),
        }
        for each in teaching.value.get("changes", ())
        if each["image"] not in labelled
    ]


def _report(task: PageTask, teaching: Action) -> dict[str, Any]:
    """With the names that the classes have now."""
    report = TeachingReport.model_validate(teaching.value)
    return report.renamed(task.names_since(teaching)).model_dump()
