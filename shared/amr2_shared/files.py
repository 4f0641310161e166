"""Writing a file so that a crash leaves the old content or the new, never a part."""

import contextlib
import functools
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

ABANDONED_AFTER_S = 3600.0
"""A draft that nothing has touched for so long was left by a process that was killed."""
_DRAFT = re.compile(r"\.[0-9a-f]{32}\.part(-journal)?")


def draft_beside(path: Path) -> Path:
    """A new name under which to prepare ``path``. The first in a folder clears out old ones."""
    _remove_abandoned_once(path.parent)
    return path.with_name(f".{uuid.uuid4().hex}.part")


def is_draft(name: str) -> bool:
    return bool(_DRAFT.fullmatch(name))


def remove_drafts(folder: Path, older_than_s: float = ABANDONED_AFTER_S) -> None:
    """Those that can be removed. With 0, all of them, whatever the clock says."""
    drafts = []
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        drafts = [Path(entry) for entry in entries if is_draft(entry.name)]
    for draft in drafts:
        with contextlib.suppress(OSError):
            if older_than_s and time.time() - draft.lstat().st_ctime < older_than_s:
                continue
            if draft.is_dir() and not draft.is_symlink():
                shutil.rmtree(draft)
            else:
                draft.unlink()


_remove_abandoned_once = functools.lru_cache(maxsize=256)(remove_drafts)


def sync_folder(folder: Path) -> None:
    """Make the folder's entries survive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def stamp_of(path: Path) -> tuple[int, ...]:
    """Changes whenever the file does. It is empty if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def is_writable(path: Path) -> bool:
    """Whether this user may write to the file or folder, or create it."""
    nearest = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
    return os.access(nearest, os.W_OK) and (nearest == path or nearest.is_dir())


@contextlib.contextmanager
def atomic_file(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file to write, which replaces ``path`` durably if the block ends well."""
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
        sync_folder(path.parent.parent)
    draft = draft_beside(path)
    try:
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_atomically(path: Path, data: bytes, mode: int = 0o666) -> None:
    """Give ``path`` this content, durably."""
    with atomic_file(path, mode) as file:
        file.write(data)
