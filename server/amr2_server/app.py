"""The Flask app, the same under gunicorn and under Ray Serve."""

from flask import Flask, Response, jsonify, request

from amr2_server import v1, v2
from amr2_server.config import ServerConfig
from amr2_server.engine import Engine
from amr2_server.metrics import Metrics
from amr2_server.uploads import UploadBudget
from amr2_shared.access import bearer, check_token
from amr2_shared.web import answer_errors_in_json, metrics_page

_UPLOADS_AT_THE_LIMIT = 8
_LEAST_UPLOAD_BUDGET = 64 * 2**20


def create_app(config: ServerConfig | None = None) -> Flask:
    """Loads and warms the models first, so an app that answers at all is ready."""
    config = config or ServerConfig()
    token = config.required_token()
    metrics = Metrics()
    engine = Engine(config, metrics)

    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = limit = int(config.max_upload_mib * 2**20)
    budget = max(_UPLOADS_AT_THE_LIMIT * limit, _LEAST_UPLOAD_BUDGET)
    app.wsgi_app = UploadBudget(app.wsgi_app, budget)  # type: ignore[method-assign]
    answer_errors_in_json(app)
    app.register_blueprint(v1.routes(engine, config.shares_cores))
    app.register_blueprint(v2.routes(engine))

    @app.before_request
    def authorise() -> None:
        if request.endpoint != "health":  # probes carry no token, and learn nothing
            check_token(bearer(request.headers.get("Authorization")), token)

    @app.after_request
    def count(response: Response) -> Response:
        route = request.url_rule.rule if request.url_rule else "other"
        metrics.count_request(route, response.status_code)
        return response

    @app.get("/healthz")
    @app.get("/readyz")
    @app.get("/v2/health/live")
    @app.get("/v2/health/ready")
    def health() -> Response:
        return jsonify(live=True, ready=True)

    @app.get("/metrics")
    def prometheus() -> Response:
        return metrics_page(metrics.registry)

    return app
