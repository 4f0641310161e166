"""Noticing new and changed files by polling, at a cost that does not grow with the finished ones.

Polling, because change notifications do not cross network mounts and do not survive a remount. A
folder is listed only when its own timestamp moves. Rewriting a file in place does not move that, so
recently active files are checked at every scan, and all others in turn, a few hundred at a time.
"""

import itertools
import os
import stat
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from amr2_edge.sources.exclusions import Exclusions
from amr2_edge.sources.files import is_alias, is_litter
from amr2_edge.sources.folder.writes import Writes
from amr2_edge.store.ledger import mtime_ns

_RECENT_FILES = 128
_SWEPT_EACH_SCAN = 256
_COARSEST_TIMESTAMP_S = 2.5  # FAT's is two seconds
_LIST_ANYWAY_S = 30.0  # some network file systems never move a folder's timestamp


class Sighting(NamedTuple):
    """A file that is new or has changed. Sightings sort oldest first."""

    mtime_ns: int
    name: str
    """Its path below the root."""
    size: int
    ctime_ns: int = 0
    is_sparse: bool = False
    """It takes less room than its size."""


@dataclass
class _Folder:
    stamp: tuple[int, ...] = ()
    changed_at: float = 0.0
    list_again_at: float = 0.0
    entries: dict[str, int] = field(default_factory=dict)
    """A hash of each entry's size and timestamps; 0 for one that is not a file to report."""
    subfolders: set[str] = field(default_factory=set)


class Scanner:
    """Watches a tree. Links to folders are not followed."""

    def __init__(
        self,
        root: Path,
        excluded: Path | None = None,
        writes: Writes | None = None,
        also_excluded: Iterable[Path] = (),
        exclusions: Exclusions | None = None,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self._root = root
        self._prefix = f"{root}/"
        self._excluded, self._writes = list(filter(None, (excluded, *also_excluded))), writes
        self._exclusions, self.on_progress = exclusions or Exclusions(), on_progress
        self._folders: dict[str, _Folder] = {}
        self._recent: OrderedDict[str, None] = OrderedDict()
        self._rewritten: OrderedDict[str, None] = OrderedDict()
        self._sweep: Iterator[str] = iter(())
        self.unreadable: list[OSError] = []
        """Subfolders that the last scan could not list."""

    def scan(self, now: float) -> list[Sighting]:
        """What is new or changed, oldest first. Raises OSError if the root cannot be listed."""
        written = self._writes.catch_up() if self._writes else ()
        known = [
            *filter(_is_no_litter, written),
            *self._rewritten,
            *self._recent,
            *self._next_to_sweep(),
        ]
        appeared = self._list_changed_folders(now)
        changed = [s for name in dict.fromkeys(known) if (s := self._check(name))]
        for sighting in changed:
            _remember(self._rewritten, sighting.name)
        new = sorted(s for name in appeared if (s := self._check(name)))
        for sighting in new[-_RECENT_FILES:]:
            _remember(self._recent, sighting.name)
        return sorted(changed + new) if changed else new

    @property
    def changed_at(self) -> float:
        """When a file last came or went in a folder of the last scan, on the wall clock."""
        return max((each.stamp[-1] for each in self._folders.values()), default=0) / 1e9

    def forget(self, name: str) -> None:
        """Report this file again if it is still there, or returns."""
        place, _, entry = name.rpartition("/")
        if (folder := self._folders.get(place)) and entry in folder.entries:
            folder.entries[entry] = 0
            _remember(self._recent, name)

    def _list_changed_folders(self, now: float) -> list[str]:
        appeared: list[str] = []
        folders: dict[str, _Folder] = {}
        self.unreadable = []
        places = [""]
        while places:
            place = places.pop()
            folder = self._folders.get(place) or _Folder()
            try:
                appeared += self._list(place, folder, now)
            except OSError as error:
                if not place:
                    raise
                if not isinstance(error, FileNotFoundError | NotADirectoryError):
                    self.unreadable.append(error)
                continue
            folders[place] = folder
            places += (_join(place, name) for name in folder.subfolders)
        self._folders = folders
        return appeared

    def _list(self, place: str, folder: _Folder, now: float) -> list[str]:
        path = self._prefix + place
        status = os.stat(path)
        self.on_progress()
        stamp = (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
        if stamp == folder.stamp and now < folder.list_again_at:
            return []
        if self._writes and stamp != folder.stamp:
            self._writes.watch(path, place)
        names = set(os.listdir(path))
        if stamp[:2] != folder.stamp[:2]:  # another disk is mounted here now
            folder.entries, folder.subfolders = {}, set()
        if stamp != folder.stamp:
            folder.stamp, folder.changed_at = stamp, now
        # A second change within the timestamp's resolution would not move it.
        settled = now - folder.changed_at > _COARSEST_TIMESTAMP_S
        folder.list_again_at = now + _LIST_ANYWAY_S * settled
        new = names.difference(folder.entries)
        if len(names) - len(new) < len(folder.entries):
            for gone in folder.entries.keys() - names:
                del folder.entries[gone]
                folder.subfolders.discard(gone)
        appeared = []
        for name in new:
            folder.entries[name] = 0
            self.on_progress()
            full, below = f"{path}/{name}", _join(place, name)
            if not os.path.isdir(full):
                if not is_litter(name):
                    appeared.append(below)
            elif not (
                os.path.islink(full)
                or self._is_excluded(full)
                or self._exclusions.leaves_folder(self._root, below)
                or is_litter(name)
            ):
                folder.subfolders.add(name)
        return appeared

    def _is_excluded(self, path: str) -> bool:
        return os.path.realpath(path) in map(os.path.realpath, self._excluded)

    def _check(self, name: str) -> Sighting | None:
        place, _, entry = name.rpartition("/")
        folder = self._folders.get(place)
        if folder is None or entry not in folder.entries:
            return None
        if self._exclusions.leaves_file(self._root, name):
            return None
        self.on_progress()
        path = self._prefix + name
        try:
            status = os.lstat(path)
            if stat.S_ISLNK(status.st_mode) and not is_alias(Path(path), self._root):
                status = os.stat(path)
        except OSError:
            folder.entries[entry] = 0
            return None
        mark = hash((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        if not stat.S_ISREG(status.st_mode) or folder.entries[entry] == mark:
            return None
        folder.entries[entry] = mark
        is_sparse = 512 * status.st_blocks < status.st_size
        return Sighting(mtime_ns(status), name, status.st_size, status.st_ctime_ns, is_sparse)

    def _next_to_sweep(self) -> list[str]:
        names = list(itertools.islice(self._sweep, _SWEPT_EACH_SCAN))
        if not names:
            self._sweep = (
                _join(place, name)
                for place, folder in list(self._folders.items())
                for name in list(folder.entries)
                if not is_litter(name)
            )
            names = list(itertools.islice(self._sweep, _SWEPT_EACH_SCAN))
        return names


def rest_after_scan(period_s: float, took_s: float, cpu_s: float, into_period_s: float) -> float:
    """A busy folder is scanned less often, so that it takes a small share of a core.

    One scan then comes at the same point late in each period. Scans that drifted against the
    periods would now and then give one batch the images of two.
    """
    rest_s = max(min(period_s / 4, 0.5), 10 * cpu_s)
    if rest_s > period_s / 4:
        before_close_s = min(max(period_s / 4, 2 * took_s), 0.9 * period_s)
        rest_s = min(rest_s, (period_s - before_close_s - into_period_s) % period_s)
    return max(0.01, min(rest_s, period_s - took_s))


def _is_no_litter(name: str) -> bool:
    return not is_litter(name.rpartition("/")[2])


def _join(place: str, name: str) -> str:
    return f"{place}/{name}" if place else name


def _remember(recent: OrderedDict[str, None], name: str) -> None:
    recent[name] = None
    recent.move_to_end(name)
    if len(recent) > _RECENT_FILES:
        recent.popitem(last=False)
