"""A user name and password, which are sent only when asked for, and in the way that is asked."""

import re
from typing import TYPE_CHECKING, Any

from amr2_edge.sources.frames import NoAnswerError, RefusedTokenError

if TYPE_CHECKING:
    import requests

    from amr2_edge.sources.camera_http import CameraSession

# The cookie's name can be configured, so its value is known by its form.
_WEB_TOKEN = re.compile(r"=(eyJ[\w-]+\.[\w-]+\.[\w-]+)", re.ASCII)


class Login:
    """With ``frigate_api``, the address of Frigate's API, it can also get a token from there.

    That token lasts a day. It is kept in memory alone, and renewed when it is refused.
    """

    def __init__(self, user: str, password: str, frigate_api: str | None = None) -> None:
        self._user, self._password, self._frigate_api = user, password, frigate_api
        self._token: str | None = None
        self.was_asked_for = False

    def get(self, session: "CameraSession", url: str, **options: Any) -> "requests.Response":
        """Raises RefusedTokenError if Frigate refuses the password."""
        from requests.auth import HTTPBasicAuth, HTTPDigestAuth

        if self._token:
            session.auth = self._with_token
        reply = session.get(url, stream=True, **options)
        if reply.status_code != 401 or not self._user or (session.auth and not self._token):
            return reply
        reply.close()
        self.was_asked_for = True
        challenge = reply.headers.get("WWW-Authenticate", "").lower()
        if self._frigate_api and not challenge and self._sign_in(session, options["timeout"]):
            session.auth = self._with_token
        elif "digest" in challenge:
            session.auth = HTTPDigestAuth(self._user, self._password)
        else:
            session.auth = HTTPBasicAuth(self._user.encode(), self._password.encode())
        return session.get(url, stream=True, **options)

    def _with_token(self, request: "requests.PreparedRequest") -> "requests.PreparedRequest":
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _sign_in(self, session: "CameraSession", timeout: Any) -> bool:
        """False if there is no such login. No redirect is followed with the password."""
        self._token = session.auth = None
        with session.post(
            f"{self._frigate_api}/login",
            json={"user": self._user, "password": self._password},
            stream=True,
            timeout=timeout,
            allow_redirects=False,
        ) as reply:
            status, found = (
                reply.status_code,
                _WEB_TOKEN.search(reply.headers.get("Set-Cookie", "")),
            )
        session.cookies.clear()
        if status in (400, 401) and "WWW-Authenticate" not in reply.headers:  # 400 in Frigate 0.14
            raise RefusedTokenError("Frigate refuses the user name or the password; check them")
        if status == 429:
            raise RefusedTokenError("Frigate has had too many logins; wait a few minutes")
        if status >= 500:
            cause = f"HTTP {status}"
            raise NoAnswerError(f"Frigate's login answers {cause}; check that it runs", cause)
        self._token = found[1] if found and status == 200 else None
        return self._token is not None
