"""HTTP to a camera: headers that stay with it, and TLS as cameras speak it."""

import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import requests
from requests.adapters import BaseAdapter, HTTPAdapter

from amr2_edge.sources.certificates import CIPHERS, lenient_context
from amr2_edge.urls import origin_of


class CameraSession(requests.Session):
    """``headers`` and ``fingerprint`` hold only for the scheme, host and port of ``url``."""

    def __init__(
        self, url: str, headers: Mapping[str, str], ca_file: Path | None, fingerprint: str | None
    ) -> None:
        super().__init__()
        self.trust_env = False  # a camera is on the LAN, not behind a proxy
        self.verify = str(ca_file) if ca_file else True
        self.headers.update(headers)
        self._private = headers
        # As requests will write it, since it changes a host's name that is not ASCII.
        self._origin = origin_of(requests.Request("GET", url).prepare().url or url)
        self._pinned = _PinnedAdapter(fingerprint) if fingerprint else None
        self.mount("https://", _VerifyingAdapter())

    def is_camera(self, url: str) -> bool:
        return origin_of(url) == self._origin

    def get_adapter(self, url: str) -> BaseAdapter:
        return self._pinned if self._pinned and self.is_camera(url) else super().get_adapter(url)

    def rebuild_auth(
        self, prepared_request: requests.PreparedRequest, response: requests.Response
    ) -> None:
        """Called for each redirect. By itself, requests holds back only ``Authorization``."""
        super().rebuild_auth(prepared_request, response)  # type: ignore[no-untyped-call]
        if self.is_camera(prepared_request.url or ""):
            prepared_request.headers.update(self._private)
        else:
            for name in self._private:
                prepared_request.headers.pop(name, None)

    def close(self) -> None:
        super().close()
        if self._pinned:
            self._pinned.close()


class _VerifyingAdapter(HTTPAdapter):
    def init_poolmanager(self, *arguments: Any, **keywords: Any) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # requests adds whom to trust
        context.set_ciphers(f"{CIPHERS}:@SECLEVEL=2")
        super().init_poolmanager(*arguments, **keywords, ssl_context=context)


class _PinnedAdapter(HTTPAdapter):
    """urllib3 compares the certificate after the handshake, before any request is sent."""

    def __init__(self, fingerprint: str) -> None:
        self._fingerprint = fingerprint
        super().__init__()

    def init_poolmanager(self, *arguments: Any, **keywords: Any) -> None:
        keywords |= {"ssl_context": lenient_context(), "assert_fingerprint": self._fingerprint}
        super().init_poolmanager(*arguments, **keywords)

    def send(self, request: requests.PreparedRequest, *arguments: Any, **keywords: Any) -> Any:
        keywords["verify"] = False
        return super().send(request, *arguments, **keywords)
