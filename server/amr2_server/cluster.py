"""The same Flask app as a Ray Serve deployment. Needs the ``ray`` extra."""

from typing import Any

from flask import abort, request

from amr2_server.config import ServerConfig
from amr2_shared import telemetry
from amr2_shared.access import is_loopback
from amr2_shared.settings import validate

_THREADS = 32


def _refuse_other_machines() -> None:
    if request.endpoint != "health" and not is_loopback(request.remote_addr or ""):
        abort(403, "this server has no token; set AMR2_TOKEN before Ray starts, or allow_anonymous")


def build(arguments: dict[str, Any]) -> Any:
    """Serve's application builder. Its ``args`` are the keys of ``server.toml``.

    Ray's proxy does the listening, so ``host`` only declares where. Unless it says loopback, a
    token is required as for any open address. In case it is wrong, each caller is checked too.
    """
    telemetry.switch_off()
    from ray import serve

    config = validate(ServerConfig, {"host": "0.0.0.0", "interpreters": 1} | arguments, "args")
    config.required_token()

    def asgi_app() -> Any:
        """Runs in each replica."""
        from a2wsgi import WSGIMiddleware

        from amr2_server.app import create_app

        app = create_app(config)
        if not (config.required_token() or config.allow_anonymous):
            app.before_request(_refuse_other_machines)

        def wsgi_app(environ: dict[str, Any], start_response: Any) -> Any:
            # Ray has undone any chunking, but Flask reads a body of unknown length only if told.
            return app(environ | {"wsgi.input_terminated": True}, start_response)

        return WSGIMiddleware(wsgi_app, workers=_THREADS)

    return serve.deployment(serve.ingress(asgi_app)(), name="classifier").bind()
