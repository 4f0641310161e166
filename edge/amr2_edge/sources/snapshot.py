"""A camera's HTTP snapshot URL."""

import time
from collections.abc import Generator
from typing import TYPE_CHECKING, Literal
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

from amr2_edge.sources.frames import FrameTable, FrameTimer
from amr2_edge.urls import SecretHttpUrl, describe_failure, host_of, remedy_for
from amr2_shared.errors import SourceError
from amr2_shared.images import MAX_BYTES
from amr2_shared.settings import Positive, RelativePath

if TYPE_CHECKING:
    import requests


class SnapshotSettings(FrameTable):
    type: Literal["snapshot"]
    url: SecretHttpUrl
    username: str | None = None
    password: SecretStr | None = None
    ca_file: RelativePath | None = None
    timeout: Positive = 10.0

    @property
    def title(self) -> str:
        return self.name or host_of(self.url.get_secret_value())

    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        import requests
        import urllib3

        with requests.Session() as session:
            session.trust_env = False  # a camera is on the LAN, not behind a proxy
            session.verify = str(self.ca_file) if self.ca_file else True
            try:
                while rhythm.wait():
                    yield self._fetch(session)
            except (OSError, urllib3.exceptions.HTTPError) as error:
                raise SourceError(
                    f"no snapshot ({describe_failure(error)}); {remedy_for(error, 'the URL')}"
                ) from None

    def _fetch(self, session: "requests.Session") -> bytes:
        """The password is sent only when asked for, and in the way that the camera asks."""
        from requests.auth import HTTPBasicAuth, HTTPDigestAuth

        parts = urlsplit(self.url.get_secret_value())
        url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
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
                what = "username and password" if reply.status_code in (401, 403) else "URL"
                raise SourceError(f"the camera answers HTTP {reply.status_code}; check the {what}")
            data = bytearray()
            while part := reply.raw.read1(2**16, decode_content=True):
                data += part
                if len(data) > MAX_BYTES or time.monotonic() > give_up_at:
                    raise SourceError('the answer does not end; for video, use type = "stream"')
        return bytes(data)
