"""What the demo teaches, and the other pictures on which it then counts the right labels."""

import contextlib
import random
from pathlib import Path
from typing import NamedTuple

from amr2_edge.demo.stage import load_photos
from amr2_edge.sources.files import find_images, read_file
from amr2_shared.errors import ImageError
from amr2_shared.images import as_jpeg, decode

_EXAMPLES, _TRIALS, _MOST_CLASSES = 12, 30, 8


class Lesson(NamedTuple):
    origin: str
    examples: dict[str, list[bytes]]
    trials: dict[str, list[bytes]]


def prepare(folder: Path | None) -> Lesson:
    """From a folder for each class. Otherwise each photo is a class, seen in parts."""
    files: dict[str, list[Path]] = {}
    for path in find_images([folder] if folder else []):
        if folder and path.parent.parent == folder:
            files.setdefault(path.parent.name, []).append(path)
    pictures = {label: _read(paths) for label, paths in list(files.items())[:_MOST_CLASSES]}
    pictures, origin = {label: own for label, own in pictures.items() if len(own) >= 4}, "photos"
    if len(pictures) < 2:
        photos = load_photos(folder)
        photos = photos if len(photos) > 1 else load_photos(None) | photos
        pictures, origin = (
            {label: _parts(data) for label, data in photos.items()},
            "parts of photos",
        )
    counts = {label: min(_EXAMPLES, len(own) // 2) for label, own in pictures.items()}
    return Lesson(
        origin,
        {label: own[: counts[label]] for label, own in pictures.items()},
        {label: own[counts[label] :] for label, own in pictures.items()},
    )


def _read(paths: list[Path]) -> list[bytes]:
    files = []
    for path in random.Random(0).sample(paths, min(len(paths), _EXAMPLES + _TRIALS)):
        with contextlib.suppress(ImageError):
            files.append(as_jpeg(decode(read_file(path), 320)))
    return files


def _parts(photo: bytes) -> list[bytes]:
    picture, chance, files = decode(photo), random.Random(0), []
    for _ in range(_EXAMPLES + _TRIALS):
        side = min(picture.size) * chance.uniform(0.25, 0.5)
        left, top = (chance.uniform(0, length - side) for length in picture.size)
        files.append(as_jpeg(picture.resize((256, 256), box=(left, top, left + side, top + side))))
    return files
