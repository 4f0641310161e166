"""The cameras of Home Assistant, Frigate and go2rtc, as values for new sources.

An address may lack its scheme and port, or be that of a page, so a few are tried in turn. Nothing
more is asked after a refusal, since Home Assistant bans an address for those.
"""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple
from urllib.parse import quote, urlsplit

from amr2_edge.config import Supervisor
from amr2_edge.setup.entries import Values
from amr2_edge.setup.entry_values import checked_url
from amr2_edge.setup.supervisor import core_url
from amr2_edge.sources.certificates import (
    FINGERPRINT,
    UNTRUSTED,
    as_fingerprint,
    fingerprint_at,
)
from amr2_edge.sources.login import Login
from amr2_edge.tls_faults import tls_fault_in
from amr2_edge.urls import describe_failure
from amr2_shared.errors import FieldError, SourceError
from amr2_shared.text import sentence

SystemName = Literal["home-assistant", "frigate", "go2rtc"]
_CONNECTING_S, _TIMEOUT_S = 3.0, 10.0
_MOST_BYTES = 32 * 2**20
_MOST_CAMERAS, _LONGEST_NAME = 500, 80
_DEEPEST_PATH = 4
_AWAY, _SOMETHING_ELSE = "unreachable", "something_else"
NOT_LISTED = (
    "Home Assistant does not list its cameras now, and may still be starting. Try again in a "
    "minute. If this lasts, restart the amr2 app."
)


class Access(NamedTuple):
    """What the user has given to be let in. Each is empty if it was not given."""

    token: str = ""
    username: str = ""
    password: str = ""
    fingerprint: str = ""


class UntrustedError(FieldError):
    def __init__(self, message: str, fingerprint: str) -> None:
        super().__init__(message, code=UNTRUSTED)
        self.fingerprint = fingerprint


class Found(NamedTuple):
    title: str
    path: str
    """Of its snapshot."""


def _of_home_assistant(states: Any) -> Iterator[Found]:
    """Its own link to the picture holds a token that soon expires, so that is not used."""
    for state in states:
        if (entity := state["entity_id"]).startswith("camera."):
            title = state.get("attributes", {}).get("friendly_name") or entity.partition(".")[2]
            yield Found(str(title), f"/api/camera_proxy/{quote(entity, safe='')}")


def _of_frigate(config: Any) -> Iterator[Found]:
    for name, _ in config["cameras"].items():
        yield Found(name, f"/api/{quote(name, safe='')}/latest.jpg")


def _of_go2rtc(streams: Any) -> Iterator[Found]:
    for name, _ in streams.items():
        if "://" not in name:  # a stream that was asked for by its URL, password and all
            yield Found(name, f"/api/frame.jpeg?src={quote(name, safe='')}")


class _System(NamedTuple):
    title: str
    port: int
    listing: str
    read: Callable[[Any], Iterator[Found]]
    is_encrypted: bool = False
    """On its usual port."""
    open_port: int | None = None
    """One that needs neither a login nor a certificate, and is therefore preferred."""


_SYSTEMS: dict[SystemName, _System] = {
    "home-assistant": _System("Home Assistant", 8123, "/api/states", _of_home_assistant),
    "frigate": _System("Frigate", 8971, "/api/config", _of_frigate, True, 5000),
    "go2rtc": _System("go2rtc", 1984, "/api/streams", _of_go2rtc),
}


class Place(NamedTuple):
    origin: str
    paths: list[str]
    """Under which the system may lie, the longest first."""
    is_guess: bool = False
    """If so, anything may answer there. It gets no secret, and its refusal says nothing."""


def places_of(name: SystemName, typed: str) -> list[Place]:
    """From an address as people type or paste it. What was typed as https is never tried plain."""
    system, typed = _SYSTEMS[name], typed.strip()
    example = f"{name.replace('-', '')}.local"
    parts = urlsplit(checked_url(typed if "://" in typed else f"http://{typed}", example))
    if "@" in parts.netloc:
        raise FieldError("Leave the user name and password out of this address.", "url")
    is_in_sidebar = parts.port == _SYSTEMS["home-assistant"].port or "hassio_ingress" in parts.path
    if name != "home-assistant" and is_in_sidebar:
        raise FieldError(
            f"That is Home Assistant's address. Type the host name that the page of its "
            f"{system.title} app shows, or pick the camera from Home Assistant.",
            "url",
        )
    # Home Assistant is never served under a path, so that is the dashboard that was open.
    path = "" if name == "home-assistant" else f"{parts.path}/".partition("/api/")[0]
    steps = [f"/{step}" for step in path.split("/") if step][:_DEEPEST_PATH]
    paths = ["".join(steps[:count]) for count in range(len(steps), -1, -1)]
    host = parts.netloc.rstrip(":")
    if parts.scheme == "https":
        origins = [f"https://{host}"] + [f"https://{host}:{system.port}"] * (parts.port is None)
        return [Place(origin, paths) for origin in origins]
    is_usual = parts.port in (None, system.port)
    schemes = ("https", "http") if system.is_encrypted and is_usual else ("http", "https")
    port = f":{system.port}" * (parts.port is None)
    places = [Place(f"{scheme}://{host}{port}", paths) for scheme in schemes]
    if parts.port is None and system.open_port:
        places.insert(0, Place(f"http://{host}:{system.open_port}", paths, is_guess=True))
    if parts.port is None and "://" in typed:  # a browser leaves out port 80, as of a proxy
        places.append(Place(f"http://{host}", paths))
    return places


def cameras_of(name: SystemName, places: list[Place], access: Access) -> list[tuple[str, Values]]:
    """Each one's title, and its values without token and password. Raises FieldError."""
    access, failures = _checked(name, access), list[FieldError]()
    for place in places:
        for path in place.paths:
            try:
                return _cameras_at(
                    name, place.origin + path, Access() if place.is_guess else access
                )
            except FieldError as error:
                if not place.is_guess:
                    if error.code not in (_AWAY, _SOMETHING_ELSE):
                        raise
                    failures.append(error)
                if error.code != _SOMETHING_ELSE:
                    break
    raise min(failures, key=lambda error: error.code == _AWAY)


def cameras_through(supervisor: Supervisor) -> list[tuple[str, Values]]:
    """Those of the Home Assistant whose app this is. Raises FieldError."""
    try:
        access = Access(token=supervisor.token.get_secret_value())
        return _cameras_at("home-assistant", core_url(supervisor), access)
    except FieldError:  # its remedies are for an address and a token that were typed
        raise FieldError(NOT_LISTED) from None


def _checked(name: SystemName, access: Access) -> Access:
    if not re.fullmatch(r"[!-~]*", token := access.token.strip()):
        raise FieldError("A token is one word with no spaces. Paste it again.", "token")
    if name == "home-assistant" and not token:
        raise FieldError(
            "Home Assistant needs a long-lived access token. Make one at the bottom of the "
            "Security tab of your profile there, and paste it here.",
            "token",
        )
    try:
        fingerprint = as_fingerprint(access.fingerprint or None) or ""
    except ValueError:
        raise FieldError(FINGERPRINT.refusal, "fingerprint") from None
    return Access(token, access.username.strip(), access.password, fingerprint)


def _cameras_at(name: SystemName, base: str, access: Access) -> list[tuple[str, Values]]:
    system = _SYSTEMS[name]
    if not base.startswith("https"):
        access = access._replace(fingerprint="")
    login = Login(access.username, access.password, f"{base}/api" if name == "frigate" else None)
    body = _fetch(system, base + system.listing, access, login)
    try:
        found = sorted(system.read(json.loads(body)))[:_MOST_CAMERAS]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise _is_something_else(system) from None
    needed = {"username": access.username * login.was_asked_for, "fingerprint": access.fingerprint}
    shared = {"type": "snapshot"} | {key: value for key, value in needed.items() if value}
    return [
        (title, shared | {"name": title[:_LONGEST_NAME], "url": base + path})
        for title, path in found
    ]


def _is_something_else(system: _System) -> FieldError:
    return FieldError(
        f"Something answers there, but not as {system.title} does. Check the address, and the "
        f"port, which is usually {system.port}.",
        "url",
        _SOMETHING_ELSE,
    )


def _fetch(system: _System, url: str, access: Access, login: Login) -> bytes:
    from amr2_edge.sources.camera_http import CameraSession

    headers = {"Authorization": f"Bearer {access.token}"} if access.token else {}
    body, timeout = bytearray(), (_CONNECTING_S, _TIMEOUT_S)
    try:
        with (
            CameraSession(url, headers, None, access.fingerprint or None) as session,
            login.get(session, url, timeout=timeout, allow_redirects=False) as reply,
        ):
            if reply.status_code in (401, 403):
                raise _refusal(system, access)
            if reply.status_code != 200:
                raise _is_something_else(system)
            for part in reply.iter_content(2**16):
                body += part
                if len(body) > _MOST_BYTES:
                    raise _is_something_else(system)
    except FieldError:
        raise
    except SourceError as error:
        raise FieldError(sentence(str(error)), "password") from None
    except (OSError, ValueError) as error:
        raise _failure(system, url, access, error) from None
    return bytes(body)


def _refusal(system: _System, access: Access) -> FieldError:
    refuses = f"{system.title} refuses to let amr2 in."
    if access.token:
        return FieldError(f"{refuses} Check the token, and paste it again.", "token")
    if access.username:
        return FieldError(f"{refuses} Check the user name and the password.", "password")
    return FieldError(f"{system.title} asks for a user name and a password.", "username")


def _failure(system: _System, url: str, access: Access, error: Exception) -> FieldError:
    import requests

    is_tls = isinstance(error, requests.exceptions.SSLError)
    seen = fingerprint_at(url, _CONNECTING_S) if is_tls else None
    if seen and seen != access.fingerprint:
        return UntrustedError(
            f"{system.title} has a certificate of its own, which is not trusted yet. If this is "
            "its address, trust that certificate.",
            seen,
        )
    remedy = f"Check the address, and that it is running. Its port is usually {system.port}."
    if fault := tls_fault_in(error, is_from_page=True):
        remedy = sentence(fault.remedy)
    return FieldError(
        f"{system.title} cannot be reached ({describe_failure(error)}). {remedy}", "url", _AWAY
    )
