"""The same Flask app as a Ray Serve deployment. Needs the ``ray`` extra."""

from typing import Any

from ray import serve

from amr2_server.config import ServerConfig
from amr2_shared.settings import validate

_THREADS = 32


def build(arguments: dict[str, Any]) -> Any:
    """Serve's application builder. Its ``args`` are the keys of ``server.toml``.

    Ray's proxy does the listening, so ``host`` only declares where. Unless it says loopback, a
    token is required as for any open address.
    """
    config = validate(ServerConfig, {"host": "0.0.0.0", "interpreters": 1} | arguments, "args")
    config.required_token()

    def asgi_app() -> Any:
        """Runs in each replica."""
        from a2wsgi import WSGIMiddleware

        from amr2_server.app import create_app

        app = create_app(config)

        def wsgi_app(environ: dict[str, Any], start_response: Any) -> Any:
            # Ray has undone any chunking, but Flask reads a body of unknown length only if told.
            return app(environ | {"wsgi.input_terminated": True}, start_response)

        return WSGIMiddleware(wsgi_app, workers=_THREADS)

    return serve.deployment(serve.ingress(asgi_app)(), name="classifier").bind()
