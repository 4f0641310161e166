"""Who may read the page, and who may change anything through it.

Any page that the user visits can send a request here, or point its own DNS name at this machine.
A token stops the second. Without one, only names that no stranger can own are answered.

In Home Assistant's app, ingress has signed its users in already. It is known by the address that
its connection comes from, and never by a header, which anyone could send.
"""

import contextlib
import ipaddress
import json
from collections.abc import Collection
from typing import TypeVar
from urllib.parse import SplitResult, urlsplit

from flask import Flask, Response, abort, request
from pydantic import BaseModel, ValidationError

from amr2_edge.allowance import Allowance
from amr2_edge.config import WebSettings
from amr2_edge.web.refusals import NOT_UNDERSTOOD, fault_in
from amr2_shared.access import bearer, check_token, is_loopback
from amr2_shared.errors import FieldError

M = TypeVar("M", bound=BaseModel)
_MOST_JSON_BYTES = 2**18
_POLICY = "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; frame-ancestors 'self'"
_NOT_IN_PUBLIC_DNS = (".local", ".localhost", ".lan", ".home", ".home.arpa", ".internal")


def guard(app: Flask, settings: WebSettings, ingress_peer: str | None = None) -> None:
    token = settings.required_token()
    local_only = not token and not settings.allow_anonymous
    hosts = {_split(each if "//" in each else f"//{each}").hostname for each in settings.hosts}
    writes = Allowance(per_second=10, burst=300)

    def is_from_ingress() -> bool:
        return ingress_peer is not None and request.remote_addr == ingress_peer

    @app.before_request
    def authorise() -> None:
        if request.endpoint == "health":
            return
        if not is_from_ingress():
            basic = request.authorization.password if request.authorization else None
            check_token(basic or bearer(request.headers.get("Authorization")), token)
        name = _split(f"//{request.headers.get('Host', 'localhost')}").hostname
        if local_only and not (name and (is_loopback(name) or name in hosts)):
            abort(403, _unknown_name(name))
        if request.method in ("GET", "HEAD"):
            return
        _check_origin(hosts if local_only else None)
        has_own_limit = request.endpoint in ("upload", "commands.ask")
        if not (has_own_limit or writes.take()):
            abort(429, "That was too many changes at once. Wait a moment, and try again.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = " ".join([_POLICY, *settings.embed_in])
        response.headers["X-Content-Type-Options"] = "nosniff"
        if response.status_code == 401 and not is_from_ingress():  # it makes a browser ask
            response.headers["WWW-Authenticate"] = 'Basic realm="amr2"'
        if response.status_code == 429:
            response.headers["Retry-After"] = "1"
        return response


def _check_origin(hosts: Collection[str | None] | None) -> None:
    """``hosts`` are the names that the page may have, unless it may have any.

    A proxy may have rewritten ``Host``, and browsers send ``Sec-Fetch-Site`` only over https and
    to localhost. So the page also sends a header that another site could add only after a
    preflight, which is never granted.
    """
    site, origin = request.headers.get("Sec-Fetch-Site"), _split(request.origin or "")
    is_direct = not request.origin or origin.netloc == request.host
    is_own = site == "same-origin" or request.headers.get("X-Requested-With") == "amr2"
    if site in ("cross-site", "same-site") or not (is_direct or is_own):
        abort(403, "Changes are taken only from amr2's own page. Reload it, and try again.")
    if not (is_direct or hosts is None or origin.hostname in hosts or _is_no_strangers(origin)):
        abort(403, _unknown_name(origin.hostname))


def _is_no_strangers(origin: SplitResult) -> bool:
    """Whether a stranger cannot have pointed it at the proxy. With https, TLS would have failed."""
    if not (name := origin.hostname):
        return False
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(name))
    return origin.scheme == "https" or "." not in name or name.endswith(_NOT_IN_PUBLIC_DNS)


def _unknown_name(name: str | None) -> str:
    return (
        "amr2 has no token, so it answers only to localhost and to the names that it was given. "
        f'If this address is yours, add hosts = ["{name or "its name"}"] under [web] in '
        "edge.toml, or set a token there. Then restart amr2."
    )


def _split(url: str) -> SplitResult:
    try:
        return urlsplit(url)
    except ValueError:
        return urlsplit("")


def body(kind: type[M]) -> M:
    """The request's JSON. No form can send that type, whatever the browser's age."""
    request.max_content_length = _MOST_JSON_BYTES
    if not request.is_json:
        abort(415, "This address takes JSON. Send it with the type application/json.")
    try:
        given = json.loads(request.get_data())
        json.dumps(given, ensure_ascii=False).encode()  # half a surrogate pair cannot be stored
        return kind.model_validate(given)
    except ValidationError as error:
        raise fault_in(error) from None
    except UnicodeEncodeError:
        raise FieldError("The text has a broken character. Type it again.") from None
    except (ValueError, RecursionError):
        raise FieldError(NOT_UNDERSTOOD) from None
