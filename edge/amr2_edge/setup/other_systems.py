"""The cameras of Home Assistant, Frigate and go2rtc, as values for new sources.

It is asked once and never again after a refusal, since Home Assistant bans an address for those.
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
from amr2_edge.urls import describe_failure
from amr2_shared.errors import FieldError

SystemName = Literal["home-assistant", "frigate", "go2rtc"]
_TIMEOUT_S = 10.0
_MOST_BYTES = 32 * 2**20
_MOST_CAMERAS, _LONGEST_NAME = 500, 80
NOT_LISTED = (
    "Home Assistant does not list its cameras now, and may still be starting. Try again in a "
    "minute. If this lasts, restart the amr2 app."
)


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


_SYSTEMS: dict[SystemName, _System] = {
    "home-assistant": _System("Home Assistant", 8123, "/api/states", _of_home_assistant),
    "frigate": _System("Frigate", 5000, "/api/config", _of_frigate),
    "go2rtc": _System("go2rtc", 1984, "/api/streams", _of_go2rtc),
}


def base_url(name: SystemName, typed: str) -> str:
    """From an address as people type or paste it. Plain HTTP gets the system's usual port."""
    system, typed = _SYSTEMS[name], typed.strip()
    example = f"http://{name.replace('-', '')}.local:{system.port}"
    parts = urlsplit(checked_url(typed if "://" in typed else f"http://{typed}", example))
    if "@" in parts.netloc:
        raise FieldError(
            "Leave the user name and password out of this address. A camera that needs them can "
            "be added by its own address.",
            "url",
        )
    port = f":{system.port}" * (parts.port is None and parts.scheme == "http")
    # Home Assistant is never served under a path, so that is the dashboard that was open.
    path = "" if name == "home-assistant" else parts.path.rstrip("/")
    return f"{parts.scheme}://{parts.netloc.rstrip(':')}{port}{path}"


def cameras_of(name: SystemName, base: str, token: str | None) -> list[tuple[str, Values]]:
    """Each one's title, and its values without the token. Raises FieldError."""
    system, token = _SYSTEMS[name], (token or "").strip()
    if not re.fullmatch(r"[!-~]*", token):
        raise FieldError("A token is one word with no spaces. Paste it again.", "token")
    if name == "home-assistant" and not token:
        raise FieldError(
            "Home Assistant needs a long-lived access token. Make one at the bottom of the "
            "Security tab of your profile there, and paste it here.",
            "token",
        )
    body = _fetch(system, base + system.listing, token)
    try:
        found = sorted(system.read(json.loads(body)))[:_MOST_CAMERAS]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise _is_something_else(system) from None
    return [
        (title, {"type": "snapshot", "name": title[:_LONGEST_NAME], "url": base + path})
        for title, path in found
    ]


def cameras_through(supervisor: Supervisor) -> list[tuple[str, Values]]:
    """Those of the Home Assistant whose app this is. Raises FieldError."""
    try:
        token = supervisor.token.get_secret_value()
        return cameras_of("home-assistant", core_url(supervisor), token)
    except FieldError:  # its remedies are for an address and a token that were typed
        raise FieldError(NOT_LISTED) from None


def _is_something_else(system: _System) -> FieldError:
    return FieldError(
        f"Something answers there, but not as {system.title} does. Check the address, and the "
        f"port, which is usually {system.port}.",
        "url",
    )


def _fetch(system: _System, url: str, token: str) -> bytes:
    from amr2_edge.sources.camera_http import CameraSession

    headers, body = {"Authorization": f"Bearer {token}"} if token else {}, bytearray()
    try:
        with (
            CameraSession(url, headers, None, None) as session,
            session.get(url, stream=True, timeout=_TIMEOUT_S, allow_redirects=False) as reply,
        ):
            if reply.status_code in (401, 403):
                remedy = "Check the token, and paste it again" if token else "Give it a token"
                raise FieldError(f"{system.title} refuses to let amr2 in. {remedy}.", "token")
            if reply.status_code != 200:
                raise _is_something_else(system)
            for part in reply.iter_content(2**16):
                body += part
                if len(body) > _MOST_BYTES:
                    raise _is_something_else(system)
    except FieldError:
        raise
    except (OSError, ValueError) as error:
        raise FieldError(
            f"{system.title} cannot be reached ({describe_failure(error)}). Check the address, "
            f"and that it is running. Its port is usually {system.port}.",
            "url",
        ) from None
    return bytes(body)
