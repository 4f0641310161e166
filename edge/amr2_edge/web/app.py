"""The daemon's Flask app."""

from collections.abc import Callable
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, request

from amr2_edge.config import EdgeConfig
from amr2_edge.service.status import Status, from_store
from amr2_edge.web.live import LiveStatus
from amr2_shared.access import bearer, check_token, is_loopback
from amr2_shared.errors import StoreError
from amr2_shared.images import MAX_BYTES
from amr2_shared.web import answer_errors_in_json, metrics_page, uploaded_image

Accept = Callable[[bytes, str], str]
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}


def create_app(config: EdgeConfig, board: LiveStatus, accept: Accept | None) -> Flask:
    """``accept`` stores an upload, if there is a source for those."""
    token = config.web.required_token()
    local_only = not token and not config.web.allow_anonymous
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = MAX_BYTES
    answer_errors_in_json(app)

    @app.before_request
    def authorise() -> None:
        if request.endpoint == "health":
            return
        basic = request.authorization.password if request.authorization else None
        check_token(basic or bearer(request.headers.get("Authorization")), token)
        # Any web page that the user visits can aim a request, or its own DNS name, at loopback.
        if local_only and not is_loopback(urlsplit(request.host_url).hostname or ""):
            abort(403, "use the address localhost, or set a token under [web]")
        if (
            request.method == "POST"
            and request.origin
            and urlsplit(request.origin).netloc != request.host
        ):
            abort(403, "uploads from another site's page are refused")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if response.status_code == 401:  # makes a browser ask; the token is the password
            response.headers["WWW-Authenticate"] = 'Basic realm="amr2"'
        return response

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/healthz")
    def health() -> Response:
        return jsonify(live=True)

    @app.get("/status.json")
    def status() -> Response:
        try:
            known = from_store(config.state_dir, config.period, running=True)
        except StoreError:  # the daemon reports that among its parts
            known = Status(
                state_dir=str(config.state_dir.resolve()), running=True, period_s=config.period
            )
        known.backlog, known.parts = board.vitals()
        return jsonify(known.model_dump())

    @app.get("/thumbnails/<result_id>")
    def thumbnail(result_id: str) -> Response:
        return Response(board.thumbnail(result_id) or abort(404), mimetype="image/jpeg")

    @app.get("/metrics")
    def metrics() -> Response:
        return metrics_page(board.registry)

    @app.post("/upload")
    def upload() -> tuple[Response, int]:
        if accept is None:
            abort(404, 'uploads are off; add [[sources]] with type = "upload"')
        data = uploaded_image(request)
        form_name = request.files["image"].filename if "image" in request.files else None
        return jsonify(source=accept(data, request.args.get("name") or form_name or "")), 202

    return app
