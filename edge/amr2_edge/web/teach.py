"""Routes for teaching on the page. Names are only ever values; files are known by numbers."""

import functools
import itertools
from collections import Counter
from typing import Annotated, Any

from flask import Blueprint, Response, jsonify, request, send_file
from pydantic import AfterValidator, Field, StringConstraints

from amr2_edge.records.event import Key
from amr2_edge.sources.labelled import class_name
from amr2_edge.store.examples import PageTask, fingerprint
from amr2_edge.teaching.examples import MOST_CLASSES, small_copy
from amr2_edge.teaching.task import Task
from amr2_edge.teaching.variety import most_varied, sketch
from amr2_edge.web.backend import Backend
from amr2_edge.web.guard import body
from amr2_shared.errors import NotFoundError, UsageError
from amr2_shared.features import Floats32
from amr2_shared.settings import Settings
from amr2_shared.text import printable
from amr2_shared.web import read_body

_MOST_FILE_BYTES = 24 * 2**20
_CANDIDATES, _CONSIDERED, _ACTIONS_SHOWN = 48, 300, 100
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=100),
    AfterValidator(class_name),
]
Number = Annotated[int, Field(ge=0, lt=2**62)]
TASK = "/tasks/<int(max=999999999):number>"


class _Setup(Settings):
    name: Name = "task"
    classes: Annotated[
        list[Name],
        Field(max_length=MOST_CLASSES),
        AfterValidator(lambda names: [*dict.fromkeys(names)]),
    ]
    views: Annotated[tuple[Key, ...], Field(max_length=1000)] = ()


class _Labels(Settings):
    label: Name | None
    pictures: Annotated[tuple[str, ...], Field(max_length=500)] = ()
    """Ids of results."""
    examples: Annotated[tuple[Number, ...], Field(max_length=5000)] = ()


class _Correction(Settings):
    view: Key
    picture: str
    label: Name


class _Undo(Settings):
    action: Number
    undone: bool = True


def routes(backend: Backend) -> Blueprint:
    teach, examples = Blueprint("teach", __name__), backend.examples

    def changed(number: int, action: int | None = None) -> Response:
        backend.tasks.reload()
        return jsonify(task=number, action=action)

    @functools.lru_cache(2 * _CONSIDERED)
    def sketch_of(image: int | str) -> Floats32:
        return sketch(
            examples.image(image) if isinstance(image, int) else backend.saver.read(image) or b""
        )

    @teach.get("/tasks.json")
    def tasks() -> Response:
        return jsonify([_describe(backend, task) for task in examples.tasks()])

    @teach.post("/tasks")
    def create() -> Response:
        setup = body(_Setup)
        with backend.lock:
            return changed(examples.create(setup.name, setup.classes, setup.views))

    @teach.put(TASK)
    def set_up(number: int) -> Response:
        setup = body(_Setup)
        return changed(number, examples.set_up(examples.task(number), setup.classes, setup.views))

    @teach.delete(TASK)
    def delete(number: int) -> Response:
        if backend.teaching.running == number:
            raise UsageError("this task is being taught; delete it when that is done")
        examples.delete(examples.task(number))
        return changed(number)

    @teach.get(f"{TASK}/candidates.json")
    def candidates(number: int) -> Response:
        task, watching = examples.task(number), backend.tasks.current().watching
        keys = [
            v.key
            for each in watching.values()
            for v in each.views
            if {v.key, Key(v.key.source_name, None)} & set(task.views)
        ]
        labelled = examples.labelled(task)
        used = {each.origin for each in labelled}
        ids = [
            kept.result_id for kept in backend.saver.pictures.of(keys) if kept.result_id not in used
        ]
        ids = ids[: _CONSIDERED // 2] + ids[_CONSIDERED // 2 :: 1 + 2 * len(ids) // _CONSIDERED]
        known = (sketch_of(each.image) for each in labelled[-_CONSIDERED:])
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
        return jsonify(
            task=number, action=examples.label(examples.task(number), given.label, images)
        )

    @teach.post(f"{TASK}/files")
    def add_file(number: int) -> Response:
        """Files that are dropped together name one ``action``, so that one step undoes them."""
        request.max_content_length = _MOST_FILE_BYTES
        task, arguments = examples.task(number), request.args
        with backend.lock:  # one large picture in memory at a time
            image = small_copy(read_body(request))[1], printable(arguments.get("name", ""))[:200]
        label = class_name(arguments.get("label", ""))
        return jsonify(
            task=number,
            action=examples.label(task, label, [image], arguments.get("action", type=int)),
        )

    @teach.post("/corrections")
    def correct() -> Response:
        given = body(_Correction)
        with backend.lock:
            image, task = _picture(backend, given.picture), _task_for(backend, given.view)
            return jsonify(task=task.id, action=examples.label(task, given.label, [image]))

    @teach.post(f"{TASK}/teach")
    def start(number: int) -> tuple[Response, int]:
        body(Settings)
        backend.teaching.start(number)
        return jsonify(task=number), 202

    @teach.post(f"{TASK}/undo")
    def undo(number: int) -> Response:
        given = body(_Undo)
        examples.undo(examples.task(number), given.action, given.undone)
        return changed(number)

    @teach.get(f"{TASK}/file")
    def download(number: int) -> Response:
        if not (task := examples.task(number)).taught:
            raise NotFoundError("this task is not taught yet; teach it first")
        name = "".join(c if c.isalnum() or c in " -_" else "_" for c in task.name)
        return send_file(examples.task_file(task.taught), "application/zip", True, f"{name}.task")

    return teach


def _picture(backend: Backend, result_id: str) -> tuple[bytes, str]:
    if not (file := backend.saver.read(result_id)):
        raise NotFoundError("that picture is no longer kept; choose another")
    return file, result_id


def _describe(backend: Backend, task: PageTask) -> dict[str, Any]:
    taught = task.taught
    labelled = backend.examples.labelled(task)
    return {
        "id": task.id,
        "name": task.name,
        "classes": task.classes,
        "views": task.views,
        "counts": list(map(Counter(e.label for e in labelled).__getitem__, task.classes)),
        "report": taught and taught.value,
        "has_news": bool(taught and taught.value.get("learnt") != fingerprint(labelled)),
        "is_in_use": bool(
            taught and backend.examples.task_file(taught) in backend.tasks.current().heads
        ),
        "is_teaching": backend.teaching.running == task.id,
        "error": backend.teaching.errors.get(task.id),
        "actions": [
            action._asdict() | {"value": action.value if action.kind == "label" else None}
            for action in task.actions[:-1][:_ACTIONS_SHOWN]
        ],
    }


def _task_for(backend: Backend, key: Key) -> PageTask:
    """The page's task that labels this view. One from a file is first copied to the page."""
    watching, examples = backend.tasks.current().watching, backend.examples
    paths = {view.key: view.task for each in watching.values() for view in each.views}
    if not (path := paths.get(key)):
        raise UsageError("no task labels this source or region now; make one under Teach")
    tasks = examples.tasks()[::-1]
    in_use = (task for task in tasks if task.taught and examples.task_file(task.taught) == path)
    if found := next(in_use, None):
        return found
    original, views = Task.load(path), [key for key, each in paths.items() if each == path]
    copies = (t for t in tasks if t.name.startswith(original.name) and set(views) & set(t.views))
    if found := next(copies, None):
        if missing := [view for view in views if view not in found.views]:
            examples.set_up(found, found.classes, [*found.views, *missing])
        return found
    names = (original.name + f" {n}" * (n > 1) for n in itertools.count(1))
    name = next(name for name in names if name not in [task.name for task in tasks])
    task = examples.task(examples.create(name, original.classes, views))
    for label in original.classes:
        examples.label(
            task, label, [(e.read(), e.name) for e in original.examples if e.label == label]
        )
    return task
