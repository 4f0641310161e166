"""What follows a stored result: moving or deleting the file, and giving up its receipt."""

import contextlib
import errno
import itertools
import logging
import os
import time
from collections import deque
from pathlib import Path
from typing import Literal, NamedTuple

from amr2_edge.store.ledger import Ledger, Receipt
from amr2_shared.errors import reason
from amr2_shared.files import write_atomically
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_MOST_RETRIED = 10_000  # any more are found again at the next start
_TIDY_EVERY_S = 3600.0


class Place(NamedTuple):
    """A watched folder, and what becomes of its files."""

    root: Path
    shown_as: str
    after: Literal["keep", "move", "delete"]
    move_to: Path | None

    def source_of(self, name: str) -> str:
        """How results and receipts spell the file at this path below the root."""
        return name if self.shown_as == "." else f"{self.shown_as}/{name}"


class Aftercare:
    """Runs on the source's thread; the daemon's only empties ``obsolete``."""

    def __init__(self, title: str, place: Place, ledger: Ledger, retention_s: float | None) -> None:
        self.obsolete: deque[bytes] = deque()
        self.trouble = LastingFault(log, f"source {title}")
        self._place, self._ledger, self._retention_s = place, ledger, retention_s
        self._due: list[tuple[str, Receipt]] = []
        self._disposed: set[bytes] = set()  # their receipts are still in the store
        self._tidy_at = 0.0

    def receipt_for(self, key: bytes) -> Receipt | None:
        return None if key in self._disposed else self._ledger.find(key)

    def finish(self, name: str, receipt: Receipt) -> None:
        """A file that could not be labelled is left where it is, for someone to look at."""
        self._disposed.discard(receipt.path)
        if receipt.ok and self._place.after != "keep":
            self._due.append((name, receipt))

    def dispose(self) -> list[str]:
        """Returns the names that are gone now."""
        root, _, after, move_to = self._place
        gone, failed, cause = [], [], None
        for name, receipt in self._due:
            try:
                if _dispose(root / name, receipt, move_to and move_to / name):
                    gone.append(name)
                    self.obsolete.append(receipt.path)
                    self._disposed.add(receipt.path)
            except OSError as error:
                failed.append((name, receipt))
                cause = reason(error)
        self._due = failed[-_MOST_RETRIED:]
        if cause:
            self.trouble.report(f"cannot {after} labelled files ({cause}); they are kept")
        else:
            self.trouble.clear(f"labelled files are {after}d again")
        return gone

    def tidy(self, now: float, volume: str) -> None:
        """Give up old receipts for files that are gone, but never for a disk that is only away."""
        if len(self._disposed) > 2 * len(self.obsolete):
            self._disposed = {key for key in self._disposed if self._ledger.find(key)}
        if self._retention_s is None or now < self._tidy_at:
            return
        self._tidy_at = now + _TIDY_EVERY_S
        prefix, noted = os.fsencode(self._place.source_of("")), set(self.obsolete.copy())
        for key in self._ledger.older_than(time.time() - self._retention_s, volume):
            path = self._place.root / os.fsdecode(key.removeprefix(prefix))
            if key.startswith(prefix) and key not in noted and _is_gone(path):
                self.obsolete.append(key)


def _is_gone(path: Path) -> bool:
    """Missing from a folder that holds something else. An empty one may be a bare mount point."""
    try:
        path.lstat()
    except FileNotFoundError:
        with (
            contextlib.suppress(OSError),
            os.scandir(next(filter(Path.exists, path.parents))) as entries,
        ):
            return any(entries)
    except OSError:
        pass
    return False


def _dispose(path: Path, receipt: Receipt, target: Path | None) -> bool:
    """Delete the file, or move it to ``target``. Returns False if it has changed since.

    Nothing is overwritten: a name that is taken gets a number.
    """
    try:
        status = path.stat()
    except FileNotFoundError:
        return False
    if not receipt.is_untouched(status):
        return False
    if target is None:
        path.unlink()
        return True
    target.parent.mkdir(parents=True, exist_ok=True)
    numbered = (target.with_stem(f"{target.stem}-{n}") for n in itertools.count(2))
    if target.exists():  # a rewritten snapshot would otherwise try every earlier number
        target = target.with_stem(f"{target.stem}-{status.st_mtime_ns // 10**6}")
    free = next(name for name in itertools.chain([target], numbered) if not name.exists())
    try:
        path.rename(free)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        write_atomically(free, path.read_bytes())
        try:
            path.unlink()
        except OSError:
            free.unlink()  # or every retry would leave another copy
            raise
    return True
