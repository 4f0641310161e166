"""URLs that users give. They may hold passwords, so no message ever repeats one."""

import re
from collections.abc import Sequence
from typing import Annotated
from urllib.parse import SplitResult, urlsplit

from pydantic import AfterValidator, SecretStr

from amr2_edge.tls_faults import tls_fault_in


def split_url(url: str, schemes: Sequence[str], example: str) -> SplitResult:
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in schemes and parts.port != 0 and " " not in url.strip()
        usable = usable and bool((parts.hostname or "").encode("idna"))
        # An unescaped / ? or # in a password makes a part of it pass for the host.
        usable = usable and (url.count("@") == parts.netloc.count("@") or ":" not in parts.netloc)
    except ValueError:
        usable = False
    if not usable:
        escaping = ", with any other @, and / ? # in a password, as %xx" * ("@" in url)
        raise ValueError(f"must be a whole URL such as {example}{escaping}")
    return parts


def _checked_http(url: SecretStr) -> SecretStr:
    return SecretStr(
        split_url(url.get_secret_value(), ("http", "https"), "http://host/path").geturl()
    )


SecretHttpUrl = Annotated[SecretStr, AfterValidator(_checked_http)]


def _checked_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    """No message quotes a name either, since a whole header may have been pasted as one."""
    values = {name: value.get_secret_value().strip() for name, value in headers.items()}
    if not all(re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) for name in values):
        raise ValueError('a name must be one word, as in { Authorization = "Bearer …" }')
    if not all(re.fullmatch(r"[\t -~]*", value) for value in values.values()):
        raise ValueError("a value must be one line of ASCII; paste it again")
    return {name: SecretStr(value) for name, value in values.items()}


SecretHeaders = Annotated[dict[str, SecretStr], AfterValidator(_checked_headers)]


def origin_of(url: str) -> tuple[str, str, int]:
    """Its scheme, host and port."""
    parts = urlsplit(url)
    return parts.scheme, parts.hostname or "", parts.port or (80, 443)[parts.scheme == "https"]


def host_of(url: str) -> str:
    """All of a URL that is safe to show: cameras put passwords in the path and query too."""
    return urlsplit(url.strip()).hostname or ""


def describe_failure(error: BaseException) -> str:
    """Why a ``requests`` call failed. Its own message would quote the URL."""
    if fault := tls_fault_in(error):
        return fault.cause
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, TimeoutError):
            return "timed out"
        if isinstance(cause, OSError) and isinstance(cause.strerror, str):
            return cause.strerror
        cause = cause.__cause__ or cause.__context__
    return type(error).__name__


def remedy_for(error: BaseException, address: str, is_from_page: bool = False) -> str:
    """For a connection that failed. A fault of TLS is no fault of the address or the password."""
    fault = tls_fault_in(error, is_from_page)
    return fault.remedy if fault else f"check {address}"
