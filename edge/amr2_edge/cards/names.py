"""Names for sorted folders and files, which any file system takes."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from amr2_edge.records.event import CLASS_MARK

DOUBTFUL = "doubtful"
_FORBIDDEN = re.compile(r'[\x00-\x1f\x7f/\\:*?"<>|]')
_DEVICES_OF_WINDOWS = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
_MOST_BYTES = 100


def folder_names(labels: Iterable[str]) -> dict[str | None, str]:
    """One for each label, and one under None for the doubtful.

    They differ even where case does not count, as on a memory card. A label that is fit to be a
    name keeps it.
    """
    names: dict[str | None, str] = {None: DOUBTFUL}
    taken = {DOUBTFUL}
    for label in sorted(set(labels), key=lambda label: (_safe(label) != label, label)):
        plain = _safe(label) + CLASS_MARK * (label.casefold() == DOUBTFUL)
        choices = itertools.chain([plain], (f"{plain} ({n})" for n in itertools.count(2)))
        names[label] = next(name for name in choices if _folded(name) not in taken)
        taken.add(_folded(names[label]))
    return names


def file_names(photo: Path) -> Iterator[str]:
    """Its own name; then, in case that is taken, names that tell its folder."""
    yield photo.name
    stem = f"{stem_of(photo)}-{_safe(photo.absolute().parent.name)}"
    yield stem + photo.suffix
    yield from (f"{stem}-{number}{photo.suffix}" for number in itertools.count(2))


def stem_of(photo: Path) -> str:
    """All of its :func:`file_names` begin with this."""
    return _shortened(photo.stem)


def _safe(text: str) -> str:
    name = _shortened(_FORBIDDEN.sub("_", text)).strip()
    name = re.sub(r"^\.|[. ]$", "_", name) or "_"
    return f"_{name}" if _DEVICES_OF_WINDOWS.match(name) else name


def _shortened(text: str) -> str:
    while len(text.encode(errors="replace")) > _MOST_BYTES:
        text = text[:-1]
    return text


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
