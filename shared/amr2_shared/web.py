"""What both sides' Flask apps share: JSON errors, and reading an uploaded image."""

import logging
import math
from typing import TYPE_CHECKING

from flask import Flask, Request, Response
from flask import request as current_request
from pydantic import BaseModel
from werkzeug.exceptions import ClientDisconnected, HTTPException, RequestEntityTooLarge

from amr2_shared.errors import Amr2Error, BusyError, UnauthorizedError, UsageError
from amr2_shared.wire import Failure

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry

log = logging.getLogger(__name__)


def as_json(body: BaseModel, status: int = 200) -> Response:
    return Response(body.model_dump_json(exclude_none=True), status, mimetype="application/json")


def answer_errors_in_json(app: Flask) -> None:
    app.register_error_handler(Exception, failure_reply)


def failure_reply(error: Exception) -> Response:
    """The one place where an exception becomes a reply for a program."""
    if isinstance(error, BusyError):
        failure = Failure(error=str(error), retry_after_s=round(error.retry_after_s, 3))
        response = as_json(failure, error.http_status)
        response.headers["Retry-After"] = str(max(1, math.ceil(error.retry_after_s)))
    elif isinstance(error, Amr2Error):
        response = as_json(Failure(error=str(error)), error.http_status)
        if isinstance(error, UnauthorizedError):
            response.headers["WWW-Authenticate"] = "Bearer"
    elif isinstance(error, ClientDisconnected):
        message = "the upload broke off, stalled or is badly chunked; send it again"
        response = as_json(Failure(error=message), 400)
    elif isinstance(error, RequestEntityTooLarge):
        limit_mib = (current_request.max_content_length or 0) / 2**20
        message = f"the request is over the limit of {limit_mib:.3g} MiB; send a smaller image"
        response = as_json(Failure(error=message), 413)
    elif isinstance(error, HTTPException):
        response = as_json(Failure(error=f"{error.name}: {error.description}"), error.code or 500)
        response.headers.extend(h for h in error.get_headers() if h[0] == "Allow")
    else:
        log.error("a request failed", exc_info=error)
        response = as_json(Failure(error="internal error; the log has the details"), 500)
    return response


def read_body(request: Request) -> bytes:
    """The whole body. Werkzeug silently cuts a chunked one at the limit; one more read tells."""
    data = request.get_data(cache=False)
    if request.content_length is None:
        request.stream.read(1)
    elif len(data) < request.content_length:
        raise UsageError("the body is shorter than its Content-Length; send it again")
    return data


def uploaded_image(request: Request) -> bytes:
    """The body, or its multipart field ``image``."""
    if request.mimetype != "multipart/form-data":
        data = read_body(request)
    elif "image" in request.files:
        data = request.files["image"].read()
    else:
        data = b""
    if 0 < len(data) < 256 and data.isascii() and data.decode().isprintable() and b"." in data[-5:]:
        raise UsageError("the body is a file's name, not its content; with curl, put @ before it")
    if not data:
        raise UsageError("no image: send its file as the body, or as the multipart field 'image'")
    return data


def metrics_page(registry: "CollectorRegistry") -> Response:
    from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

    return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)
