"""Routes for pictures on their way to being examples. One that changes nothing makes no step."""

import hashlib
import threading
from collections.abc import Collection
from typing import Annotated

from flask import Blueprint, Response, jsonify, request
from pydantic import Field
from werkzeug.exceptions import RequestEntityTooLarge

from amr2_edge.pictures.unconfirmed import views_of
from amr2_edge.records.event import UNKNOWN
from amr2_edge.sources.labelled import class_name
from amr2_edge.store.example_rows import digest_of
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.examples import large_copy, small_copy
from amr2_edge.tasks.kinds import KINDS
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.candidates import Candidates
from amr2_edge.web.fields import TASK, Name, Number
from amr2_edge.web.guard import body
from amr2_edge.web.labelling import GoneError, check_takes_classes, label_pictures, task_of_picture
from amr2_shared.errors import (
    IncompleteImageError,
    OutdatedError,
    TooLargeError,
    UnsupportedImageError,
    UsageError,
)
from amr2_shared.images import SIGNATURE_BYTES, sniff
from amr2_shared.settings import Settings
from amr2_shared.text import printable
from amr2_shared.web import read_body

_MOST_FILE_MIB = 24


class _Labels(Settings):
    label: Name | None = None
    """With neither this nor ``class_id``, they are taken out."""
    class_id: str | None = None
    pictures: Annotated[tuple[str, ...], Field(max_length=500)] = ()
    """Ids in the store of pictures."""
    examples: Annotated[tuple[Number, ...], Field(max_length=5000)] = ()
    sorting: str | None = None
    """The sorting that the user confirms. That moves no picture which is an example already."""


class _Dismissal(Settings):
    image: Number
    dismissed: bool = True


def routes(backend: PageBackend) -> Blueprint:
    labels, examples = Blueprint("labels", __name__), backend.examples
    chooser = Candidates(examples, backend.gallery, backend.captures)
    one_file_at_a_time, one_labelling_at_a_time = threading.Lock(), threading.Lock()

    @labels.errorhandler(GoneError)
    def name_the_gone(error: GoneError) -> tuple[Response, int]:
        return jsonify(error=str(error), gone=error.values["ids"]), error.http_status

    @labels.get(f"{TASK}/candidates.json")
    def candidates(number: int) -> Response:
        return jsonify(chooser.of(examples.task(number), backend.setup))

    @labels.post(f"{TASK}/capture")
    def capture(number: int) -> Response:
        body(Settings)
        task, setup = examples.task(number), backend.setup
        found, problems = backend.captures.take(setup, set(views_of(task, setup)))
        states = {
            each.id: each.state for each in backend.pipeline.subjects() if each.state != UNKNOWN
        }
        given = examples.labels_of(task, (digest_of(each.file) for each in found))
        pictures = [
            {
                "id": each.id,
                "picture": f"/thumbnails/{each.id}",
                "where": " ".join(filter(None, each.view.key)),
                "guess": states.get(each.view.id),
                "time": each.time,
                "label": label,
            }
            for each, label in zip(found, given, strict=True)
        ]
        return jsonify(pictures=pictures, problems=problems)

    @labels.get(f"{TASK}/examples.json")
    def listed(number: int) -> Response:
        return jsonify([each._asdict() for each in examples.labelled(examples.task(number))])

    @labels.get("/examples/<int(max=999999999):image>")
    def example(image: int) -> Response:
        """A store that is made anew gives the numbers out again, so a browser must always ask."""
        file = examples.image(image)
        reply = Response(file, mimetype="image/png" if file.startswith(b"\x89") else "image/jpeg")
        reply.set_etag(hashlib.sha256(file).hexdigest()[:32])
        reply.headers["Cache-Control"] = "private, no-cache"
        reply.make_conditional(request)
        return reply

    @labels.post("/labels")
    @labels.post(f"{TASK}/labels")
    def label(number: int | None = None) -> Response:
        """Without a task's number, it is the task that watches the first picture's view."""
        given = body(_Labels)
        if not {"label", "class_id"} & given.model_fields_set:
            raise UsageError("give a label, or null to take the pictures out")
        with one_labelling_at_a_time:
            ids = list(given.pictures)
            task = task_of_picture(backend, ids) if number is None else examples.task(number)
            if given.sorting is not None:
                ids = _unconfirmed_among(backend, task, given.sorting, ids)
            name = _named(task, given.class_id) or given.label
            action = label_pictures(backend, task, name, ids, given.examples)
            count = sum(a.images for a in examples.task(task.id).actions if a.id == action)
        return jsonify(task=task.id, action=action, count=count, pictures=ids)

    @labels.post(f"{TASK}/files")
    def add_file(number: int) -> Response:
        """Files that are dropped together name one ``action``, so that one step undoes them.

        A task whose examples get marks or a number keeps the file until the user has given those.
        """
        arguments = request.args
        with one_file_at_a_time:  # since each may be large
            file = _uploaded_copy()
        task, name = examples.task(number), printable(arguments.get("name", ""))[:200]
        if not {"class_id", "label"} & arguments.keys() and KINDS[task.kind].said:
            return jsonify(task=number, **examples.add_waiting(task, file)._asdict())
        check_takes_classes(task)
        action, may_move = arguments.get("action", type=int), arguments.get("move") == "true"
        label = _named(task, arguments.get("class_id")) or class_name(arguments.get("label", ""))
        added = examples.add_file(task, label, file, name, action, may_move)
        return jsonify(task=number, **added._asdict())

    @labels.post(f"{TASK}/dismiss")
    def dismiss(number: int) -> Response:
        given = body(_Dismissal)
        changed = examples.dismiss(examples.task(number), given.image, given.dismissed)
        return jsonify(task=number, changed=changed)

    return labels


def _unconfirmed_among(
    backend: PageBackend, task: PageTask, sorting_id: str, ids: Collection[str]
) -> list[str]:
    sorting = backend.sorter.sorting_of(task)
    if not sorting or sorting.id != sorting_id:
        raise OutdatedError("these pictures have to be sorted again; nothing was confirmed")
    chosen = [each for each in sorting.pictures if each.result_id in ids]
    labels = backend.examples.labels_of(task, (each.digest for each in chosen))
    return [each.result_id for each, own in zip(chosen, labels, strict=True) if own is None]


def _named(task: PageTask, class_id: str | None) -> str | None:
    """A class's id stays the same if it is renamed while the request is on its way."""
    if class_id is None:
        return None
    if class_id not in task.class_ids:
        raise OutdatedError("that answer has been removed; choose another")
    return task.classes[task.class_ids.index(class_id)]


def _uploaded_copy() -> bytes:
    request.max_content_length = _MOST_FILE_MIB * 2**20
    try:
        data = read_body(request)
    except RequestEntityTooLarge:
        raise TooLargeError(f"the file is over {_MOST_FILE_MIB} MB; save it smaller") from None
    if not data:
        raise IncompleteImageError("the file is empty; copy it again")
    if sniff(data[:SIGNATURE_BYTES]) is None:
        raise UnsupportedImageError(
            "the file is not a picture; use JPEG, PNG, WebP, BMP, GIF, TIFF, AVIF or HEIC"
        )
    try:
        return large_copy(data, small_copy(data)[1])
    except IncompleteImageError:
        raise IncompleteImageError("the picture is cut short or damaged; copy it again") from None
