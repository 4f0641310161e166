"""The daemon's Flask app."""

from collections.abc import Callable
from pathlib import PurePosixPath

from flask import Flask, Response, abort, jsonify, request
from werkzeug.routing import IntegerConverter

from amr2_edge.config import EdgeConfig
from amr2_edge.health.disk import Written, disk_of
from amr2_edge.health.status import Status, from_store
from amr2_edge.sources.upload import UPLOADS_ARE_OFF
from amr2_edge.web import history, review, scene, teach, words
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.guard import guard
from amr2_edge.web.live import Metrics
from amr2_edge.web.refusals import answer_errors_plainly
from amr2_shared.errors import StoreError
from amr2_shared.images import MAX_BYTES
from amr2_shared.web import metrics_page, uploaded_image

Accept = Callable[[bytes, str], str]
# A system's own table may say otherwise, and browsers then refuse a module or a style sheet.
_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
    ".html": "text/html",
}


class _StoredInteger(IntegerConverter):
    regex = r"[0-9]{1,18}"  # SQLite takes no more


def create_app(
    config: EdgeConfig,
    board: Metrics,
    accept: Accept | None,
    backend: PageBackend | None = None,
    written: Callable[[], Written | None] = lambda: None,
) -> Flask:
    """``accept`` stores an upload, if a source takes those. Without ``backend``: status only."""
    # Older frontends of Home Assistant keep whatever has /static/ in its address, past any update.
    app = Flask(__name__, static_url_path="/assets")
    app.config["MAX_CONTENT_LENGTH"] = MAX_BYTES
    app.url_map.merge_slashes = False  # its redirect would leave a proxy's prefix out
    app.url_map.converters["int"] = _StoredInteger
    answer_errors_plainly(app)
    supervisor = config.surroundings.supervisor
    guard(app, config.web, supervisor.ingress_peer if supervisor else None)
    for module in (history, review, scene, teach, words) if backend else ():
        app.register_blueprint(module.routes(backend))
    chooser = backend.gallery.chooser if backend else getattr(board, "chooser", None)

    @app.after_request
    def describe_file(response: Response) -> Response:
        if request.endpoint in ("static", "page") and response.status_code < 400:
            suffix = PurePosixPath(request.path).suffix or ".html"
            response.mimetype = _TYPES.get(suffix) or response.mimetype or "text/plain"
            response.headers["Cache-Control"] = "no-cache"  # or an upgrade would leave old scripts
        return response

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/healthz")
    def health() -> Response:
        if stuck := [part.problem for part in board.vitals()[1] if part.kind == "daemon"]:
            reply = jsonify(live=False, error=stuck[0])
            reply.status_code = 503
            return reply
        return jsonify(live=True)

    @app.get("/status.json")
    def status() -> Response:
        try:
            known = from_store(config.state_dir, config.period, running=True)
        except StoreError:  # the daemon reports that among its parts
            known = Status(
                state_dir=str(config.state_dir.resolve()), running=True, period_s=config.period
            )
        if chooser:
            chooser.show_last()
        known.backlog, known.parts = board.vitals()
        known.disk = disk_of(backend.setup.config if backend else config, written())
        return jsonify(known.model_dump())

    @app.get("/thumbnails/<picture_id>")
    def thumbnail(picture_id: str) -> Response:
        """Any picture of the store, whyever it is there."""
        if not (data := chooser and chooser.pictures.read(picture_id)):
            abort(404, "That picture is not kept.")
        return Response(
            data, mimetype="image/jpeg", headers={"Cache-Control": "private, max-age=86400"}
        )

    @app.get("/metrics")
    def metrics() -> Response:
        return metrics_page(board.registry)

    @app.post("/upload")
    def upload() -> tuple[Response, int]:
        if accept is None:
            abort(404, UPLOADS_ARE_OFF)
        data = uploaded_image(request)
        form_name = request.files["image"].filename if "image" in request.files else None
        return jsonify(source=accept(data, request.args.get("name") or form_name or "")), 202

    return app
