"""Frigate answers for a dead camera with 200 and a picture, which must not pass for a frame."""

import json
import re
import time
from collections.abc import Callable, Mapping
from urllib.parse import unquote, urlsplit

from amr2_shared.errors import SourceError

_LATEST = re.compile(r"(?P<api>.*/api)/(?P<camera>[^/]+)/latest\.(jpe?g|png|webp)")
_ASK_EVERY_S = 5.0
NEW_CERTIFICATE = "if Frigate was updated or set up anew, which makes a new one"


def api_of(url: str) -> str | None:
    """The address of Frigate's API, if this is that of one of its cameras' pictures."""
    parts = urlsplit(url)
    path = _LATEST.fullmatch(parts.path)
    return parts._replace(path=path["api"], query="", fragment="").geturl() if path else None


class FrigateCheck:
    """A stale picture is marked by a header. The error picture is not, but it never changes.

    So for the first picture, and for one that repeats, Frigate's statistics are asked.
    """

    def __init__(self, url: str, fetch: Callable[[str], bytes]) -> None:
        self._parts = urlsplit(url)
        self._path = _LATEST.fullmatch(self._parts.path)
        self._fetch = fetch
        self._last: bytes | None = None
        self._asked_at: float | None = None

    def check(self, headers: Mapping[str, str], picture: bytes) -> None:
        """Raises SourceError if the answer only stands in for a frame."""
        is_doubtful, self._last = self._last in (None, picture), picture
        is_marked = headers.get("X-Frigate-Offline", "").strip().lower() == "true"
        if is_marked or (is_doubtful and self._has_no_frames()):
            raise SourceError("Frigate says that the camera is offline; check it in Frigate")
        if not is_doubtful:
            self._asked_at = None

    def _has_no_frames(self) -> bool:
        now = time.monotonic()
        if not self._path or (self._asked_at and now - self._asked_at < _ASK_EVERY_S):
            return False
        self._asked_at = now
        url = self._parts._replace(path=f"{self._path['api']}/stats", query="").geturl()
        try:
            stats = json.loads(self._fetch(url))
            cameras = stats.get("cameras", stats)  # before Frigate 0.13, they are at the top
            return bool(cameras[unquote(self._path["camera"])]["camera_fps"] == 0)
        except (SourceError, OSError, ValueError, LookupError, TypeError, AttributeError):
            return False  # it is no Frigate, or it keeps its statistics to itself
