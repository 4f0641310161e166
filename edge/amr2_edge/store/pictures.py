"""Small pictures of results, as files in the state folder, within a budget.

Room is made before a file is written, so the budget is never exceeded. A file's name says all that
is known of it, and none of that name comes from a user.

No event's picture gives way while a routine one is kept. A fifth of the budget stays open to unsure
and varied pictures, because otherwise a daemon with many events could never be taught again.
"""

import contextlib
import enum
import hashlib
import os
import re
import shutil
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path

from amr2_edge.records.identity import ViewId

FOLDER = "pictures"
_BLOCK_BYTES = 4096
_ENTRY_BYTES = 256  # of the folder itself
_NAME = re.compile(r"([euvr])-(\d+)-([0-9a-f]{12})-([0-9a-f]{32})(-blind)?\.jpeg")


class Kind(enum.StrEnum):
    EVENT = "e"
    UNSURE = "u"
    VARIED = "v"
    ROUTINE = "r"


# Any kind may fill room that is free. When it runs out, the one furthest over its share gives way.
_SHARES = {Kind.UNSURE: 5, Kind.VARIED: 5, Kind.ROUTINE: 1}
_EVENTS_END_ROUTINE_AT, _EVENTS_GIVE_WAY_AT = 0.7, 0.8  # of the budget


@dataclass(frozen=True, order=True, slots=True)
class Kept:
    time_ms: int
    kind: Kind
    view: str
    result_id: str
    size_bytes: int
    is_blind: bool = False
    """Its camera was taken to be unable to see."""

    @property
    def name(self) -> str:
        mark = "-blind" * self.is_blind
        return f"{self.kind}-{self.time_ms}-{self.view}-{self.result_id}{mark}.jpeg"


def view_of(key: ViewId) -> str:
    return hashlib.sha256(repr(tuple(key)).encode()).hexdigest()[:12]


class Pictures:
    """Any thread may call it."""

    def __init__(self, state_dir: Path, budget_bytes: int) -> None:
        self._folder, self._budget = state_dir / FOLDER, budget_bytes - _BLOCK_BYTES
        self._lock = threading.Lock()
        self._kept: dict[Kind, dict[str, Kept]] = {kind: {} for kind in Kind}  # oldest first
        self._bytes = dict.fromkeys(Kind, 0)
        self._free_wanted = 0

    @property
    def has_budget(self) -> bool:
        return self._budget > 0

    def recall(self) -> None:
        """Find those of earlier runs, and bring them within today's budget."""
        found = []
        with self._lock, contextlib.suppress(OSError):
            for entry in list(os.scandir(self._folder)):
                if name := _NAME.fullmatch(entry.name):
                    size = _on_disk(entry.stat().st_size)
                    found.append(
                        Kept(int(name[2]), Kind(name[1]), name[3], name[4], size, bool(name[5]))
                    )
                elif entry.name == "draft":
                    Path(entry).unlink()
            for kept in sorted(found):
                self._note(kept)
            self._make_room()

    def __contains__(self, result_id: str) -> bool:
        return self._find(result_id) is not None

    def about(self, result_id: str) -> Kept | None:
        return self._find(result_id)

    def read(self, result_id: str) -> bytes | None:
        with self._lock, contextlib.suppress(OSError):
            if kept := self._find(result_id):
                return (self._folder / kept.name).read_bytes() or None
        return None

    def all(self) -> list[Kept]:
        with self._lock:
            return [kept for own in self._kept.values() for kept in own.values()]

    def of(self, keys: list[ViewId]) -> list[Kept]:
        """Newest first."""
        views = set(map(view_of, keys))
        with self._lock:
            return sorted(
                (k for own in self._kept.values() for k in own.values() if k.view in views),
                reverse=True,
            )

    def add(
        self, result_id: str, key: ViewId, kind: Kind, jpeg: bytes, is_blind: bool = False
    ) -> None:
        """Raises OSError. For an event, a picture that is kept already becomes that event's."""
        kept = Kept(
            round(1000 * time.time()), kind, view_of(key), result_id, _on_disk(len(jpeg)), is_blind
        )
        with self._lock:
            earlier = self._find(result_id)
            if earlier and kind is Kind.EVENT and (self._folder / earlier.name).exists():
                self._replace(earlier, replace(earlier, kind=kind, time_ms=kept.time_ms))
                return
            if earlier and kind is Kind.EVENT:
                self._forget(earlier)
            if kind is not Kind.EVENT and self._free() < self._free_wanted + kept.size_bytes:
                return
            if jpeg and kept.size_bytes <= self._budget and result_id not in self:
                self._write(kept, jpeg)

    def forget_before(self, moment: float) -> None:
        with self._lock, contextlib.suppress(OSError):
            for own in self._kept.values():
                for kept in [kept for kept in own.values() if kept.time_ms < 1000 * moment]:
                    self._remove(kept)

    def give_up(self, bytes_wanted: int) -> int:
        """Delete pictures, those of events last. Returns how many bytes that has freed."""
        freed = 0
        with self._lock, contextlib.suppress(OSError):
            self._free_wanted = self._free() + bytes_wanted
            for kind in reversed(Kind):
                while freed < bytes_wanted and self._kept[kind]:
                    self._remove(kept := next(iter(self._kept[kind].values())))
                    freed += kept.size_bytes - _ENTRY_BYTES
        return freed

    def _free(self) -> int:
        return shutil.disk_usage(self._folder.parent).free

    def _find(self, result_id: str) -> Kept | None:
        return next(filter(None, (own.get(result_id) for own in self._kept.values())), None)

    def _note(self, kept: Kept) -> None:
        self._kept[kept.kind][kept.result_id] = kept
        self._bytes[kept.kind] += kept.size_bytes

    def _write(self, kept: Kept, jpeg: bytes) -> None:
        """It counts while room is made, since it may itself be the one to give way."""
        self._note(kept)
        try:
            self._make_room()
            if kept.result_id in self:
                self._folder.mkdir(exist_ok=True)
                (self._folder / "draft").write_bytes(jpeg)
                (self._folder / "draft").rename(self._folder / kept.name)
        except OSError:
            if kept.result_id in self:
                self._forget(kept)
            (self._folder / "draft").unlink(missing_ok=True)
            raise

    def _replace(self, earlier: Kept, kept: Kept) -> None:
        (self._folder / earlier.name).rename(self._folder / kept.name)
        self._forget(earlier)
        self._note(kept)

    def _make_room(self) -> None:
        while sum(self._bytes.values()) > max(0, self._budget):
            self._remove(next(iter(self._kept[self._kind_to_give_way()].values())))

    def _kind_to_give_way(self) -> Kind:
        of_events = self._bytes[Kind.EVENT] / max(1, self._budget)
        if of_events > _EVENTS_END_ROUTINE_AT and self._kept[Kind.ROUTINE]:
            return Kind.ROUTINE
        if of_events > _EVENTS_GIVE_WAY_AT:
            return Kind.EVENT
        return max(_SHARES, key=lambda kind: self._bytes[kind] / _SHARES[kind])

    def _remove(self, kept: Kept) -> None:
        (self._folder / kept.name).unlink(missing_ok=True)
        self._forget(kept)

    def _forget(self, kept: Kept) -> None:
        del self._kept[kept.kind][kept.result_id]
        self._bytes[kept.kind] -= kept.size_bytes


def _on_disk(size_bytes: int) -> int:
    return -(-size_bytes // _BLOCK_BYTES) * _BLOCK_BYTES + _ENTRY_BYTES
