"""The parts of systemd's service protocol that amr2 uses. Outside systemd they do nothing."""

import logging
import os
import socket
from pathlib import Path

from amr2_shared.errors import reason

log = logging.getLogger(__name__)


def notify(*assignments: str) -> None:
    """Send ``READY=1``, ``WATCHDOG=1``, ``STATUS=…`` and the like to the service manager."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(0.2)
            channel.sendto("\n".join(assignments).encode(), address)
    except OSError as error:
        log.debug("cannot notify systemd: %s", reason(error))


def is_service() -> bool:
    return bool(os.environ.get("NOTIFY_SOCKET"))


def watchdog_s() -> float | None:
    """How long systemd waits for ``WATCHDOG=1`` before it restarts this process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    mine = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 or None if mine and microseconds.isdigit() else None


def credential(name: str) -> Path | None:
    """The file that the unit's ``LoadCredential=`` provides under this name."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder, name) if folder and Path(folder, name).is_file() else None
