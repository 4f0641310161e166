"""Trusting one certificate of a camera, by its fingerprint, whatever its name and dates."""

import hashlib
import re
import socket
import ssl
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from amr2_edge.records.on_page import Text
from amr2_shared.errors import SourceError

UNTRUSTED = "untrusted_certificate"
"""The code of an error whose value ``fingerprint`` the user may choose to trust."""
TLS_PORTS = {"https": 443, "rtsps": 322}
# Python's own choice, and then the RSA key exchange, which is all that many cameras have.
CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:DHE+AES:kRSA+AES:!aNULL:!aDSS:!AESCCM"
_OP_LEGACY_SERVER_CONNECT = 0x4  # has no name before Python 3.12


def as_fingerprint(text: str | None) -> str | None:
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


FINGERPRINT = Text(
    "Certificate's fingerprint",
    "For a camera with its own certificate. A try offers it.",
    remedy="A fingerprint is 32 pairs such as AB:CD. Paste it again.",
    longest=200,
    is_unusual=True,
    place=1,
)
Fingerprint = Annotated[str | None, FINGERPRINT, AfterValidator(as_fingerprint)]
"""The SHA-256 of the one certificate that is trusted."""


def check_fingerprint_applies(
    fingerprint: str | None, ca_file: Path | None, url: str, schemes: str
) -> None:
    """For a table's validator. ``schemes`` are those that the message suggests."""
    if fingerprint and ca_file:
        raise ValueError("fingerprint takes the place of ca_file; keep one of them")
    if fingerprint and urlsplit(url.strip()).scheme not in TLS_PORTS:
        raise ValueError(f"a fingerprint needs TLS; begin the url with {schemes}")


def lenient_context() -> ssl.SSLContext:
    """Takes any certificate, and the short keys and old protocols of old firmware."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
    context.options |= _OP_LEGACY_SERVER_CONNECT
    context.set_ciphers(f"{CIPHERS}:@SECLEVEL=0")
    return context


def handshake(url: str, context: ssl.SSLContext, timeout_s: float) -> ssl.SSLSocket:
    """A connection over which nothing has been sent yet. Raises OSError."""
    parts = urlsplit(url.strip())
    address = parts.hostname, parts.port or TLS_PORTS.get(parts.scheme, 443)
    with socket.create_connection(address, timeout_s) as plain:
        return context.wrap_socket(plain, server_hostname=parts.hostname)


def fingerprint_of(secured: ssl.SSLSocket) -> str | None:
    certificate = secured.getpeercert(binary_form=True)
    return hashlib.sha256(certificate).digest().hex(":").upper() if certificate else None


def fingerprint_at(url: str, timeout_s: float) -> str | None:
    """Of the certificate that is shown there, if one is. Nothing but a handshake is sent."""
    try:
        with handshake(url, lenient_context(), timeout_s) as secured:
            return fingerprint_of(secured)
    except OSError:
        return None


def untrusted(
    seen: str, trusted: str | None, is_from_page: bool, failure: str, why_new: str | None = None
) -> SourceError:
    """``failure`` begins the message for a file's camera, as in "no snapshot"."""
    why_new = why_new or "if you reset or replaced the camera"
    key = f'fingerprint = "{seen}"'
    if is_from_page and trusted:
        message = f"its certificate has changed, so it is not trusted; {why_new}, trust the new one"
    elif is_from_page:
        message = "its certificate is not trusted. If it is your camera, trust that certificate"
    elif trusted:
        message = f"{failure} (its certificate is not the one in fingerprint); {why_new}, set {key}"
    else:
        message = (
            f"{failure} (its certificate is not trusted, or its TLS is too old); "
            f"if this is your camera, set {key} in place of any ca_file"
        )
    return SourceError(message, code=UNTRUSTED, fingerprint=seen)
