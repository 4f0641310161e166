"""An HTTP POST for each result."""

import os
import socket
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import SecretStr

from amr2_edge.outputs.base import Output, OutputTable, RefusedError
from amr2_edge.records.job import Result
from amr2_edge.records.on_page import name_mark, url_mark
from amr2_edge.urls import SecretHttpUrl, describe_failure, remedy_for
from amr2_shared.errors import OutputError
from amr2_shared.settings import Name, Positive, RelativePath

_ABOUT_THE_BODY = (400, 413, 422)


class WebhookSettings(OutputTable):
    type: Literal["webhook"]
    name: Annotated[Name | None, name_mark("webhook", 2, initial="webhook")] = None
    url: Annotated[SecretHttpUrl, url_mark("Address", example="https://example.org/hook")]
    headers: dict[str, SecretStr] = {}  # noqa: RUF012  (pydantic copies it)
    ca_file: RelativePath | None = None
    timeout: Positive = 10.0

    def open(self, source_names: Sequence[str]) -> Output:
        return _Webhook(self)

    def check(self) -> str:
        parts = urlsplit(self.url.get_secret_value())
        port = parts.port or (443 if parts.scheme == "https" else 80)
        try:
            with socket.create_connection((parts.hostname, port), self.timeout) as plain:
                if parts.scheme == "https":
                    _context(self.ca_file).wrap_socket(
                        plain, server_hostname=parts.hostname
                    ).close()
        except OSError as error:
            raise _unreachable(error, self) from None
        return f"{parts.hostname} accepts connections"


def _context(ca_file: Path | None) -> ssl.SSLContext:
    """It trusts whom ``requests`` will trust when it sends."""
    from requests.utils import DEFAULT_CA_BUNDLE_PATH

    named = os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("CURL_CA_BUNDLE")
    trusted = Path(ca_file or named or DEFAULT_CA_BUNDLE_PATH)
    if trusted.is_dir():
        return ssl.create_default_context(capath=trusted)
    return ssl.create_default_context(cafile=trusted)


def _unreachable(error: OSError, settings: WebhookSettings) -> OutputError:
    remedy = remedy_for(error, "its address", settings.is_from_page)
    return OutputError(f"the webhook cannot be reached ({describe_failure(error)}); {remedy}")


class _Webhook(Output):
    batch_size = 1

    def __init__(self, settings: WebhookSettings) -> None:
        import requests

        self._settings = settings
        self._session = requests.Session()
        self._session.headers.update({k: v.get_secret_value() for k, v in settings.headers.items()})

    def send(self, results: Sequence[Result]) -> None:
        settings = self._settings
        for result in results:
            try:
                # A redirect would turn the POST into a GET, and lose the result behind a 200.
                with self._session.post(
                    settings.url.get_secret_value(),
                    json=result.as_json(),
                    headers={"Idempotency-Key": str(result.id)},
                    timeout=settings.timeout,
                    verify=str(settings.ca_file) if settings.ca_file else True,
                    allow_redirects=False,
                    stream=True,
                ) as reply:
                    status = reply.status_code
            except OSError as error:
                raise _unreachable(error, settings) from None
            if status in _ABOUT_THE_BODY:
                raise RefusedError(f"the webhook answers HTTP {status}")
            if not 200 <= status < 300:
                raise OutputError(
                    f"the webhook answers HTTP {status}; results wait until it takes them"
                )

    def close(self) -> None:
        self._session.close()
