"""The daemon's refusals, as sentences for a person. A browser's own request gets them as a page."""

import logging
from collections.abc import Mapping
from html import escape
from typing import Any

from flask import Flask, Response, jsonify, request
from pydantic import ValidationError
from werkzeug.exceptions import (
    ClientDisconnected,
    HTTPException,
    MethodNotAllowed,
    RequestEntityTooLarge,
)

from amr2_shared.errors import Amr2Error, FieldError, UnauthorizedError
from amr2_shared.text import counted, sentence
from amr2_shared.web import failure_reply

log = logging.getLogger(__name__)
NOT_UNDERSTOOD = "amr2 did not understand this request. Reload the page, and try again."
_NO_TOKEN = (
    "The token is missing or wrong. In a browser, the token is the password, with any user name. "
    "A program sends 'Authorization: Bearer <token>'."
)
_SIGN_IN = (
    "The password is amr2's token, and any user name will do.",
    "The token is on the machine that runs amr2. If the installer set that up, it is in the file "
    "/etc/amr2/token. In a container, the command 'amr2-container token' prints it. Otherwise see "
    "token or token_file under [web] in edge.toml, or the variable AMR2_TOKEN.",
    "Reload this page to be asked again.",
)
_NOT_FOUND = "There is nothing at this address. It may have been deleted."
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{title}</title>
<h1>{title}</h1>
{paragraphs}
</html>
"""


def fault_in(error: ValidationError) -> FieldError:
    """What was sent is never quoted, since it may be a secret."""
    fault = error.errors()[0]
    keys = [part for part in fault["loc"] if isinstance(part, str)]
    if not keys:
        return FieldError(NOT_UNDERSTOOD)
    return FieldError(_explain(fault, keys[-1].replace("_", " ")), keys[0])


def answer_errors_plainly(app: Flask) -> None:
    @app.errorhandler(Exception)
    def reply(error: Exception) -> Response:
        if isinstance(error, UnauthorizedError):
            return _refusal(401, _NO_TOKEN, "amr2 needs its password", *_SIGN_IN)
        if isinstance(error, FieldError):
            return _refusal(400, str(error), field=error.field, code=error.code)
        if isinstance(error, Amr2Error):
            return failure_reply(error)
        if isinstance(error, HTTPException):
            response = _refusal(error.code or 500, _described(error))
            response.headers.extend(each for each in error.get_headers() if each[0] == "Allow")
            return response
        log.error("a request failed", exc_info=error)
        return _refusal(500, "Something went wrong inside amr2. Its log has the details.")


def _refusal(
    status: int,
    message: str,
    title: str = "amr2 cannot show this",
    *paragraphs: str,
    **details: str | None,
) -> Response:
    if request.accept_mimetypes.best_match(["application/json", "text/html"]) == "text/html":
        text = "\n".join(f"<p>{escape(each, False)}</p>" for each in paragraphs or [message])
        return Response(_PAGE.format(title=title, paragraphs=text), status, mimetype="text/html")
    response = jsonify({"error": message} | {key: each for key, each in details.items() if each})
    response.status_code = status
    return response


def _described(error: HTTPException) -> str:
    if isinstance(error, RequestEntityTooLarge):
        limit_mib = (request.max_content_length or 0) / 2**20
        remedy = "Send less at once." if request.is_json else "Send a smaller image."
        return f"That is over the limit of {limit_mib:.3g} MiB. {remedy}"
    if isinstance(error, ClientDisconnected):
        return "The upload broke off or stalled. Send it again."
    if error.description and error.description != type(error).description:
        return sentence(error.description)
    if isinstance(error, MethodNotAllowed):
        methods = " or ".join(sorted({*(error.valid_methods or ())} - {"HEAD", "OPTIONS"}))
        return f"This address does not take {request.method}. Use {methods}."
    return _NOT_FOUND if error.code == 404 else NOT_UNDERSTOOD


def _explain(fault: Mapping[str, Any], name: str) -> str:
    limits = fault.get("ctx", {})
    match fault["type"]:
        case "value_error" if getattr(limits["error"], "code", None) != "unknown_key":
            return sentence(str(limits["error"]))
        case "string_too_short" | "too_short" if limits["min_length"] == 1:
            return f"The {name} cannot be empty."
        case "string_too_long":
            return f"The {name} can have at most {counted(limits['max_length'], 'character')}."
        case "too_long":
            return f"That is too many for the {name}. Give at most {limits['max_length']}."
        case "string_pattern_mismatch" | "string_unicode":
            return f"The {name} has a character that is not allowed there."
        case "greater_than_equal":
            return f"The {name} must be at least {limits['ge']:g}."
        case "greater_than":
            return f"The {name} must be more than {limits['gt']:g}."
        case "less_than_equal":
            return f"The {name} must be at most {limits['le']:g}."
        case "less_than":
            return f"The {name} must be less than {limits['lt']:g}."
        case "missing":
            return f"The {name} is missing or incomplete. Reload the page, and try again."
    return f"amr2 did not understand the {name}. Reload the page, and try again."
