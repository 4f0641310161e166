"""Taking the secrets out of an entry, or out of a table of the configuration file.

Cameras hide passwords and keys anywhere in a path or a query, so no list of dangerous forms could
be whole. An address is kept only if every word of it is known to be harmless.
"""

import re
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from amr2_edge.setup.entries import Values

_WORDS = frozenset(
    "action api av axis bin cam camera capture cgi ch channel channels cmd current frame fps h hd "
    "high image images img isapi jpeg jpg latest live low main media mjpeg mjpg mp onvif photo "
    "picture png preview profile quality realmonitor resolution sd shot snap snapshot still "
    "stream streaming sub subtype unicast video videostream webcam x".split()
)
# What the page makes of a camera that is picked from Home Assistant, Frigate or go2rtc.
_PICKED = re.compile(
    r"(/core)?/api/camera_proxy(_stream)?/camera\.\w+"
    r"|/api/[\w.-]+/latest\.jpg|/api/frame\.jpeg\?src=[\w.-]+"
)
_PLAIN_OPTIONS = ("video_size", "framerate", "input_format", "pixel_format", "rtsp_transport")


class Redacted(NamedTuple):
    values: Values
    lacks: tuple[str, ...]
    """The keys that must be given again."""


def redacted(kind: str, given: Values) -> Redacted:
    values, lacks = dict(given), list[str]()
    if kind != "servers" and not values.get("url", "/dev/").startswith("/dev/"):
        values["url"], lacks = _plain_url(values["url"], is_camera=kind == "sources")
    if "username" in values and "username" in lacks:
        lacks.remove("username")
    lacks += [key for key in ("password", "token", "headers") if values.pop(key, None)]
    options: dict[str, Any] = values.get("options", {})
    if any(key not in _PLAIN_OPTIONS for key in options):
        values["options"] = {key: options[key] for key in options if key in _PLAIN_OPTIONS}
        lacks.append("options")
    return Redacted(values, tuple(dict.fromkeys(lacks)))


def _plain_url(url: str, is_camera: bool) -> tuple[str, list[str]]:
    """A webhook's path is its key, whatever it looks like."""
    parts = urlsplit(url.strip())
    login, _, host = parts.netloc.rpartition("@")
    origin, rest = f"{parts.scheme}://{host}", parts._replace(scheme="", netloc="").geturl()
    if not (_is_harmless(rest) if is_camera else not login and rest in ("", "/")):
        return origin, ["url"]
    return origin + rest, ["username", "password"] if login else []


def _is_harmless(rest: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", rest)
    has_only_short_numbers = not re.search(r"[0-9]{4}|[^\w/?&=.-]", rest, re.ASCII)
    is_plain = has_only_short_numbers and all(word.lower() in _WORDS for word in words)
    return is_plain or bool(_PICKED.fullmatch(rest))
