"""Tokens, and the rule that nothing listens beyond loopback without one."""

import contextlib
import errno
import hmac
import ipaddress
import logging
import os
import re
import socket
from pathlib import Path

from pydantic import SecretStr

from amr2_shared import systemd
from amr2_shared.errors import UnauthorizedError, UsageError, reason
from amr2_shared.settings import RelativePath, Settings
from amr2_shared.text import read_text

log = logging.getLogger(__name__)
_IP_FREEBIND = 15  # Linux's, for IPv6 too; Python has no name for it


class TokenSettings(Settings):
    """Keys for any table that takes a token."""

    token: SecretStr | None = None
    token_file: RelativePath | None = None

    def find_token(self) -> str | None:
        """From ``token``, ``token_file``, ``AMR2_TOKEN`` or systemd's credential, in that order."""
        if self.token is not None:
            return _checked(self.token.get_secret_value(), "token")
        if self.token_file is not None:
            return _checked(read_text(self.token_file), self.token_file)
        if token := os.environ.get("AMR2_TOKEN"):
            return _checked(token, "AMR2_TOKEN")
        credential = systemd.credential("token")
        if credential and (token := read_text(credential).strip()):
            return _checked(token, credential)
        return None


def _checked(token: str, origin: Path | str) -> str:
    if not re.fullmatch(r"[!-~]+", token.strip()):
        raise UsageError(
            f"{origin}: a token is one word of ASCII characters; make one with openssl rand -hex 24"
        )
    return token.strip()


class ListenSettings(TokenSettings):
    """Keys for anything that accepts connections."""

    host: str = "127.0.0.1"
    allow_anonymous: bool = False

    def required_token(self) -> str | None:
        """The token that clients must show. Refuses an open address that has none."""
        token = self.find_token()
        if token is None and not self.allow_anonymous and not is_loopback(self.host):
            raise UsageError(
                f"listening on '{self.host}' needs a token: set AMR2_TOKEN or token_file, "
                "or allow_anonymous to let in anyone who can reach it"
            )
        return token


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def host_and_port(host: str, port: int) -> str:
    host = host.strip("[]")
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listen(host: str, port: int, may_come_later: bool = False) -> socket.socket:
    """With ``may_come_later``, the machine need not have the address yet, as during a boot."""
    family, address = socket.AF_INET6 if ":" in host else socket.AF_INET, (host.strip("[]"), port)
    try:
        try:
            return socket.create_server(address, family=family)
        except OSError as error:
            if not may_come_later or error.errno != errno.EADDRNOTAVAIL:
                raise
        log.warning("this machine does not have the address %s; listening for when it does", host)
        return _listen_ahead(family, address)
    except (OSError, TypeError, ValueError) as error:
        raise UsageError(
            f"cannot listen on {host_and_port(host, port)} ({reason(error).partition(' (')[0]}); "
            "choose another host or port"
        ) from None


def _listen_ahead(family: socket.AddressFamily, address: tuple[str, int]) -> socket.socket:
    with contextlib.ExitStack() as on_failure:
        listener = on_failure.enter_context(socket.socket(family))
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.SOL_IP, _IP_FREEBIND, 1)
        listener.bind(address)
        listener.listen()
        on_failure.pop_all()
        return listener


def bearer(authorization: str | None) -> str:
    """The token in an ``Authorization`` header."""
    scheme, _, token = (authorization or "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def check_token(shown: str, token: str | None) -> None:
    """Compares in constant time."""
    if token and not hmac.compare_digest(shown.encode(errors="replace"), token.encode()):
        raise UnauthorizedError("missing or wrong token; send 'Authorization: Bearer <token>'")
