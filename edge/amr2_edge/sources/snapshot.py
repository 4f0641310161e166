"""A camera's HTTP snapshot URL."""

import re
import time
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr, field_validator, model_validator

from amr2_edge.records.on_page import PASSWORD, USERNAME, Text, url_mark
from amr2_edge.sources.frames import FrameTable, FrameTimer, NoAnswerError, RefusedTokenError
from amr2_edge.sources.frigate import FrigateCheck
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
    fingerprint: Annotated[
        str | None,
        Text(
            "Certificate's fingerprint",
            "For an https camera with its own certificate. A try offers it.",
            remedy="A fingerprint is 32 pairs such as AB:CD. Paste it again.",
            longest=200,
            is_unusual=True,
            place=1,
        ),
    ] = None
    """The SHA-256 of the one certificate that is trusted."""
    timeout: Positive = 10.0

    @field_validator("fingerprint")
    @classmethod
    def _is_sha256(cls, text: str | None) -> str | None:
        """It may be pasted from a browser or from ``openssl x509 -fingerprint -sha256``."""
        if text is None:
            return None
        digits = re.sub(r"(?i)^\s*sha-?256( fingerprint)?|[\s:=-]", "", text)
        if not re.fullmatch(r"[0-9a-fA-F]{64}", digits):
            raise ValueError(
                "must be the certificate's SHA-256, which is 32 pairs such as AB:CD:…; "
                "leave it out, and amr2 doctor gives the camera's"
            )
        return bytes.fromhex(digits).hex(":").upper()

    @model_validator(mode="after")
    def _fingerprint_can_apply(self) -> Self:
        if self.fingerprint and self.ca_file:
            raise ValueError("fingerprint takes the place of ca_file; keep one of them")
        if self.fingerprint and urlsplit(self.url.get_secret_value()).scheme != "https":
            raise ValueError("a fingerprint needs TLS; begin the url with https://")
        return self

    @property
    def title(self) -> str:
        return self.name or host_of(self.url.get_secret_value())

    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        import urllib3

        from amr2_edge.sources.camera_http import CameraSession

        parts = urlsplit(self.url.get_secret_value())
        url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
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
        """The password is sent only when asked for, and in the way that the camera asks."""
        from requests.auth import HTTPBasicAuth, HTTPDigestAuth

        parts = urlsplit(self.url.get_secret_value())
        user = self.username or unquote(parts.username or "")
        password = (
            self.password.get_secret_value() if self.password else unquote(parts.password or "")
        )
        give_up_at = time.monotonic() + self.timeout
        reply = session.get(url, stream=True, timeout=self.timeout)
        if reply.status_code == 401 and user and session.auth is None:
            reply.close()
            digest = "digest" in reply.headers.get("WWW-Authenticate", "").lower()
            basic = HTTPBasicAuth(user.encode(), password.encode())
            session.auth = HTTPDigestAuth(user, password) if digest else basic
            reply = session.get(url, stream=True, timeout=self.timeout)
        with reply:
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

        from amr2_edge.sources.camera_http import fingerprint_at

        failure = f"no snapshot ({describe_failure(error)})"
        is_tls = isinstance(error, requests.exceptions.SSLError)
        url = getattr(getattr(error, "request", None), "url", "")
        seen = fingerprint_at(url, self.timeout) if is_tls and url else None
        if seen is None or (seen == self.fingerprint and session.is_camera(url)):
            message = f"{failure}; {remedy_for(error, 'the address', self.is_from_page)}"
            return (
                SourceError(message) if is_tls else NoAnswerError(message, describe_failure(error))
            )
        key = f'fingerprint = "{seen}"'
        if not session.is_camera(url):
            remedy = (
                "it redirects to an https address that is not trusted: "
                f"if that is your camera, put that address in url and set {key}"
            )
            on_page = "it redirects to https; use that"
            return SourceError(f"{failure}; {on_page if self.is_from_page else remedy}")
        if self.is_from_page:
            message = "it has changed, and " * bool(self.fingerprint) + (
                "its certificate is not trusted. If it is your camera, trust that certificate"
            )
        elif self.fingerprint:
            message = (
                "no snapshot (its certificate is not the one in fingerprint); "
                f"if you reset or replaced the camera, set {key}"
            )
        else:
            message = (
                f"{failure}; its certificate is not trusted, or its TLS is too old: "
                f"if this is your camera, set {key} in place of any ca_file"
            )
        return SourceError(message, code="untrusted_certificate", fingerprint=seen)
