"""Routes for pictures on their way to being examples. One that changes nothing makes no step."""

import hashlib
import threading
from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

from flask import Blueprint, Response, jsonify, request
from pydantic import Field
from werkzeug.exceptions import RequestEntityTooLarge

from amr2_edge.pictures.unconfirmed import views_of
from amr2_edge.records.event import UNKNOWN
from amr2_edge.records.identity import ViewId
from amr2_edge.sources.labelled import class_name
from amr2_edge.store.page_task import PageTask
from amr2_edge.store.pictures import view_of
from amr2_edge.tasks.examples import small_copy
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.candidates import Candidates
from amr2_edge.web.fields import TASK, Name, Number
from amr2_edge.web.guard import body
from amr2_shared.errors import (
    IncompleteImageError,
    NotFoundError,
    OutdatedError,
    TooLargeError,
    UnsupportedImageError,
)
from amr2_shared.images import SIGNATURE_BYTES, sniff
from amr2_shared.settings import Settings
from amr2_shared.text import printable
from amr2_shared.web import read_body

_MOST_FILE_MIB = 24


class _Labels(Settings):
    label: Name | None
    pictures: Annotated[tuple[str, ...], Field(max_length=500)] = ()
    """Ids of results, or of captured pictures."""
    examples: Annotated[tuple[Number, ...], Field(max_length=5000)] = ()


class _Correction(Settings):
    picture: str
    label: Name


class _Dismissal(Settings):
    image: Number
    dismissed: bool = True


class _Picture(NamedTuple):
    id: str
    file: bytes
    view: ViewId | None
    """None if it is no longer watched."""
    known: Mapping[str, object]


class _GoneError(NotFoundError):
    def __init__(self, ids: list[str]) -> None:
        super().__init__("that picture is no longer kept; choose another")
        self.ids = ids


def routes(backend: PageBackend) -> Blueprint:
    labels, examples = Blueprint("labels", __name__), backend.examples
    chooser = Candidates(examples, backend.gallery.saver, backend.captures)
    one_file_at_a_time = threading.Lock()

    @labels.errorhandler(_GoneError)
    def name_the_gone(error: _GoneError) -> tuple[Response, int]:
        return jsonify(error=str(error), gone=error.ids), error.http_status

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
        given = examples.labels_of(task, (each.file for each in found))
        pictures = [
            {
                "id": each.id,
                "picture": f"/captures/{each.id}.jpg",
                "where": " ".join(filter(None, each.view.key)),
                "guess": states.get(each.view.id),
                "time": each.time,
                "label": label,
            }
            for each, label in zip(found, given, strict=True)
        ]
        return jsonify(pictures=pictures, problems=problems)

    @labels.get("/captures/<capture_id>.jpg")
    def captured(capture_id: str) -> Response:
        if (found := backend.captures.find(capture_id)) is None:
            raise NotFoundError("that picture is no longer kept; take new ones")
        headers = {"Cache-Control": "private, max-age=86400"}  # its id comes from its content
        return Response(found.file, mimetype="image/jpeg", headers=headers)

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

    @labels.post(f"{TASK}/labels")
    def label(number: int) -> Response:
        given, task = body(_Labels), examples.task(number)
        pictures = _pictures(backend, given.pictures)
        images: list[tuple[int | bytes, str]] = [(image, "") for image in given.examples]
        images += [(each.file, each.id) for each in pictures]
        known = {each.id: each.known for each in pictures}
        done = examples.label_results(task, given.label, images, known)
        return jsonify(task=number, action=done.action, count=done.changed)

    @labels.post("/corrections")
    def correct() -> Response:
        given = body(_Correction)
        (picture,) = _pictures(backend, [given.picture])
        if picture.view is None:
            raise NotFoundError("that picture's source or region is no longer watched")
        task, image = backend.task_changes.task_of(picture.view), (picture.file, picture.id)
        done = examples.label_results(task, given.label, [image], {picture.id: picture.known})
        return jsonify(task=task.id, action=done.action)

    @labels.post(f"{TASK}/files")
    def add_file(number: int) -> Response:
        """Files that are dropped together name one ``action``, so that one step undoes them."""
        arguments = request.args
        with one_file_at_a_time:  # since each may be large
            file = _uploaded_copy()
        task, name = examples.task(number), printable(arguments.get("name", ""))[:200]
        action, may_move = arguments.get("action", type=int), arguments.get("move") == "true"
        added = examples.add_file(task, _class_in(task, arguments), file, name, action, may_move)
        return jsonify(task=number, **added._asdict())

    @labels.post(f"{TASK}/dismiss")
    def dismiss(number: int) -> Response:
        given = body(_Dismissal)
        changed = examples.dismiss(examples.task(number), given.image, given.dismissed)
        return jsonify(task=number, changed=changed)

    return labels


def _pictures(backend: PageBackend, ids: Sequence[str]) -> list[_Picture]:
    saver, views = backend.gallery.saver, {view_of(v.id): v.id for v in backend.setup.views}
    found, gone = [], []
    for each in ids:
        view: ViewId | None
        if captured := backend.captures.find(each):
            file, view, time, is_clear = captured.file, captured.view.id, *captured[2:4]
        elif (kept := saver.about(each)) and (file := saver.read(each) or b""):
            view, time, is_clear = views.get(kept.view), kept.time_ms / 1000, not kept.is_blind
        else:
            gone.append(each)
            continue
        known = backend.circumstances_of(view, time, is_clear) if view else {}
        found.append(_Picture(each, file, view, known))
    if gone:
        raise _GoneError(gone)
    return found


def _class_in(task: PageTask, arguments: Mapping[str, str]) -> str:
    """Its id stays the same if the class is renamed while the files are on their way."""
    if "class_id" not in arguments:
        return class_name(arguments.get("label", ""))
    if arguments["class_id"] not in task.class_ids:
        raise OutdatedError("that class has been removed; choose another")
    return task.classes[task.class_ids.index(arguments["class_id"])]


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
        return small_copy(data)[1]
    except IncompleteImageError:
        raise IncompleteImageError("the picture is cut short or damaged; copy it again") from None
