"""Asking a running daemon cheaply, for the commands that scripts poll.

Checking a configuration takes several times the CPU of all else that they do. So the daemon says
which version of its file it has checked. While the file is still that one, a command reads only
``state_dir`` from it. In any other case this module gives None, and the command checks the file.

Nothing here may import NumPy, Pillow or pydantic.
"""

import contextlib
import json
import socket
import tomllib
from pathlib import Path
from typing import Any, Literal

from amr2_edge.store.location import default_state_dir
from amr2_shared.errors import UsageError
from amr2_shared.text import read_text

Topic = Literal["status", "report"]
"""Each has a socket of its own. Only a report reads the disk, so the states never wait for that."""
_PATIENCE_S = 2.0
_MOST_BYTES = 2**22


def ask_if_checked(config_file: Path, topic: Topic) -> dict[str, Any] | None:
    """The answer of the daemon that runs on this very version of the file."""
    with contextlib.suppress(OSError, ValueError, TypeError, RuntimeError, UsageError):
        if (version := version_of(config_file)) is None:
            return None
        named = tomllib.loads(read_text(config_file)).get("state_dir")
        folder = (
            default_state_dir() if named is None else config_file.parent / Path(named).expanduser()
        )
        answer: dict[str, Any] = json.loads(receive(folder, topic, _PATIENCE_S))
        if answer.get("checked") == version:
            return answer
    return None


def version_of(file: Path) -> str | None:
    """It changes whenever the file does. None for a pipe, which can be read only once."""
    with contextlib.suppress(OSError):
        if file.is_file():
            found = file.stat()
            return f"{found.st_dev} {found.st_ino} {found.st_size} {found.st_ctime_ns}"
    return None


def receive(state_dir: Path, topic: Topic, patience_s: float) -> bytes:
    """Raises OSError if no daemon answers in time."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(patience_s)
        connection.connect(address_of(state_dir, topic))
        with connection.makefile("rb") as stream:
            return stream.read(_MOST_BYTES)


def address_of(state_dir: Path, topic: Topic) -> str:
    """The same for every path that leads to the folder."""
    folder = state_dir.stat()
    return f"\0amr2-{topic}-{folder.st_dev}-{folder.st_ino}"
