"""The last room on a disk, which amr2 leaves for getting out of trouble.

Results, uploads and saved frames stop while a little is still free. So the page can still save a
shorter retention, and old results can still be deleted, which takes room too. In case another
program takes all that is free, some more is set aside in a file.
"""

import contextlib
import errno
import os
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from amr2_edge.store import register

_BYTES, _BYTES_IF_FILES_ARE_REMOVED = 4 * 2**20, 16 * 2**20


class Room(NamedTuple):
    """On one disk, in bytes."""

    free: int
    total: int

    @classmethod
    def of(cls, path: Path) -> "Room":
        """Where the disk cannot be asked, there seems to be room, and the write then tells."""
        for each in (path, *path.absolute().parents):
            with contextlib.suppress(OSError):
                if (disk := shutil.disk_usage(each)).total:
                    return cls(disk.free, disk.total)
                break
        return cls(2**62, 2**62)

    @property
    def last(self) -> int:
        """How much is left alone."""
        return min(2 * _BYTES, self.total // 8)

    @property
    def is_short(self) -> bool:
        return self.free < self.last


def leave_last_room(folder: Path) -> None:
    """Call it before writing what can be done without. Raises OSError if the disk is short."""
    if Room.of(folder).is_short:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


class Reserve:
    def __init__(self, state_dir: Path) -> None:
        self._path = register.RESERVE.path(state_dir)

    def is_on(self, devices: Collection[int | None]) -> bool:
        with contextlib.suppress(OSError):
            return self._path.parent.stat().st_dev in devices
        return False

    def keep(self, devices: set[int | None]) -> None:
        """Set it aside if there is room to spare. ``devices`` are those whose files are removed.

        No file is deleted before its result is stored, so working such a disk free takes more.
        """
        room = Room.of(self._path.parent)
        size = min(_BYTES_IF_FILES_ARE_REMOVED if self.is_on(devices) else _BYTES, room.total // 10)
        with contextlib.suppress(OSError):
            held = self._path.stat().st_size if self._path.exists() else 0
            if held < size < room.free - 2 * room.last:
                with self._path.open("ab") as file:
                    os.posix_fallocate(file.fileno(), 0, size)

    def release(self) -> bool:
        """Returns whether the disk was short of room."""
        if is_short := Room.of(self._path.parent).is_short:
            with contextlib.suppress(OSError):
                self._path.unlink(missing_ok=True)
        return is_short
