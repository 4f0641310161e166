"""Receipts: which version of which file has a result. They outlive the results."""

import contextlib
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from amr2_edge.store.database import Reading


def digest(data: bytes | memoryview) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()


def mtime_ns(status: os.stat_result) -> int:
    """Within SQLite's integers: a camera's wrong clock, or NTFS's year 1601, is not."""
    return max(-(2**63), min(status.st_mtime_ns, 2**63 - 1))


def volume_of(folder: os.stat_result) -> str:
    """Two memory cards in one reader have the same device and inode, but not the same UUID."""
    volume = f"{folder.st_dev}:{folder.st_ino}"
    with contextlib.suppress(OSError):
        if folder.st_dev != Path("/").stat().st_dev:
            for link in Path("/dev/disk/by-uuid").iterdir():
                if link.stat().st_rdev == folder.st_dev:
                    return f"{volume}:{link.name}"
    return volume


class Receipt(NamedTuple):
    path: bytes
    size: int
    mtime_ns: int
    digest: bytes
    """Empty if the file could not be read."""
    ok: bool
    volume: str
    """The watched folder's at the time; see :func:`volume_of`."""

    def is_untouched(self, status: os.stat_result) -> bool:
        return (status.st_size, mtime_ns(status)) == (self.size, self.mtime_ns)

    def begins(self, data: bytes) -> bool:
        """Whether ``data`` is this version, perhaps with more after it."""
        return len(data) >= self.size and digest(memoryview(data)[: self.size]) == self.digest

    def is_same_image(self, data: bytes) -> bool:
        """More bytes change nothing in an image that was whole, but may complete a broken one."""
        return (self.ok or len(data) == self.size) and self.begins(data)


class Ledger(Reading):
    def find(self, path: bytes) -> Receipt | None:
        query = "SELECT path, size, mtime_ns, digest, ok, volume FROM receipts WHERE path = ?"
        return next((Receipt(*row) for row in self._rows(query, path)), None)

    def find_earlier(self, path: bytes, size: int, mtime_ns: int) -> Receipt | None:
        """One that another file of the same name has since replaced."""
        query = (
            "SELECT path, size, mtime_ns, digest, ok, volume FROM earlier_receipts "
            "WHERE path = ? AND size = ? AND mtime_ns = ?"
        )
        return next((Receipt(*row) for row in self._later_rows(query, path, size, mtime_ns)), None)

    def older_than(self, moment: float, volume: str) -> list[bytes]:
        query = "SELECT path FROM receipts WHERE time < ? AND volume = ?"
        return [path for (path,) in self._rows(query, moment, volume)]
