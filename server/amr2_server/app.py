"""The Flask app."""

from flask import Flask, Response, jsonify, request

from amr2_server.config import ServerConfig
from amr2_server.engine import Engine
from amr2_shared.access import bearer, check_token
from amr2_shared.errors import UsageError
from amr2_shared.images import MAX_BYTES
from amr2_shared.web import answer_errors_in_json, as_json, uploaded_image
from amr2_shared.wire import ModelList


def create_app(config: ServerConfig | None = None) -> Flask:
    """Loads and warms the models first, so an app that answers at all is ready."""
    config = config or ServerConfig()
    token = config.required_token()
    engine = Engine(config)
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_BYTES
    answer_errors_in_json(app)

    @app.before_request
    def authorise() -> None:
        if request.endpoint != "health":
            check_token(bearer(request.headers.get("Authorization")), token)

    @app.get("/healthz")
    @app.get("/readyz")
    def health() -> Response:
        return jsonify(status="ok")

    @app.get("/v1/models")
    def models() -> Response:
        return as_json(ModelList(models=[model.info for model in engine.models.values()]))

    @app.post("/v1/classify")
    def classify() -> Response:
        model = engine.find(request.args.get("model"))
        top = request.args.get("top")
        if top is not None and not (top.isdecimal() and 1 <= int(top) <= 1000):
            raise UsageError("top must be a whole number from 1 to 1000")
        return as_json(model.classify(uploaded_image(request), int(top) if top else None))

    return app
