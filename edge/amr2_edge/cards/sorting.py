"""Copies or links a card's photos into a folder for each label.

The card is only read, and no file is ever overwritten. A copy gets its name only once it is whole,
so a run that was cut short can simply be repeated. A photo is recognised by its content, and has
one copy however often it is sorted.

When a label has changed, the copy moves only if it is still where an earlier run put it. Anywhere
else, the user has corrected it. A note in the cache tells the two apart; without it nothing moves.
"""

import contextlib
import errno
import filecmp
import hashlib
import json
import os
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from amr2_edge.cards.names import file_names, folder_names, stem_of
from amr2_models.cache import cache_dir
from amr2_shared.errors import OutputError, UsageError, reason
from amr2_shared.files import draft_beside, is_writable, write_atomically


@dataclass
class Sorted:
    """What one run did."""

    folders: Counter[str] = field(default_factory=Counter)
    """How many of the photos each folder has now."""
    new: int = 0
    moved: int = 0
    left_elsewhere: int = 0
    """They lie in another folder than their label's, where somebody else has put them."""
    unreadable: int = 0


def check_target(target: Path, given: Iterable[Path], labels: Iterable[str] = ()) -> None:
    """Raises UsageError if the photos at the ``given`` paths cannot be sorted into it."""
    folders = [target, *(target / name for name in folder_names(labels).values())]
    for card in filter(Path.is_dir, given):
        if inside := next((f for f in folders if _real(f).is_relative_to(_real(card))), None):
            raise UsageError(
                f"--sort-into would write to {inside}, and so change {card}; name a folder outside"
            )
    for folder in folders:
        if os.path.lexists(folder) and not folder.is_dir():
            raise UsageError(f"--sort-into: {folder} is not a folder; move it, or name another")
    if not is_writable(target):
        raise UsageError(f"--sort-into: cannot write to {target}; name another folder")


def sort_into(
    target: Path, labels: Mapping[str, str | None], classes: Iterable[str], link: bool = False
) -> Sorted:
    """``labels`` has each file's, or None for a doubtful one. Raises OutputError."""
    names = folder_names([*classes, *filter(None, labels.values())])
    wanted = {Path(file): target / names[label] for file, label in sorted(labels.items())}
    done, note = Sorted(), _Note(target)
    try:
        target.mkdir(parents=True, exist_ok=True)
        earlier = _earlier_copies(target, wanted)
        for photo, folder in wanted.items():
            if not (photo.is_file() and os.access(photo, os.R_OK)):
                done.unreadable += 1
                continue
            place = _sort(photo, folder, earlier.get(photo), link, note, done)
            done.folders[place.parent.name] += 1
    except OSError as error:
        remedy = "check the card and the folder"
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "make room, or use --link,"
        elif link and error.errno in (errno.EPERM, errno.EOPNOTSUPP):
            remedy = "its file system has no links, so leave out --link"
        raise OutputError(
            f"sorting into {target} stopped after {done.folders.total()} of {len(wanted)} files "
            f"({reason(error)}); {remedy} and run this again"
        ) from None
    finally:
        note.save()
    return done


def _sort(
    photo: Path, folder: Path, earlier: Path | None, link: bool, note: "_Note", done: Sorted
) -> Path:
    """Returns where the photo is now."""
    if earlier and earlier.parent != folder and not note.has(earlier):
        done.left_elsewhere += 1
        folder = earlier.parent
    if earlier and earlier.is_symlink() and not link:  # it would be lost with the card
        place = _copy(photo, folder, instead_of=earlier)
        done.new += 1
    elif earlier is None:
        place = _link(photo, folder) if link else _copy(photo, folder)
        done.new += 1
    elif earlier.parent != folder:
        place = _move(earlier, folder, photo)
        done.moved += 1
    else:
        return earlier
    if earlier is None or note.has(earlier):
        note.replace(earlier, place)
    return place


def _earlier_copies(target: Path, wanted: Mapping[Path, Path]) -> dict[Path, Path]:
    """Each stands for one photo, so two photos that are alike still get one copy each."""
    by_stem: dict[str, list[Path]] = {}
    for file in _files_in(target, wanted):
        ends = (place for place, letter in enumerate(file.stem) if letter == "-")
        for stem in (file.stem, *(file.stem[:end] for end in ends)):
            by_stem.setdefault(stem, []).append(file)
    photos: dict[Path, Path] = {}  # by their copies
    for is_in_place in (True, False):
        found = set(photos.values())
        for photo in (photo for photo in wanted if photo not in found):
            copies = (
                file
                for stem in dict.fromkeys((photo.stem, stem_of(photo)))
                for file in by_stem.get(stem, ())
                if file not in photos and (file.parent == wanted[photo]) == is_in_place
            )
            if copy := next(filter(partial(_is_copy_of, photo), copies), None):
                photos[copy] = photo
    return {photo: copy for copy, photo in photos.items()}


def _is_copy_of(photo: Path, file: Path) -> bool:
    try:
        return file.samefile(photo) if file.is_symlink() else filecmp.cmp(photo, file, False)
    except OSError:
        return False


def _files_in(target: Path, wanted: Mapping[Path, Path]) -> list[Path]:
    """Those in the target's folders. The card itself may be one of these, and is left out."""
    of_the_card, files = set(map(_real, {photo.parent for photo in wanted})), []
    for folder in sorted(target.iterdir()):
        if _real(folder) not in of_the_card:
            with contextlib.suppress(OSError):  # a file, or lost+found
                files += sorted(folder.iterdir())
        elif folder in wanted.values():
            raise UsageError(
                f"--sort-into would write to {folder}, which holds photos to be sorted; "
                "name another folder"
            )
    return files


def _copy(photo: Path, folder: Path, instead_of: Path | None = None) -> Path:
    folder.mkdir(exist_ok=True)
    draft, status = draft_beside(folder / photo.name), photo.stat()
    try:
        with photo.open("rb") as original, draft.open("xb") as copy:
            shutil.copyfileobj(original, copy)
            copy.flush()
            os.fsync(copy.fileno())  # the card may be wiped next
        with contextlib.suppress(PermissionError):  # as on a FAT disk that another user mounted
            os.utime(draft, ns=(status.st_atime_ns, status.st_mtime_ns))
        if instead_of:
            instead_of.unlink()
        return _move(draft, folder, photo)
    finally:
        draft.unlink(missing_ok=True)


def _link(photo: Path, folder: Path) -> Path:
    """A symbolic one. Through a hard link, which looks like a copy, an editor would change both."""
    place = _free_place(folder, photo)
    place.symlink_to(_real(photo))
    return place


def _move(file: Path, folder: Path, photo: Path) -> Path:
    return file.rename(_free_place(folder, photo))


def _free_place(folder: Path, photo: Path) -> Path:
    folder.mkdir(exist_ok=True)
    return next(folder / name for name in file_names(photo) if not os.path.lexists(folder / name))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


class _Note:
    """The places in one target at which amr2 itself has put a file."""

    def __init__(self, target: Path) -> None:
        name = hashlib.sha256(os.fsencode(_real(target))).hexdigest()[:32]
        self._path, self._places = cache_dir() / "sorted" / f"{name}.json", set[str]()
        if target.exists():
            with contextlib.suppress(OSError, ValueError, TypeError):
                self._places = set(map(str, json.loads(self._path.read_bytes())))

    def has(self, place: Path) -> bool:
        return self._key(place) in self._places

    def replace(self, before: Path | None, place: Path) -> None:
        self._places.discard(self._key(before or place))
        self._places.add(self._key(place))

    def save(self) -> None:
        with contextlib.suppress(OSError):
            write_atomically(self._path, json.dumps(sorted(self._places)).encode())

    @staticmethod
    def _key(place: Path) -> str:
        return f"{place.parent.name}/{place.name}"
