"""Drawing what was found onto a copy of a picture, for outputs and for ``classify --draw``.

A picture with marks in it must never become an example. The page therefore lays its own marks over
the plain picture, in the same colours.
"""

import functools
import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from amr2_edge.records.findings import NO_FINDINGS, WHOLE, Box, Findings
from amr2_shared.errors import ImageError
from amr2_shared.images import as_jpeg, decode

_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00")
_LEAST_SIDE = (
    420  # a picture with fewer pixels than this squared is enlarged, to make room for text
)
_LINES_OF_TEXT = 34  # that would fill a square picture


class Answer(NamedTuple):
    """What is drawn of one result or state."""

    label: str
    findings: Findings | None
    region: str | None = None
    box: Box = WHOLE
    """What was looked at. It is outlined, unless that is all of the picture."""


def drawn(
    picture: Image.Image, answers: Sequence[Answer], classes: Sequence[str], shows: Box = WHOLE
) -> Image.Image:
    """A copy with a dot for each thing, and for an answer without things a box for ``where``.

    ``shows`` is the part of the frame that the picture is. ``classes`` decide the colours.
    """
    scale = max(1.0, _LEAST_SIDE / math.sqrt(picture.width * picture.height))
    copy = picture.convert("RGB").resize(
        (round(picture.width * scale), round(picture.height * scale))
    )
    pen = _Pen(copy, shows)
    for label, findings, region, box in answers:
        colour, found = _colour_of(label, classes), findings or NO_FINDINGS
        if box != shows:
            pen.outline(box, "white", 1)
        if where := None if found.things else found.where:
            pen.outline(where, colour, 2)
            pen.write(label, colour, *where[:2], is_above=True)
        if region is not None or not where:
            counts = ", ".join(f"{n} {name}" for name, n in (found.counts or {}).items() if n)
            pen.write(": ".join(filter(None, (region, counts or label))), "white", *box[:2])
        for thing in found.things or ():
            pen.dot(thing.label, _colour_of(thing.label, classes), thing.x, thing.y)
    pen.finish()
    return copy


def drawn_file(file: bytes, label: str, findings: Findings, classes: Sequence[str]) -> bytes:
    """For the kept picture of one answer. A damaged one is passed on as it is."""
    shows = findings.box or WHOLE
    try:
        return as_jpeg(drawn(decode(file), [Answer(label, findings, None, shows)], classes, shows))
    except ImageError:
        return file


def _colour_of(label: str, classes: Sequence[str]) -> str:
    """By the order of the names, with ``nothing`` last."""
    names = sorted(classes, key=lambda name: (name == "nothing", name))
    place = names.index(label) if label in names else zlib.crc32(label.encode(errors="replace"))
    return _COLOURS[place % len(_COLOURS)]


@functools.lru_cache(4)
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Pillow's own has few letters beyond English, so the system's is preferred."""
    try:
        return ImageFont.truetype("DejaVuSans.ttf", size)
    except OSError:
        return ImageFont.load_default(size)


class _Pen:
    """It takes places as shares of the frame. Text goes over outlines, and dots go over text."""

    def __init__(self, picture: Image.Image, shows: Box) -> None:
        self._draw, self._size, self._shows = ImageDraw.Draw(picture), picture.size, shows
        self._unit = round(math.sqrt(picture.width * picture.height) / _LINES_OF_TEXT)
        self._line, self._font = max(1, round(self._unit / 12)), _font(self._unit)
        self._texts: list[tuple[Box, str, str]] = []
        self._dots: list[tuple[tuple[float, float], str]] = []

    def outline(self, box: Box, colour: str, weight: int) -> None:
        (left, top), (right, bottom) = self._pixel(*box[:2]), self._pixel(*box[2:])
        line, edge = weight * self._line, self._line
        wider = left - edge, top - edge, right + edge, bottom + edge
        self._draw.rectangle(wider, outline="black", width=line + 2 * edge)
        self._draw.rectangle((left, top, right, bottom), outline=colour, width=line)

    def write(self, text: str, colour: str, x: float, y: float, is_above: bool = False) -> None:
        left, top = self._pixel(x, y)
        self._texts.append(
            (self._room(text, left, top - 1.3 * self._unit * is_above), text, colour)
        )

    def dot(self, label: str, colour: str, x: float, y: float) -> None:
        """In a crowd, a label that would cover another is left out, but never a kind's first."""
        across, down = middle = self._pixel(x, y)
        self._dots.append((middle, colour))
        room = self._room(label, across + 0.6 * self._unit, down - 0.65 * self._unit)
        is_first = all(text != label for _, text, _ in self._texts)
        if is_first or not any(_overlap(room, other) for other, _, _ in self._texts):
            self._texts.append((room, label, colour))

    def finish(self) -> None:
        for room, text, colour in self._texts:
            self._draw.rectangle(room, colour)
            start = room[0] + 0.2 * self._unit, (room[1] + room[3]) / 2
            self._draw.text(start, text, "black", self._font, "lm")
        for middle, colour in self._dots:
            self._draw.circle(middle, 0.45 * self._unit, colour, "black", self._line)

    def _pixel(self, x: float, y: float) -> tuple[float, float]:
        (left, top, right, bottom), (width, height) = self._shows, self._size
        return (x - left) / (right - left) * (width - 1), (y - top) / (bottom - top) * (height - 1)

    def _room(self, text: str, left: float, top: float) -> Box:
        """As near to that corner as the picture's edges allow."""
        width, height = self._font.getlength(text) + 0.4 * self._unit, 1.3 * self._unit
        left = max(0.0, min(left, self._size[0] - width))
        top = max(0.0, min(top, self._size[1] - height))
        return left, top, left + width, top + height


def _overlap(a: Box, b: Box) -> bool:
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]
