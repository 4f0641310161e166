"""A camera's HTTP snapshot URL."""

import functools
import time
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr, model_validator

from amr2_edge.records.on_page import PASSWORD, USERNAME, url_mark
from amr2_edge.sources.certificates import (
    Fingerprint,
    check_fingerprint_applies,
    fingerprint_at,
    untrusted,
)
from amr2_edge.sources.frames import FrameTable, FrameTimer, NoAnswerError, RefusedTokenError
from amr2_edge.sources.frigate import NEW_CERTIFICATE, FrigateCheck, api_of
from amr2_edge.sources.login import Login
from amr2_edge.urls import SecretHeaders, SecretHttpUrl, describe_failure, host_of, remedy_for
from amr2_shared.errors import SourceError
from amr2_shared.images import MAX_BYTES
from amr2_shared.settings import Positive, RelativePath

if TYPE_CHECKING:
    import requests

    from amr2_edge.sources.camera_http import CameraSession


class SnapshotSettings(FrameTable):
    type: Literal["snapshot"]
    url: Annotated[
        SecretHttpUrl,
        url_mark(
            "Address of a still picture",
            "The camera's manual gives it, often as its “snapshot URL”.",
            example="http://camera.local/snapshot.jpg",
        ),
    ]
    username: Annotated[str | None, USERNAME] = None
    password: Annotated[SecretStr | None, PASSWORD] = None
    headers: SecretHeaders = {}  # noqa: RUF012  (pydantic copies it)
    ca_file: RelativePath | None = None
    fingerprint: Fingerprint = None
    timeout: Positive = 10.0

    @model_validator(mode="after")
    def _fingerprint_can_apply(self) -> Self:
        url = self.url.get_secret_value()
        check_fingerprint_applies(self.fingerprint, self.ca_file, url, "https://")
        return self

    @property
    def _bare_url(self) -> str:
        parts = urlsplit(self.url.get_secret_value())
        return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()

    @functools.cached_property
    def login(self) -> Login:
        """It outlasts a connection, so a camera that is offline costs Frigate no logins."""
        parts = urlsplit(self.url.get_secret_value())
        user = self.username or unquote(parts.username or "")
        password = (
            self.password.get_secret_value() if self.password else unquote(parts.password or "")
        )
        return Login(user, password, api_of(self._bare_url))

    @property
    def title(self) -> str:
        return self.name or host_of(self.url.get_secret_value())

    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        import urllib3

        from amr2_edge.sources.camera_http import CameraSession

        url = self._bare_url
        headers = {name: value.get_secret_value() for name, value in self.headers.items()}
        with CameraSession(url, headers, self.ca_file, self.fingerprint) as session:
            frigate = FrigateCheck(url, lambda other: self._fetch(session, other)[1])
            try:
                while rhythm.wait():
                    said, picture = self._fetch(session, url)
                    frigate.check(said, picture)
                    yield picture
            except (OSError, urllib3.exceptions.HTTPError) as error:
                raise self._explain(session, error) from None

    def _fetch(self, session: "CameraSession", url: str) -> tuple[Mapping[str, str], bytes]:
        give_up_at = time.monotonic() + self.timeout
        with self.login.get(session, url, timeout=self.timeout) as reply:
            if reply.status_code != 200:
                remedy = self._remedy_for_status(session, reply)
                message = f"the camera answers HTTP {reply.status_code}; {remedy}"
                sent = reply.request.headers.get("Authorization", "")
                if reply.status_code == 401 and sent.lower().startswith("bearer "):
                    raise RefusedTokenError(message)
                if reply.status_code in (401, 403):
                    raise SourceError(message)
                raise NoAnswerError(message, f"HTTP {reply.status_code}")
            data = bytearray()
            while part := reply.raw.read1(2**16, decode_content=True):
                data += part
                if len(data) > MAX_BYTES or time.monotonic() > give_up_at:
                    remedy = 'for video, use type = "stream"'
                    if self.is_from_page:
                        remedy = "if this is video, choose a video stream as the kind"
                    raise SourceError(f"the answer does not end; {remedy}")
        return reply.headers, bytes(data)

    def _remedy_for_status(self, session: "CameraSession", reply: "requests.Response") -> str:
        if reply.status_code in (500, 502, 503, 504):  # as Home Assistant does for a dead camera
            return "check the address, and that the camera is switched on"
        if reply.status_code not in (401, 403):
            return "check the address"
        if reply.status_code == 403 and api_of(reply.url) and self.login.was_asked_for:
            return "in Frigate, give this user a role that may see the camera"
        if not self.headers:
            return "check the username and password"
        if session.is_camera(reply.url):
            return "check the token" if self.is_from_page else "check the token in headers"
        if self.is_from_page:
            return "it redirects to another address; type that one"
        return "it redirects to another address, which gets no headers, so put that one in url"

    def _explain(self, session: "CameraSession", error: Exception) -> SourceError:
        """If TLS failed, the handshake is made again to learn which certificate is shown."""
        import requests

        failure = f"no snapshot ({describe_failure(error)})"
        is_tls = isinstance(error, requests.exceptions.SSLError)
        url = getattr(getattr(error, "request", None), "url", "")
        seen = fingerprint_at(url, self.timeout) if is_tls and url else None
        if seen is None or (seen == self.fingerprint and session.is_camera(url)):
            message = f"{failure}; {remedy_for(error, 'the address', self.is_from_page)}"
            return (
                SourceError(message) if is_tls else NoAnswerError(message, describe_failure(error))
            )
        if not session.is_camera(url):
            remedy = (
                "it redirects to an https address that is not trusted: "
                "if that is your camera, put that address in url and set "
                f'fingerprint = "{seen}"'
            )
            on_page = "it redirects to https; use that"
            return SourceError(f"{failure}; {on_page if self.is_from_page else remedy}")
        why_new = NEW_CERTIFICATE if api_of(url) else None
        return untrusted(seen, self.fingerprint, self.is_from_page, "no snapshot", why_new)
