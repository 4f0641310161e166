"""Routes for examples that get marks or a number instead of a class, whatever their kind of task.

Here, places are shares of the picture that is being marked.
"""

import threading

from flask import Blueprint, Response, jsonify, request

from amr2_edge.tasks.in_use import best_guess
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.fields import TASK, Number, Said
from amr2_edge.web.guard import body
from amr2_edge.web.labelling import GoneError, mark_picture, task_of_picture
from amr2_shared.errors import UsageError
from amr2_shared.images import decode
from amr2_shared.settings import Settings


class _Marks(Settings):
    picture: str | None = None
    """Its id in the store of pictures."""
    example: Number | None = None
    findings: Said


def routes(backend: PageBackend) -> Blueprint:
    marks, examples = Blueprint("marks", __name__), backend.examples
    one_proposal_at_a_time, one_marking_at_a_time = threading.Lock(), threading.Lock()

    @marks.get(f"{TASK}/marks.json")
    def listed(number: int) -> Response:
        """The marked pictures, newest first, and the task's own that wait to be marked."""
        task = examples.task(number)
        done = [each.image for each in reversed(examples.labelled(task)) if not each.label]
        origins = sorted(examples.copied(task))
        marked = [{"image": image, "findings": task.findings[image].as_json()} for image in done]
        return jsonify(marked=marked, origins=origins, waiting=examples.waiting(task))

    @marks.get(f"{TASK}/proposal.json")
    def proposal(number: int) -> Response:
        """What the task finds in a ``picture`` or an ``example``. Null until it is taught."""
        heads, interpreters = backend.setup.heads.get(number), backend.reviewer.interpreters
        if not (heads and interpreters):
            return jsonify(findings=None)
        if (image := request.args.get("example", type=int)) is not None:
            file = examples.image(min(abs(image), 2**62))
        elif kept := backend.gallery.pictures.read(picture := request.args.get("picture", "")):
            file = kept
        else:
            raise GoneError([picture])
        with one_proposal_at_a_time:  # so that the page never takes more than one of the slots
            found = best_guess(heads, interpreters, decode(file)).findings
        return jsonify(findings=found and found.as_json())

    @marks.post("/marks")
    @marks.post(f"{TASK}/marks")
    def mark(number: int | None = None) -> Response:
        """Without a task's number, it is the task that watches the picture's view."""
        given = body(_Marks)
        picture = given.picture if given.example is None else given.example
        if picture is None or (given.picture and given.example is not None):
            raise UsageError("give either a picture or an example")
        with one_marking_at_a_time:
            ids = [given.picture] if given.picture else []
            task = task_of_picture(backend, ids) if number is None else examples.task(number)
            action = mark_picture(backend, task, picture, given.findings)
        return jsonify(task=task.id, action=action)

    return marks
