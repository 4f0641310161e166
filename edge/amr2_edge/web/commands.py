"""Routes that tell a source what to do: answer now, pause and resume."""

from flask import Blueprint, Response, jsonify, request

from amr2_edge.service.asks import DEADLINE_S
from amr2_edge.service.commands import Commands
from amr2_shared.errors import UsageError
from amr2_shared.web import uploaded_image


def routes(commands: Commands) -> Blueprint:
    blueprint = Blueprint("commands", __name__)

    @blueprint.post("/ask")
    def ask() -> Response:
        try:
            deadline_s = float(request.args.get("deadline", DEADLINE_S))
        except ValueError:
            raise UsageError("the deadline must be a number of seconds, as in deadline=2") from None
        has_body = request.content_length or "Transfer-Encoding" in request.headers
        image = uploaded_image(request) if has_body else None
        results = commands.ask(request.args.get("source"), image, deadline_s)
        return jsonify([result.as_json() for result in results])

    @blueprint.post("/pause")
    def pause() -> Response:
        return jsonify(source_name=commands.pause(request.args.get("source"), True), paused=True)

    @blueprint.post("/resume")
    def resume() -> Response:
        return jsonify(source_name=commands.pause(request.args.get("source"), False), paused=False)

    return blueprint
