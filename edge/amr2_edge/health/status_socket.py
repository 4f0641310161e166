"""How ``amr2 status``, ``states`` and ``doctor`` ask a running daemon, with or without its page.

The socket is in Linux's abstract namespace, so it needs no room on the disk and ends with the
process. It takes no request: whoever may read the state folder connects, and is given the answer.
"""

import contextlib
import errno
import logging
import os
import socket
import stat
import struct
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from amr2_edge.health.disk import Written
from amr2_edge.health.polling import Topic, address_of, receive
from amr2_edge.health.status import Part
from amr2_shared.errors import Amr2Error, reason

log = logging.getLogger(__name__)
_PATIENCE_S = 5.0
_ACCEPT_AGAIN_AFTER_S = 0.2
_CREDENTIALS = struct.Struct("iII")  # process, user and group


class Answer(BaseModel):
    parts: list[Part]
    backlog: int = 0
    written: Written | None = None
    is_starting: bool = False
    states: list[dict[str, Any]] | None = None
    checked: str | None = None
    """The version of its configuration file that the daemon has found to be sound."""


@contextlib.contextmanager
def answering(
    state_dir: Path, answer: Callable[[], BaseModel], topic: Topic = "status"
) -> Iterator[None]:
    """``answer`` is called on another thread."""
    with socket.socket(socket.AF_UNIX) as listener, contextlib.ExitStack() as stack:
        try:
            listener.bind(address_of(state_dir, topic))
            listener.listen()
        except OSError as error:
            log.warning("amr2 status can ask this daemon only through its page (%s)", reason(error))
        else:
            arguments = listener, state_dir, answer
            thread = threading.Thread(target=_serve, args=arguments, name=topic, daemon=True)
            thread.start()
            stack.callback(thread.join, 1.0)
            stack.callback(listener.shutdown, socket.SHUT_RDWR)  # which ends accept()
        yield


def ask(state_dir: Path, patience_s: float = _PATIENCE_S) -> Answer | None:
    """None if no daemon answers in time."""
    with contextlib.suppress(OSError, ValueError):
        return Answer.model_validate_json(receive(state_dir, "status", patience_s))
    return None


def _serve(listener: socket.socket, state_dir: Path, answer: Callable[[], BaseModel]) -> None:
    while True:
        try:
            connection, _ = listener.accept()
        except OSError as error:
            if error.errno in (errno.EINVAL, errno.EBADF):  # it was shut down
                return
            time.sleep(_ACCEPT_AGAIN_AFTER_S)  # descriptors may have run out
            continue
        with connection, contextlib.suppress(OSError, ValueError, Amr2Error):
            connection.settimeout(_PATIENCE_S)
            if _may_read(connection, state_dir):
                connection.sendall(answer().model_dump_json().encode())


def _may_read(connection: socket.socket, state_dir: Path) -> bool:
    """An abstract socket has no permissions of its own, so it goes by the folder's."""
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    _, user, group = _CREDENTIALS.unpack(peer)
    folder = state_dir.stat()
    readers = stat.S_IROTH | (stat.S_IRGRP if group == folder.st_gid else 0)
    return user in (0, os.geteuid(), folder.st_uid) or bool(folder.st_mode & readers)
