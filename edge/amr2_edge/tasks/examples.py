"""The user's examples: where they come from, what makes a usable set, and their copies."""

import io
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

from PIL import Image

from amr2_edge.records.findings import Findings
from amr2_edge.records.job import Job
from amr2_edge.sources.files import read_file
from amr2_edge.sources.given import Picture, jobs_for
from amr2_edge.sources.labelled import load_named, one_spelling
from amr2_shared.errors import UsageError
from amr2_shared.images import as_jpeg, decode, jpeg_of_area, read_header, was_reduced
from amr2_shared.sizes import SIDES, decode_for
from amr2_shared.text import well_formed

MOST_EXAMPLES = 5000
MOST_CLASSES = 200
_COPY_SIDE = 224
_LONGEST_SIDE = 640
_SMALL_BYTES = 48_000
_LARGE_SIDE, _LARGE_BYTES, _QUALITY = max(SIDES), 160_000, 88
_WORTH_A_LARGE_COPY = 1.3  # times the small one's pixels
_TINY_PIXELS = 96 * 96


class _Example(NamedTuple):
    name: str
    """How messages call it."""
    label: str
    read: Callable[[], bytes]
    """May raise ImageError."""


class Example(_Example):
    """A picture, with what the user has said of it: a class as its label, or marks or a number."""

    findings: Findings | None = None
    """The marks or the number. Its label is then empty."""
    read_large: Callable[[], bytes] | None = None
    """For an example from a task's file, whose ``read`` gives only the small copy."""

    @classmethod
    def of(
        cls,
        name: str,
        label: str,
        read: Callable[[], bytes],
        findings: Findings | None,
        read_large: Callable[[], bytes] | None = None,
    ) -> Self:
        example = cls(name, label, read)
        example.findings, example.read_large = findings, read_large
        return example

    def largest(self) -> bytes:
        """The largest file that there is of it."""
        return (self.read_large or self.read)()


class SamePictureError(UsageError):
    """Two classes have it."""

    def __init__(self, first: Example, second: Example) -> None:
        super().__init__(
            f"{first.name} in '{first.label}' and {second.name} in '{second.label}' are "
            "the same picture; keep it in one class only"
        )
        self.first, self.second = first, second

    def __reduce__(self) -> tuple[type[UsageError], tuple[str]]:
        """The examples' readers cannot be sent to another process."""
        return UsageError, (str(self),)


def examples_at(path: Path) -> list[Example]:
    """From a folder for each class, a CSV file, or a labelling tool's export."""
    return [example_in(file, label) for file, label in load_named(path)]


def example_in(file: Path, label: str = "") -> Example:
    return Example(well_formed(str(file)), label, partial(read_file, file))


def examples_of(pictures: Mapping[str, Picture | Iterable[Picture]]) -> list[Example]:
    def read(job: Job) -> bytes:
        if job.error:
            raise job.error
        return job.read()

    if not all(isinstance(label, str) and label.strip() for label in pictures):
        raise UsageError("each class needs a name; give a dictionary whose keys are text")
    return [
        Example(well_formed(job.source), label, partial(read, job))
        for label, own in zip(one_spelling(pictures), pictures.values(), strict=True)
        for job in jobs_for(own)
    ]


def check_limits(classes: Sequence[str], examples: int) -> None:
    if len(classes) < 2:
        found = f"there is only the class '{classes[0]}'" if classes else "there are no examples"
        raise UsageError(
            f"{found}, and a task needs at least two classes; "
            "add one for each other thing that the camera sees. "
            "To notice anything that differs from ordinary pictures, teach those with --usual"
        )
    check_at_most(examples, MOST_EXAMPLES, "examples")
    check_at_most(len(classes), MOST_CLASSES, "classes")


def check_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise UsageError(f"{count:,} {what} are over the limit of {most:,}; use fewer")


def check_counts(classes: Sequence[str], labels: Iterable[str], kind: str = "") -> None:
    """``labels`` has an entry for each example; ``kind`` says which were counted."""
    counts = Counter(labels)
    check_limits(classes, counts.total())
    if few := [label for label in classes if counts[label] < 2]:
        has = "only one" if counts[few[0]] else "no"
        raise UsageError(f"'{few[0]}' has {has} {kind}example; give it at least two, and better 20")


def small_copy(data: bytes) -> tuple[Image.Image, bytes]:
    """The picture, and a small file of it with no EXIF, since a task may be shared."""
    picture = decode(data, _COPY_SIDE)
    if _is_plain_jpeg(data, picture) and len(data) <= _SMALL_BYTES:
        return picture, data
    if picture.width * picture.height <= _TINY_PIXELS and not was_reduced(picture):
        file = io.BytesIO()  # JPEG's blocks would show, once a model enlarges it
        Image.frombytes("RGB", picture.size, picture.tobytes()).save(file, "PNG", compress_level=1)
        return picture, file.getvalue()
    scale = min(_COPY_SIDE / min(picture.size), _LONGEST_SIDE / max(picture.size))
    size = max(1, round(picture.width * scale)), max(1, round(picture.height * scale))
    small = picture.resize(size, Image.Resampling.HAMMING) if scale < 0.7 else picture
    small.info.pop("xmp", None)
    return picture, as_jpeg(small)


def large_copy(data: bytes, small: bytes) -> bytes:
    """The file that cells are made from. It is ``small`` itself if that has lost little."""
    header = read_header(data)
    if min(header.pixels, _LARGE_SIDE**2) < _WORTH_A_LARGE_COPY * read_header(small).pixels:
        return small
    picture = decode_for(data, _LARGE_SIDE)
    if _is_plain_jpeg(data, picture) and len(data) <= _LARGE_BYTES and not was_reduced(picture):
        return data
    return jpeg_of_area(picture, _LARGE_SIDE, _QUALITY)


def _is_plain_jpeg(data: bytes, picture: Image.Image) -> bool:
    return data.startswith(b"\xff\xd8") and not {"exif", "xmp"} & picture.info.keys()
