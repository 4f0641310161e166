"""Telling images from the litter around them, and reading them."""

import os
import stat
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from amr2_edge.records.job import Job
from amr2_shared.errors import ImageError, reason
from amr2_shared.images import MAX_BYTES, SIGNATURE_BYTES, check_size, sniff

_IMAGE_ENDINGS = tuple(
    f".{ending}" for ending in "jpg jpeg jpe jfif png webp bmp gif tif tiff avif heic heif".split()
)
# Unfinished transfers, videos and camera raw files. Some begin exactly as an image does.
_LITTER_ENDINGS = (
    "~",
    *(f".{e}" for e in "part partial filepart tmp temp crdownload download swp bak thm".split()),
    *(f".{e}" for e in "mjpg mjpeg mp4 m4v mkv mov avi ts h264 h265 dav".split()),
    *(f".{e}" for e in "dng cr2 nef arw orf rw2 pef".split()),
)
_LITTER_NAMES = ("thumbs.db", "lost+found", "@eadir", "__macosx", "$recycle.bin", "#recycle")


def is_litter(name: str) -> bool:
    """Whether a file or folder is ignored for its name alone."""
    name = name.lower()
    return name.startswith(".") or name.endswith(_LITTER_ENDINGS) or name in _LITTER_NAMES


def is_meant_as_image(path: Path) -> bool:
    """Named as an image, so that a fault in it is worth an error; or one by its content."""
    if path.name.lower().endswith(_IMAGE_ENDINGS):
        return True
    try:
        with path.open("rb") as file:
            return sniff(file.read(SIGNATURE_BYTES)) is not None
    except OSError:
        return False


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
        return Job.of(str(path), read_file(path), partial(read_file, path))
    except ImageError as error:
        return Job.failed(str(path), error)


def find_images(paths: Iterable[Path]) -> Iterator[Path]:
    """Each named file, and the images in and below each named folder."""
    for root in paths:
        if not root.is_dir():
            yield root
            continue
        unreadable: list[OSError] = []
        for folder, subfolders, names in os.walk(root, onerror=unreadable.append):
            subfolders[:] = sorted(name for name in subfolders if not is_litter(name))
            for path in (Path(folder, name) for name in sorted(names) if not is_litter(name)):
                wanted = path.is_file() and not (path.is_symlink() and is_alias(path, root))
                if wanted and is_meant_as_image(path):
                    yield path
        yield from (Path(error.filename) for error in unreadable)  # so that each gets its error
