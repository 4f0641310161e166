"""What the kernel knows of the programs that write in a folder.

It knows nothing of other machines' writes to a share, and may lose track. So this only ever speeds
a file up or holds it back; finding files is left to polling.
"""

import contextlib
import enum
from typing import Any

_MOST_REMEMBERED = 50_000


class Write(enum.Enum):
    OPEN = enum.auto()
    CLOSED = enum.auto()
    RENAMED = enum.auto()


class Writes:
    """The last thing that was done to each file, by its path below the root."""

    def __init__(self) -> None:
        self._last: dict[str, Write] = {}
        self._places: dict[int, str] = {}
        self._kernel: Any = None

    def watch(self, path: str, place: str) -> None:
        """``place`` is the folder's path below the root."""
        from inotify_simple import INotify, flags

        wanted = flags.MODIFY | flags.CLOSE_WRITE | flags.MOVED_TO | flags.MOVED_FROM | flags.DELETE
        with contextlib.suppress(OSError):  # past the user's limit on watches
            self._kernel = self._kernel or INotify()
            self._places[self._kernel.add_watch(path, wanted)] = f"{place}/" if place else ""

    def catch_up(self) -> set[str]:
        """Returns the files that were written since the last call."""
        from inotify_simple import flags

        names = set()
        for event in self._kernel.read(timeout=0) if self._kernel else ():
            name = self._places.get(event.wd, "") + event.name
            if event.mask & flags.Q_OVERFLOW or len(self._last) > _MOST_REMEMBERED:
                self._last.clear()
            elif event.mask & flags.IGNORED:
                self._places.pop(event.wd, None)
            elif event.mask & (flags.MOVED_FROM | flags.DELETE):
                self._last.pop(name, None)
            elif event.name:
                ended = Write.RENAMED if event.mask & flags.MOVED_TO else Write.CLOSED
                self._last[name] = Write.OPEN if event.mask & flags.MODIFY else ended
                names.add(name)
        return names

    def last(self, name: str) -> Write | None:
        return self._last.get(name)

    def forget(self, name: str) -> None:
        if self._last.get(name) is not Write.OPEN:
            self._last.pop(name, None)

    def close(self) -> None:
        if self._kernel:
            self._kernel.close()
            self._kernel = None
