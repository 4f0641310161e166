"""The route that undoes what a task has learnt. What it has learnt is in ``/status.json``."""

from flask import Blueprint, Response, jsonify

from amr2_edge.service.teaching.learning import Learning
from amr2_edge.web.guard import body
from amr2_shared.settings import Settings


class _Undo(Settings):
    task: str
    step: int
    everything: bool = False


def routes(learning: Learning) -> Blueprint:
    blueprint = Blueprint("learning", __name__)

    @blueprint.post("/learning/undo")
    def undo() -> Response:
        given = body(_Undo)
        return jsonify(changed=learning.undo(given.task, given.step, given.everything))

    return blueprint
