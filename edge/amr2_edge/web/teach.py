"""Routes for teaching on the page. Names are only ever values; files are known by numbers."""

from typing import Annotated

from flask import Blueprint, Response, jsonify, send_file
from pydantic import Field

from amr2_edge.records.identity import CLASSES, ViewId
from amr2_edge.tasks.table import scratch_file
from amr2_edge.tasks.task import Task
from amr2_edge.web import file_tasks, labels, marks
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.fields import TASK, Name, Number
from amr2_edge.web.guard import body
from amr2_edge.web.task_list import TaskList
from amr2_shared.errors import NotFoundError, UsageError
from amr2_shared.settings import Settings

__all__ = ["TASK", "Name", "Number", "routes"]

Views = Annotated[tuple[ViewId, ...], Field(max_length=1000)]


class _NewTask(Settings):
    name: str = "task"
    classes: Annotated[list[str], Field(max_length=1000)]
    views: Views = ()
    kind: str = CLASSES
    options: dict[str, object] = Field(default_factory=dict)
    pictures_of: Number | None = None
    """Another task, whose examples this one gets as pictures to be marked."""


class _Class(Settings):
    id: str | None = None
    name: str


class _SeenTask(Settings):
    revision: str


class _ChangedTask(_SeenTask):
    name: str | None = None
    classes: Annotated[list[_Class], Field(max_length=1000)]
    views: Views


class _Options(Settings):
    options: dict[str, object]


class _Undo(Settings):
    action: Number
    undone: bool = True


class _Discard(Settings):
    action: Number
    discarded: bool = True


def routes(backend: PageBackend) -> Blueprint:
    teach, examples, changes = Blueprint("teach", __name__), backend.examples, backend.task_changes
    chooser, task_list = backend.gallery.chooser, TaskList(backend)
    teach.register_blueprint(labels.routes(backend))
    teach.register_blueprint(marks.routes(backend))
    teach.register_blueprint(file_tasks.routes(backend))

    @teach.get("/tasks.json")
    def tasks() -> Response:
        return jsonify(task_list.described())

    @teach.post("/tasks")
    def create() -> Response:
        given = body(_NewTask)
        chooser.note_visitor()
        if given.pictures_of is not None:
            examples.task(given.pictures_of)  # so that no task is made if it has gone
        number = changes.create(given.name, given.classes, given.views, given.kind, given.options)
        if given.pictures_of is not None:
            changes.carry_pictures(given.pictures_of, number)
        return jsonify(task=number, action=None)

    @teach.put(TASK)
    def change(number: int) -> Response:
        given = body(_ChangedTask)
        classes = [(each.id, each.name) for each in given.classes]
        action = changes.change(number, given.revision, given.name, classes, given.views)
        return jsonify(task=number, action=action)

    @teach.post(f"{TASK}/options")
    def set_options(number: int) -> Response:
        return jsonify(task=number, action=changes.set_options(number, body(_Options).options))

    @teach.delete(TASK)
    def delete(number: int) -> Response:
        if backend.teaching.running == number:
            raise UsageError("this task is being taught; delete it when that is done")
        changed = changes.delete(number, body(_SeenTask).revision)
        backend.sorter.stop_sorting(number)
        backend.teaching.forget(number)
        return jsonify(task=number, action=None, changed=changed)

    @teach.post(f"{TASK}/teach")
    def start(number: int) -> tuple[Response, int]:
        body(Settings)
        backend.teaching.start(number)
        return jsonify(task=number), 202

    @teach.delete(f"{TASK}/error")
    def dismiss_error(number: int) -> Response:
        body(Settings)
        return jsonify(task=number, changed=backend.teaching.dismiss_error(number))

    @teach.post(f"{TASK}/undo")
    def undo(number: int) -> Response:
        given = body(_Undo)
        outcome = changes.undo(number, given.action, given.undone)
        return jsonify(task=number, action=None, **outcome._asdict())

    @teach.post(f"{TASK}/discard")
    def discard(number: int) -> Response:
        given = body(_Discard)
        return jsonify(task=number, changed=changes.discard(number, given.action, given.discarded))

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
