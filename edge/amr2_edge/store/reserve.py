"""Room set aside on the store's disk.

No file is deleted before its result is stored. On a full disk, this room lets the results be
stored, and the deletions then make room for the rest.
"""

import contextlib
import os
import shutil
from pathlib import Path

_MOST_BYTES = 16 * 2**20


class Reserve:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / "reserve"

    def keep(self, devices: set[int | None]) -> None:
        """Set it aside if there is room, and if files on this very device are to be removed."""
        with contextlib.suppress(OSError):
            if self._path.parent.stat().st_dev not in devices:
                return
            disk = shutil.disk_usage(self._path.parent)
            held = self._path.stat().st_size if self._path.exists() else 0
            if (size := min(_MOST_BYTES, disk.total // 8, held + disk.free // 2)) > held:
                with self._path.open("ab") as file:
                    os.posix_fallocate(file.fileno(), 0, size)

    def release(self) -> bool:
        """Returns whether the disk is short of room."""
        with contextlib.suppress(OSError):
            if shutil.disk_usage(self._path.parent).free < _MOST_BYTES:
                self._path.unlink(missing_ok=True)
                return True
        return False
