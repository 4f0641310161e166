"""One daemon to a state folder.

The lock is on the folder itself, so it needs no room on the disk; and it ends with the process.
"""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from amr2_shared.errors import StoreError, UsageError, reason


@contextlib.contextmanager
def sole_use_of(state_dir: Path) -> Iterator[None]:
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise StoreError(
            f"cannot use state_dir {state_dir} ({reason(error)}); name a writable folder"
        ) from None
    try:
        if not _lock(descriptor, fcntl.LOCK_EX):
            time.sleep(0.2)  # is_in_use() holds it for an instant
            if not _lock(descriptor, fcntl.LOCK_EX):
                raise UsageError(
                    f"another amr2 daemon is already running on {state_dir}; "
                    "stop it, or give this one its own state_dir"
                )
        yield
    finally:
        os.close(descriptor)


def is_in_use(state_dir: Path) -> bool:
    try:
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        return not _lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
