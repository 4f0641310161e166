"""Which values the page may give an entry, and which of them are secret.

Whatever is not listed here cannot be set from the page.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import urlsplit

from pydantic import Field, StringConstraints, TypeAdapter, ValidationError

from amr2_edge.outputs.mqtt import Topic
from amr2_edge.setup.entries import Kind, Values
from amr2_edge.urls import split_url
from amr2_shared.access import host_and_port
from amr2_shared.errors import FieldError

_CAMERA = ("interval", "skip_unchanged", "follow_camera", "keep_learning")
_KEYS: dict[Kind, dict[str | None, tuple[str, ...]]] = {
    "sources": {
        "snapshot": ("url", "username", "password", "token", "fingerprint", *_CAMERA),
        "stream": ("url", "username", "password", *_CAMERA),
        "camera": _CAMERA,
        "folder": ("path", "visit_gap", *_CAMERA[1:]),
    },
    "servers": {None: ("url", "token")},
    "outputs": {
        "mqtt": ("host", "port", "username", "password", "tls", "topic", "discovery", "send"),
        "webhook": ("url", "token", "send"),
    },
    "alerts": {None: ("source", "region", "state", "after")},
}
_NEEDED = ("name", "url", "path", "host", "source", "state", "after")
_PORTS = {"http": 80, "https": 443, "rtsp": 554, "rtsps": 322}
_EXAMPLES = {
    "snapshot": "http://camera.local/snapshot.jpg",
    "stream": "rtsp://camera.local/stream1",
    "webhook": "http://homeassistant.local:8123/api/webhook/amr2",
    None: "http://pc.local:8500",
}


def _text(longest: int, pattern: str = r"^[^\x00-\x1f\x7f]+$", strips: bool = True) -> Any:
    rules = StringConstraints(strip_whitespace=strips, max_length=longest, pattern=pattern)
    return Annotated[str, rules]


def _number(least: float) -> Any:
    return Annotated[float, Field(ge=least, le=1e9)]


_SWITCH = bool, "Switch this either on or off."
_RULES: dict[str, tuple[Any, str]] = {
    "name": (_text(80), "Give it a name of at most 80 characters, on one line."),
    "url": (_text(4000), "Type its address, on one line."),
    "username": (_text(200), "Type the user name on one line, or leave it empty."),
    "password": (_text(1000, strips=False), "Type the password on one line, or leave it empty."),
    "token": (_text(4000, r"^[!-~]+$"), "A token is one word with no spaces. Paste it again."),
    "fingerprint": (_text(200), "A fingerprint is 32 pairs such as AB:CD. Paste it again."),
    "path": (_text(1000), "Type the folder's full path."),
    "visit_gap": (_number(0.001), "Give the gap between visits as a number of seconds above 0."),
    "interval": (_number(0.1), "Give the time between pictures in seconds, at least 0.1."),
    "host": (
        _text(253, r"^(([\w-]+\.)*[\w-]+\.?|([0-9a-fA-F.]*:){2}[0-9a-fA-F:.]*)$"),
        "Type only the broker's name or IP address, such as homeassistant.local, with no port.",
    ),
    "port": (Annotated[int, Field(ge=1, le=65535)], "A port is a whole number from 1 to 65535."),
    "topic": (
        Annotated[Topic, Field(max_length=200)],
        "A topic cannot hold # or +, or end with a slash. Type one such as amr2/shed.",
    ),
    "send": (Literal["results", "events"], "Choose whether it sends results or events."),
    "source": (_text(4000, strips=False), "Choose the camera or folder that the alert watches."),
    "region": (_text(4000, strips=False), "Choose a region, or none."),
    "state": (_text(4000), "Choose the state that the alert waits for."),
    "after": (_number(0), "Say for how many seconds the state may last, as a number from 0 up."),
    **dict.fromkeys((*_CAMERA[1:], "tls", "discovery"), _SWITCH),
}


@functools.cache
def _validator(key: str) -> TypeAdapter[Any]:
    """Making one is slow, and an open Set-up tab has every entry checked at each look."""
    return TypeAdapter(_RULES[key][0])


class Address(NamedTuple):
    """Where an entry's secrets go."""

    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.scheme}://" * bool(self.scheme) + host_and_port(self.host, self.port)


def keys_of(kind: Kind, type_: object) -> tuple[str, ...]:
    """Empty for a type that the page does not offer."""
    own = _KEYS[kind].get(type_) if isinstance(type_, str | None) else None
    return (*["type"] * (type_ is not None), "name", *own) if own else ()


def secret_keys(kind: Kind) -> tuple[str, ...]:
    """Cameras and webhooks have passwords in the path and the query too."""
    return ("password", "token") if kind == "servers" else ("url", "password", "token")


def checked(kind: Kind, given: Mapping[str, Any]) -> Values:
    """Without the values that are empty. Raises FieldError, which never quotes a value."""
    type_ = given.get("type")
    if not (keys := keys_of(kind, type_)):
        if None in _KEYS[kind]:
            raise FieldError("This has no kinds to choose from. Reload the page.", "type")
        kinds = ", ".join(map(str, _KEYS[kind]))
        raise FieldError(f"Choose one of the kinds that the page can set up: {kinds}.", "type")
    filled = {key: value for key, value in given.items() if value not in (None, "")}
    for key, value in filled.items():
        if key not in keys and value is not False:
            raise FieldError(
                "One of these settings does not suit this kind, or can be made only in the "
                "configuration file. Leave it out.",
                key if key.isidentifier() else None,
            )
    values = {"type": type_} if type_ else {}
    for key in keys[len(values) :]:
        if key in filled or key in _NEEDED:
            try:
                values[key] = _validator(key).validate_python(filled.get(key), strict=True)
            except ValidationError:
                raise FieldError(_RULES[key][1], key) from None
    if "url" in values:
        values["url"] = checked_url(values["url"], _EXAMPLES[type_], type_ == "stream")
    return values


def checked_url(url: str, example: str, is_stream: bool = False) -> str:
    schemes = ("rtsp", "rtsps", "http", "https") if is_stream else ("http", "https")
    try:
        # Libraries disagree on where the host ends if there is a backslash.
        if "\\" not in url:
            return split_url(url, schemes, example).geturl()
    except ValueError:
        pass
    remedy = " Put a password with special characters in its own field." * ("@" in url)
    if url.lower().startswith("rtsp") and example == _EXAMPLES["snapshot"]:
        remedy = " For an address that begins with rtsp, choose a video stream as the kind."
    raise FieldError(f"Type a whole address with no spaces, such as {example}.{remedy}", "url")


def address_of(values: Mapping[str, Any]) -> Address | None:
    if "host" in values:
        port = values.get("port") or (8883 if values.get("tls") else 1883)
        return Address("", str(values["host"]).lower(), port)
    try:
        parts = urlsplit(str(values.get("url", "")).strip())
        return Address(parts.scheme, parts.hostname or "", parts.port or _PORTS[parts.scheme])
    except (ValueError, KeyError):
        return None


def changed(kind: Kind, before: Values, given: Mapping[str, Any], sends_secrets: bool) -> Values:
    """What is not ``given`` stays, and so does a secret that is None. An empty text removes."""
    secrets, keys = secret_keys(kind), keys_of(kind, given.get("type", before.get("type")))
    new = {key: value for key, value in given.items() if value is not None or key not in secrets}
    kept = {key: value for key, value in before.items() if key in keys and key not in new}
    after = checked(kind, kept | new)
    is_elsewhere = (
        address_of(after) != address_of(before)
        or (before.get("tls") and not after.get("tls"))
        or after.get("fingerprint") not in (None, before.get("fingerprint"))
    )
    moving = [key for key in secrets if key in kept]
    if moving and is_elsewhere and not sends_secrets:
        what = " and ".join("address" if key == "url" else key for key in moving)
        raise FieldError(
            f"The saved {what} would go to {address_of(after)}, whose address or security differs "
            "from what was saved. Allow that only if you trust it, or type a new one.",
            code="secrets_would_move",
        )
    return after
