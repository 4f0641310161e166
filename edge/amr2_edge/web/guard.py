"""Who may read the page, and who may change anything through it."""

from typing import TypeVar
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request
from pydantic import BaseModel

from amr2_edge.allowance import Allowance
from amr2_edge.config import WebSettings
from amr2_shared.access import bearer, check_token, is_loopback
from amr2_shared.settings import validate

M = TypeVar("M", bound=BaseModel)
_MOST_JSON_BYTES = 2**18
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'self'"


def guard(app: Flask, settings: WebSettings) -> None:
    token = settings.required_token()
    local_only = not token and not settings.allow_anonymous
    writes = Allowance(per_second=10, burst=300)

    @app.before_request
    def authorise() -> None:
        if request.endpoint == "health":
            return
        basic = request.authorization.password if request.authorization else None
        check_token(basic or bearer(request.headers.get("Authorization")), token)
        # Any web page that the user visits can aim a request, or its own DNS name, at loopback.
        if local_only and not is_loopback(urlsplit(request.host_url).hostname or ""):
            abort(403, "use the address localhost, or set a token under [web]")
        if request.method in ("GET", "HEAD"):
            return
        is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign or (request.origin and urlsplit(request.origin).netloc != request.host):
            abort(403, "requests from another site's page are refused")
        if request.endpoint != "upload" and not writes.take():  # uploads have a limit of their own
            abort(429, "too many changes at once; wait a moment")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = " ".join([_POLICY, *settings.embed_in])
        response.headers["X-Content-Type-Options"] = "nosniff"
        if response.status_code == 401:  # makes a browser ask; the token is the password
            response.headers["WWW-Authenticate"] = 'Basic realm="amr2"'
        if response.status_code == 429:
            response.headers["Retry-After"] = "1"
        return response


def body(kind: type[M]) -> M:
    """The request's JSON. No form can send that type, whatever the browser's age."""
    request.max_content_length = _MOST_JSON_BYTES
    try:
        return validate(kind, request.get_json(), "the request")
    except RecursionError:
        abort(400, "the JSON is nested too deeply")
