"""Telling images from the litter around them, and reading them."""

import os
import stat
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from amr2_edge.records.job import Job
from amr2_edge.sources.exclusions import Exclusions
from amr2_edge.sources.times import dated_by_name
from amr2_shared.errors import ImageError, reason
from amr2_shared.images import MAX_BYTES, SIGNATURE_BYTES, check_size, sniff
from amr2_shared.system_folders import system_folder_kind

_IMAGE_ENDINGS = tuple(
    f".{ending}" for ending in "jpg jpeg jpe jfif png webp bmp gif tif tiff avif heic heif".split()
)
VIDEO_ENDINGS = tuple(
    f".{e}" for e in "mjpg mjpeg mp4 m4v mkv mov avi ts h264 h265 dav webm".split()
)
_RAW_ENDINGS = tuple(
    f".{e}" for e in "dng cr2 cr3 nef nrw arw sr2 srw orf rw2 pef raf gpr 3fr".split()
)
# Unfinished transfers and thumbnails too. Some of all these begin exactly as an image does.
_LITTER_ENDINGS = (
    "~",
    *(
        f".{e}"
        for e in "part partial filepart tmp temp crdownload download swp bak thm thumb".split()
    ),
    *VIDEO_ENDINGS,
    *_RAW_ENDINGS,
)
_DATABASE_ENDINGS = tuple(
    f".{e}{part}" for e in ("db", "sqlite", "sqlite3") for part in ("", "-shm", "-wal", "-journal")
)


def is_litter(name: str) -> bool:
    """Whether a file or folder is ignored for its name alone."""
    lower = name.lower()
    return lower.endswith(_LITTER_ENDINGS) or lower == "thumbs.db" or bool(system_folder_kind(name))


def is_named_as_image(name: str) -> bool:
    return name.lower().endswith(_IMAGE_ENDINGS)


def is_meant_as_image(path: Path) -> bool:
    """Named as an image, so that a fault in it is worth an error; or plainly one by its content.

    Camera raw files of every make are TIFF inside, and ``clip.mp4.thumb`` belongs to another file.
    """
    if _is_database(path):
        return False
    if is_named_as_image(path.name):
        return True
    is_numbered = path.suffix[1:].isdecimal()
    if not is_numbered and (is_named_as_image(path.stem) or is_litter(path.stem)):
        return False
    try:
        with path.open("rb") as file:
            return sniff(file.read(SIGNATURE_BYTES)) not in (None, "TIFF")
    except OSError:
        return False


def _is_database(path: Path) -> bool:
    """Told by its name, for it must not be opened.

    Closing a file drops every POSIX lock that the process has on it, SQLite's included. The next
    program to open the database then resets its shared memory, which kills this one with SIGBUS.
    """
    is_link = os.path.islink(path)  # noqa: PTH114 - Path.is_symlink raises if access is denied
    name = os.path.realpath(path) if is_link else path.name
    return name.lower().endswith(_DATABASE_ENDINGS)


def is_alias(link: Path, root: Path) -> bool:
    """Whether a symbolic link, such as ``lastsnap.jpg``, leads to a file that is found anyway."""
    target, root = Path(os.path.realpath(link)), Path(os.path.realpath(root))
    return target.is_relative_to(root) and not any(map(is_litter, target.relative_to(root).parts))


def read_file(path: Path) -> bytes:
    """The bytes of a regular file that is not too large. Raises ImageError."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise ImageError("not a regular file; name an image file or a folder")
        check_size(status.st_size)
        with path.open("rb") as file:
            return file.read(min(status.st_size, MAX_BYTES) + 1)
    except OSError as error:
        raise ImageError(
            f"the file cannot be read ({reason(error)}); check its path and permissions"
        ) from None


def job_for(path: Path) -> Job:
    """A job that reads its file again when its turn comes, so that any number fit in memory."""
    try:
        job = Job.of(str(path), read_file(path), partial(read_file, path))
    except ImageError as error:
        job = Job.failed(str(path), error)
    job.made_at = date_of(path)
    job.header = dated_by_name(job.header, path.name, job.made_at)
    return job


def date_of(path: Path) -> float:
    """When the file was written, or 0 if it is not there."""
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0


def find_images(
    paths: Iterable[Path],
    skipped: Counter[str] | None = None,
    videos: bool = False,
    exclusions: Exclusions | None = None,
) -> Iterator[Path]:
    """Each named file, and the images in and below each named folder.

    ``skipped`` counts the other files by the reason.
    """
    skipped = Counter() if skipped is None else skipped
    exclusions = exclusions or Exclusions()
    for root in paths:
        if not root.is_dir():
            yield root
            continue
        unreadable: list[OSError] = []
        for folder, subfolders, names in os.walk(root, onerror=unreadable.append):
            below = "".join(f"{part}/" for part in Path(folder).relative_to(root).parts)
            subfolders[:] = [
                name
                for name in sorted(subfolders)
                if not (exclusions.leaves_folder(root, below + name) or is_litter(name))
            ]
            for path in (Path(folder, name) for name in sorted(names)):
                if exclusions.leaves_file(root, below + path.name):
                    skipped["excluded"] += 1
                elif (why := _why_skipped(path, root)) and not (
                    videos and why == "video" and path.is_file()
                ):
                    skipped[why] += 1
                else:
                    yield path
        yield from (Path(error.filename) for error in unreadable)  # so that each gets its error


def _why_skipped(path: Path, root: Path) -> str | None:
    if path.name.startswith("."):
        return "hidden"
    if path.name.lower().endswith(VIDEO_ENDINGS):
        return "video"
    if path.name.lower().endswith(_RAW_ENDINGS):
        return "camera raw"
    if is_litter(path.name):
        return "temporary or a thumbnail"
    if not path.is_file() or (path.is_symlink() and is_alias(path, root)):
        return "a link or special file"
    return None if is_meant_as_image(path) else "not an image"
