"""Cutting examples to a task's box, before any kind of task sees them."""

import contextlib
import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from PIL import ExifTags, Image
from pydantic import ValidationError

from amr2_edge.records.findings import WHOLE, Box, Findings
from amr2_edge.records.framing import looks_cut
from amr2_edge.tasks.examples import Example
from amr2_edge.vision.regions import Region, crop, frame_side
from amr2_shared.errors import ImageError, UsageError
from amr2_shared.images import decode, read_header

_CUT_SIDE = 720  # more than any model is shown
_MOST_LOSSLESS_PIXELS = 300_000


def checked_box(box: str | Sequence[float]) -> Box:
    """From four shares of the frame, which may be text with commas between them."""
    try:
        sides = box.strip("[]() ").split(",") if isinstance(box, str) else list(box)
        return Region.model_validate({"name": "box", "box": list(map(float, sides))}).box
    except ValidationError as error:
        fault = error.errors()[0]["msg"].removeprefix("Value error, ")
    except (TypeError, ValueError):
        fault = "give left, top, right and bottom as shares of the frame, as in 0.1,0.2,0.4,0.9"
    raise UsageError(f"the box {str(box)[:60]} cannot be used: {fault}")


def cut_examples(examples: Sequence[Example], box: Box) -> tuple[list[Example], int]:
    """Also gives how many were plainly crops already. Those stay as they are."""
    found, crops = [], 0
    for example in examples:
        with contextlib.suppress(ImageError):  # it is named when the models are shown it
            if looks_cut(read_header(example.read()).upright_size, box):
                found.append(example)
                crops += 1
                continue
        findings = example.findings and seen_from(example.findings, box)
        read = partial(_cut, example.read, box)
        found.append(Example.of(example.name, example.label, read, findings))
    return found, crops


def seen_from(findings: Findings, box: Box) -> Findings:
    """The reverse of :meth:`Findings.within`. What lies outside the box is left out."""
    left, top, right, bottom = box

    def placed(x: float, y: float) -> tuple[float, float]:
        across, down = (x - left) / (right - left), (y - top) / (bottom - top)
        return min(max(across, 0.0), 1.0), min(max(down, 0.0), 1.0)

    where, things, counts = findings.where, findings.things, findings.counts
    if where:
        where = (*placed(*where[:2]), *placed(*where[2:]))
        where = where if where[0] < where[2] and where[1] < where[3] else None
    if things:
        inside = (each for each in things if left <= each.x <= right and top <= each.y <= bottom)
        moved = ((each, *placed(each.x, each.y)) for each in inside)
        things = tuple(
            e._replace(x=x, y=y, width=e.width / (right - left), height=e.height / (bottom - top))
            for e, x, y in moved
        )
        counts = counts and {name: sum(e.label == name for e in things) for name in counts}
    return replace(findings, where=where, things=things, counts=counts)


def _cut(read: Callable[[], bytes], box: Box) -> bytes:
    """A file of the box, which still says when it was taken."""
    if box == WHOLE:
        return read()
    header = read_header(data := read())
    part = crop(decode(data, frame_side([box], _CUT_SIDE, header.upright_size)), box)
    part.info.clear()
    exif, file = Image.Exif(), io.BytesIO()
    if taken := header.taken:
        exif[ExifTags.IFD.Exif] = {
            ExifTags.Base.DateTimeOriginal: taken[:19].replace("-", ":").replace("T", " "),
            ExifTags.Base.OffsetTimeOriginal: taken[19:],
        }
    if part.width * part.height <= _MOST_LOSSLESS_PIXELS:
        part.save(file, "PNG", compress_level=1, exif=exif)
    else:
        part.save(file, "JPEG", quality=95, exif=exif)
    return file.getvalue()
