"""The one store of pictures. Whatever shows or labels a picture knows only its id.

A picture is here for one of two reasons, or for both. The *history* keeps it as some
:class:`Kind`: it is then in memory until the worker has written it, and on the disk until it gives
way to others. Or a *holder*, such as the review or the last results, still needs it: it then stays
in memory for as long as it has no file.

Room is made before a file is written, so only pinned pictures can exceed the budget.
"""

import contextlib
import shutil
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from PIL import Image

from amr2_edge.pictures.budget import Budget, in_blocks
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Picturable
from amr2_edge.store import register
from amr2_edge.store.pictures import FOLDER, Kept, Kind, view_of
from amr2_edge.vision.kept import KEPT_SIDE, as_kept
from amr2_shared.errors import ImageError, StoreError, reason
from amr2_shared.images import decode

_BYTES_OF_A_FILE_DRAFT = 256


class Draft:
    """A picture that has yet to be made small, which is too slow for the loop's thread."""

    def __init__(self, job: Picturable) -> None:
        """It no longer needs the job's file afterwards. Raises ImageError."""
        self._image = image = job.picture(KEPT_SIDE) if job.pixels else job.read()
        self._bytes = len(image) if isinstance(image, bytes) else 4 * image.width * image.height

    def __len__(self) -> int:
        return self._bytes

    def picture(self) -> Image.Image:
        """Raises ImageError."""
        return decode(self._image, KEPT_SIDE) if isinstance(self._image, bytes) else self._image


class FileDraft(Draft):
    """One that holds no photo, but reads its file when its turn comes."""

    def __init__(self, read: Callable[[], Image.Image]) -> None:
        self._read, self._bytes = read, _BYTES_OF_A_FILE_DRAFT

    def picture(self) -> Image.Image:
        return self._read()


@dataclass(slots=True)
class _Picture:
    about: Kept
    image: bytes | Draft | None
    """None once it has a file."""
    is_in_history: bool = False
    written: Kept | None = None
    """As its file's name has it."""


class PictureStore:
    """Any thread may call it. Only the methods of the first part never wait for the disk."""

    def __init__(self, state_dir: Path, budget_bytes: int) -> None:
        self._folder, self._budget = state_dir / FOLDER, Budget(budget_bytes)
        self._lock = threading.RLock()  # never held while the disk is used
        self._disk = threading.RLock()  # taken first; it guards the files and the budget
        self._pictures: dict[str, _Picture] = {}
        self._unwritten: dict[str, _Picture] = {}
        self._held: dict[Hashable, dict[str, None]] = defaultdict(dict)  # the oldest first
        self._pinned: frozenset[str] = frozenset()
        self._free_wanted, self._has_recalled = 0, False

    # Without the disk

    @property
    def has_budget(self) -> bool:
        return self._budget.most_bytes > 0

    def keep(
        self,
        picture_id: str,
        view: ViewId,
        image: bytes | Draft | None,
        *,
        kind: Kind | None = None,
        holder: Hashable = None,
        is_blind: bool = False,
        taken_at: float | None = None,
    ) -> None:
        """Keep it for the history as ``kind``, for ``holder``, or for both.

        One that is here already needs no ``image``, and changes its kind only to be an event's.
        """
        time_ms = round(1000 * (taken_at or time.time()))
        about = Kept(time_ms, kind or Kind.UNSURE, view_of(view), picture_id, 0, is_blind)
        with self._lock:
            if not (own := self._pictures.get(picture_id)):
                if not image:
                    return
                own = self._pictures[picture_id] = _Picture(about, image)
            elif image and (isinstance(own.image, Draft) or _becomes_an_events(own, kind)):
                own.image = image
            if not own.is_in_history:
                own.about = about
            elif _becomes_an_events(own, kind):
                own.about = replace(own.about, kind=Kind.EVENT)
            if kind:
                self._add_to_history(own)
            if holder:
                self._held[holder].pop(picture_id, None)
                self._held[holder][picture_id] = None

    def hold(self, holder: Hashable, ids: Iterable[str]) -> None:
        """From now on ``holder`` needs these, and no others."""
        with self._lock:
            before = self._held.pop(holder, {})
            if now := {each: None for each in ids if each in self._pictures}:
                self._held[holder] = now
            for each in before.keys() - now.keys():
                self._drop_if_unneeded(each)

    def hold_newest(self, holder: Hashable, most: int, most_bytes: int) -> None:
        """``holder`` lets go of its oldest, once the newer ones have reached either limit."""
        with self._lock:
            newest = []
            for each in list(self._held.get(holder, ()))[: -most - 1 : -1]:
                if most_bytes > 0 and (own := self._pictures.get(each)):
                    newest.append(each)
                    most_bytes -= len(own.image or b"")
            self.hold(holder, reversed(newest))

    def pin(self, ids: Iterable[str]) -> None:
        """The history keeps these, and lets none of them give way until others are pinned."""
        with self._lock:
            self._pinned = frozenset(ids)
            for own in filter(None, map(self._pictures.get, self._pinned)):
                self._add_to_history(own)

    def find(self, picture_id: str) -> Kept | None:
        """Whyever it is here."""
        own = self._pictures.get(picture_id)
        return own.about if own else None

    def about(self, picture_id: str) -> Kept | None:
        """Only if the history keeps it."""
        own = self._pictures.get(picture_id)
        return own.about if own and own.is_in_history else None

    def __contains__(self, picture_id: str) -> bool:
        return self.about(picture_id) is not None

    def all(self) -> list[Kept]:
        """The history's."""
        with self._lock:
            return [own.about for own in self._pictures.values() if own.is_in_history]

    def of(self, keys: Iterable[ViewId]) -> list[Kept]:
        """The history's pictures of these views, the newest first."""
        views = set(map(view_of, keys))
        return sorted((each for each in self.all() if each.view in views), reverse=True)

    def unwritten(self) -> list[tuple[Kept, bytes | Draft | None]]:
        """The history's pictures that wait for :meth:`write`, the oldest first."""
        with self._lock:
            return [(own.about, own.image) for own in self._unwritten.values()]

    # With the disk

    def recall(self) -> None:
        """Find the pictures of earlier runs, once. It deletes none."""
        with self._disk:
            if self._has_recalled:
                return
            self._has_recalled, found = True, []
            with contextlib.suppress(OSError):  # the first write reports it
                found = sorted(filter(None, map(Kept.of_file, self._folder.glob("*.jpeg"))))
            for kept in found:
                self._budget.add(kept)
            with self._lock:
                self._pictures |= {e.result_id: _Picture(e, None, True, e) for e in found}

    def read(self, picture_id: str) -> bytes | None:
        """Its small JPEG file. None if it is not here, or cannot be read."""
        if not (own := self._pictures.get(picture_id)):
            return None
        if isinstance(image := own.image, Draft):
            try:
                return as_kept(image.picture())
            except ImageError:
                return None
        if image:
            return image
        with self._disk:  # it may have lost its file meanwhile, and be in memory again
            return own.image if isinstance(own.image, bytes) else self._file_of(own)

    def write(self, picture_id: str, jpeg: bytes | None = None, is_varied: bool = False) -> None:
        """Give an unwritten picture its file. ``jpeg`` is what its draft has come to.

        Raises StoreError, and the picture then stays in memory.
        """
        with self._disk:
            if not (own := self._unwritten.get(picture_id)):
                return
            file = self._file_of(own)
            if not (jpeg := file or jpeg or self.read(picture_id)):
                self._let_go(picture_id)
                return
            with self._lock:
                kind = own.about.kind
                kind = Kind.VARIED if is_varied and kind is Kind.ROUTINE else kind
                own.about = kept = replace(own.about, kind=kind, size_bytes=len(jpeg))
                own.image = jpeg
            is_needed = kind is Kind.EVENT or picture_id in self._pinned
            if not is_needed and self._is_short_of(in_blocks(kept)):
                self._let_go(picture_id, kind)
            elif file and own.written:
                self._rename(own.written, kept)
                self._note_written(own, kept)
            else:
                self._write_anew(own, kept, jpeg)

    def make_room(self) -> None:
        """Bring the files within the budget. Raises StoreError."""
        with self._disk:
            while picture_id := self._budget.one_too_many(self._pinned):
                self._let_go(picture_id)

    def forget_before(self, moment: float) -> None:
        """Raises StoreError."""
        for kept in self.all():
            with self._disk:
                if kept.time < moment and kept.result_id not in self._pinned:
                    self._let_go(kept.result_id)

    def give_up(self, bytes_wanted: int) -> int:
        """Delete expendable pictures, those of events last. Returns the bytes that this has freed.

        Only events and questions get new files until the disk has that much more room than it had.
        """
        freed = 0
        with self._disk, contextlib.suppress(OSError, StoreError):  # the disk may be read-only
            self._free_wanted = shutil.disk_usage(self._folder.parent).free + bytes_wanted
            while freed < bytes_wanted and (each := self._budget.least_valuable(self._pinned)):
                freed += self._let_go(each)
        return freed

    def _add_to_history(self, own: _Picture) -> None:
        own.is_in_history = True
        if own.written != own.about:
            self._unwritten[own.about.result_id] = own

    def _is_short_of(self, size_bytes: int) -> bool:
        with contextlib.suppress(OSError):  # the write reports it
            if self._free_wanted:
                return shutil.disk_usage(self._folder.parent).free < self._free_wanted + size_bytes
        return False

    def _file_of(self, own: _Picture) -> bytes | None:
        with contextlib.suppress(OSError):
            if own.written:
                return (self._folder / own.written.name).read_bytes() or None
        return None

    def _rename(self, before: Kept, after: Kept) -> None:
        try:
            (self._folder / before.name).rename(self._folder / after.name)
        except OSError as error:
            problem = f"cannot write in {self._folder} ({reason(error)}); check its disk"
            raise StoreError(problem) from None

    def _write_anew(self, own: _Picture, kept: Kept, jpeg: bytes) -> None:
        """It counts while room is made, since it may itself be the one to give way."""
        self._count_as(own, kept)
        try:
            self.make_room()
            if own.written:
                register.write(self._folder / kept.name, jpeg)
                self._note_written(own, kept)
        except StoreError:
            self._count_as(own, None)
            raise

    def _note_written(self, own: _Picture, kept: Kept) -> None:
        self._count_as(own, kept)
        with self._lock:
            own.image = None
            if own.about == kept:  # unless it has become an event's meanwhile
                del self._unwritten[kept.result_id]

    def _count_as(self, own: _Picture, kept: Kept | None) -> None:
        if own.written:
            self._budget.remove(own.written)
        if kept:
            self._budget.add(kept)
        own.written = kept

    def _let_go(self, picture_id: str, as_kind: Kind | None = None) -> int:
        """The history no longer keeps it, unless it has just become an event's.

        Returns the bytes that its file took.
        """
        if not (own := self._pictures.get(picture_id)):
            return 0
        image, written = own.image or self._file_of(own), own.written  # a holder may still need it
        if written:
            register.remove(self._folder / written.name)
            self._count_as(own, None)
        as_kind = written.kind if written else as_kind
        with self._lock:
            own.image = image
            if not (image and as_kind and as_kind is not own.about.kind):
                own.is_in_history = False
                self._unwritten.pop(picture_id, None)
                self._drop_if_unneeded(picture_id)
        return in_blocks(written) if written else 0

    def _drop_if_unneeded(self, picture_id: str) -> None:
        is_held = any(picture_id in ids for ids in self._held.values())
        if not (is_held or picture_id in self):
            self._pictures.pop(picture_id, None)


def _becomes_an_events(own: _Picture, kind: Kind | None) -> bool:
    return kind is Kind.EVENT and own.about.kind is not kind
