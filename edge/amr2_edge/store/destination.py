"""A folder that files are put in, and that may be on a share that is not mounted.

What is written below a bare mount point vanishes when the share returns. So a folder is made, or
used, only where nothing suggests that a disk belongs there.
"""

import contextlib
import errno
import hashlib
import json
import os
import re
from pathlib import Path

from amr2_edge.store import register
from amr2_shared.errors import StoreError

_TABLE_OF_MOUNTS = Path("/etc/fstab")
_WHERE_DISKS_APPEAR = re.compile(r"/mnt|(/run)?/media(/[^/]+)?")


class Destination:
    """With a ``state_dir``, it remembers where the folder was when it last worked."""

    def __init__(self, folder: Path, state_dir: Path | None = None) -> None:
        self.folder = Path(os.path.abspath(folder))
        name = hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:16]
        self._record = state_dir and register.DESTINATION.path(state_dir, name)
        self._last: tuple[str, int] | None = None  # its mount point and inode
        self._recorded: tuple[str, int] | None = None

    def prepare(self, may_be_empty: bool = False) -> None:
        """Make the folder if need be. Raises OSError, with the remedy, if that is not safe."""
        self.check(may_be_empty)
        self.folder.mkdir(parents=True, exist_ok=True)
        real = Path(os.path.realpath(self.folder))
        found = str(next(filter(os.path.ismount, (real, *real.parents)))), real.stat().st_ino
        self._last = found
        if self._record and found != self._recorded:
            with contextlib.suppress(StoreError):  # the next use of the folder tries again
                register.write(self._record, json.dumps(found).encode())
                self._recorded = found

    def check(self, may_be_empty: bool = False) -> None:
        """With ``may_be_empty``, an empty folder there or above is no sign of a missing disk."""
        real = Path(os.path.realpath(self.folder))
        above = (real, *real.parents)
        mount, inode = self._last = self._last or self._recall()
        for point in filter({*_listed_mounts(), mount}.__contains__, map(str, above)):
            if not os.path.ismount(point):
                or_forget = f", or delete {self._record}" * bool(point == mount and self._record)
                raise OSError(errno.ENODEV, f"{point} is not mounted; mount it{or_forget}")
        nearest = next(filter(Path.exists, above))
        if may_be_empty or (
            os.path.ismount(nearest) and not _WHERE_DISKS_APPEAR.fullmatch(str(nearest))
        ):
            return
        if nearest != real and (_is_empty(nearest) or _WHERE_DISKS_APPEAR.fullmatch(str(nearest))):
            raise OSError(errno.ENODEV, f"{real} is missing; mount its disk, or create it")
        if nearest == real and inode not in (0, real.stat().st_ino) and _is_empty(real):
            raise OSError(
                errno.ENODEV, f"{real} is now an empty folder; mount its disk, or put a file in it"
            )

    def _recall(self) -> tuple[str, int]:
        with contextlib.suppress(OSError, ValueError, TypeError):
            if self._record:
                mount, inode = json.loads(self._record.read_bytes())
                return str(mount), int(inode)
        return "/", 0


def _listed_mounts() -> list[str]:
    try:
        rows = [line.split() for line in _TABLE_OF_MOUNTS.read_text(errors="replace").splitlines()]
    except OSError:
        return []
    return [r[1].replace("\\040", " ").rstrip("/") for r in rows if len(r) > 2 and r[0][0] != "#"]


def _is_empty(folder: Path) -> bool:
    with contextlib.suppress(PermissionError), os.scandir(folder) as entries:
        return not any(entries)
    return False
