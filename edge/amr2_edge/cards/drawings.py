"""Writes a marked copy of each picture into a folder, for ``amr2 classify --draw``.

A copy notes which input it was drawn from. A later run replaces the copy of that same input, and
no other file.
"""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from PIL import Image

from amr2_edge.cards.names import file_names
from amr2_edge.records.job import Result
from amr2_edge.records.view import WHOLE, Box
from amr2_edge.sources.given import jobs_in
from amr2_edge.vision.drawing import Answer, drawn
from amr2_shared.errors import ImageError, OutputError, UsageError, reason
from amr2_shared.files import atomic_file, is_writable
from amr2_shared.text import well_formed

_SIDE = 1080


def check_target(target: Path, given: Iterable[Path]) -> None:
    """Raises UsageError if the pictures at the ``given`` paths cannot be drawn into it."""
    for folder in filter(Path.is_dir, given):
        if target.resolve().is_relative_to(folder.resolve()):
            raise UsageError(
                f"--draw would put marked pictures among those in {folder}; name a folder outside"
            )
    if os.path.lexists(target) and not target.is_dir():
        raise UsageError(f"--draw: {target} is not a folder; move it, or name another")
    if not is_writable(target):
        raise UsageError(f"--draw: cannot write to {target}; name another folder")


def draw_into(
    target: Path,
    results: Sequence[Result],
    classes: Sequence[str],
    boxes: Mapping[str | None, Box],
    every: float | None = None,
) -> int:
    """One picture for each frame that has an answer. Returns how many. Raises OutputError."""
    files: dict[str, dict[float | None, list[Answer]]] = {}
    for each in results:
        if each.label is not None:
            answer = Answer(each.label, each.findings, each.region, boxes.get(each.region, WHOLE))
            files.setdefault(each.source, {}).setdefault(each.offset, []).append(answer)
    inputs, count = {Path(each.source).resolve() for each in results}, 0
    for source, frames in files.items():
        for job in jobs_in([Path(source)], every):
            try:
                if answers := frames.pop(job.offset_s, None):
                    picture = drawn(job.picture(_SIDE), answers, classes)
                    _write(picture, target, Path(source), job.offset_s, inputs)
                    count += 1
            except (OSError, ImageError) as error:
                raise OutputError(
                    f"drawing stopped at {well_formed(source)} ({reason(error)}); "
                    f"check that file and the room in {target}, and run this again"
                ) from None
    return count


def _write(
    picture: Image.Image, target: Path, source: Path, offset_s: float | None, inputs: set[Path]
) -> None:
    origin = os.fsencode(f"{source.resolve()}\n{offset_s}")
    note = f"drawn by amr2 from {hashlib.sha256(origin).hexdigest()[:32]}".encode()
    moment = "" if offset_s is None else f"-{offset_s:09.3f}s"
    places = (target / name for name in file_names(source.with_name(f"{source.stem}{moment}.jpg")))
    place = next(each for each in places if each.resolve() not in inputs and _is_free(each, note))
    target.mkdir(parents=True, exist_ok=True)
    with atomic_file(place) as file:
        picture.save(file, "JPEG", quality=90, comment=note, xmp=b"")


def _is_free(place: Path, note: bytes) -> bool:
    if not place.is_file():
        return not os.path.lexists(place)
    with place.open("rb") as file:
        return note in file.read(1024)
