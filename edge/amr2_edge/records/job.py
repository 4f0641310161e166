"""A frame, the jobs that are scheduled for it, and their results."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any, NamedTuple, Self

from PIL import Image

from amr2_edge.records.cause import Cause
from amr2_edge.records.findings import NO_FINDINGS, WHOLE, Box, Findings, Thing
from amr2_edge.records.heads import Heads, Likeness
from amr2_edge.records.identity import ViewId
from amr2_edge.records.stamp import BELIEVED_YEARS, iso_time
from amr2_edge.records.view import View
from amr2_shared.errors import ImageError
from amr2_shared.features import Block, Features
from amr2_shared.images import Header, as_jpeg, decode, read_header
from amr2_shared.text import well_formed
from amr2_shared.wire import ModelInfo

_NO_HEADER = Header("", 0, 0, 0)


class Order(NamedTuple):
    """Sorts a source's images as they were taken."""

    taken: float
    made: float
    source: str


class PackedFeatures(NamedTuple):
    """As :meth:`Features.unpack` takes them."""

    blocks: tuple[Block, ...]
    data: bytes


class Picturable:
    """A file's bytes, or pixels, of which a picture can be had."""

    __slots__ = ()
    read: Callable[[], bytes]
    header: Header
    error: ImageError | None
    pixels: Callable[[int], Image.Image] | None

    def picture(self, min_side: int, reach: float | None = None) -> Image.Image:
        """As :func:`decode` gives it. Raises ImageError."""
        if self.error:
            raise self.error
        return self.pixels(min_side) if self.pixels else decode(self.read(), min_side, reach)


@dataclass(frozen=True, eq=False, slots=True)
class Frame(Picturable):
    """One picture from a source. It never changes, so any thread may hold on to it."""

    source: str
    """Where it came from: a path, or a camera and a time."""
    read: Callable[[], bytes]
    """The file's bytes. May raise ImageError."""
    header: Header = _NO_HEADER
    error: ImageError | None = None
    """Set if the image is already known to be unusable."""
    source_name: str = ""
    seen_at: float = 0.0
    """On the monotonic clock."""
    is_backlog: bool = False
    """It was there before the daemon started."""
    made_at: float = 0.0
    """When its file was written, on the wall clock. 0 for a live frame."""
    pixels: Callable[[int], Image.Image] | None = None
    """For an image that is no file: its picture, with at least this shorter side if it has that."""

    @property
    def order(self) -> Order:
        made, taken = self.made_at or self.seen_at, self.taken_at
        return Order(made if taken is None else taken, made, self.source)

    @property
    def taken_at(self) -> float | None:
        """When it was taken: as its header has it, or else by its file's date.

        An EXIF time without an offset is read as local time. A live frame has None, whatever its
        camera's clock says, since it was taken when it arrived. So has an image with neither date.
        """
        if self.seen_at and not self.made_at:
            return None
        earliest, latest = BELIEVED_YEARS
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if self.header.taken and earliest <= self.header.taken < latest:
                return datetime.fromisoformat(self.header.taken).timestamp()
        return self.made_at or None

    @classmethod
    def of(cls, source: str, data: bytes, reread: Callable[[], bytes] | None = None) -> Self:
        """A frame that holds ``data``; or, with ``reread``, one that fetches it when needed."""
        read = reread or (lambda: data)
        try:
            return cls(source, read, read_header(data))
        except ImageError as error:
            # A new error, because a traceback would keep the bytes alive.
            return cls(source, read, error=type(error)(str(error)))

    @classmethod
    def of_pixels(cls, pixels: Callable[[int], Image.Image], header: Header) -> Self:
        return cls("", _encoding(pixels, header), header, pixels=pixels)


def _encoding(pixels: Callable[[int], Image.Image], header: Header) -> Callable[[], bytes]:
    """Pixels are encoded only if a server is to see them."""
    return lambda: as_jpeg(pixels(min(header.width, header.height)))


_OF_A_FRAME = tuple(each.name for each in fields(Frame))


@dataclass(eq=False, slots=True)
class Job(Picturable):
    """A frame, or one region of it, on its way through a schedule.

    It begins as a copy of its :class:`Frame`. A region's job then gets a picture of its own, and
    the schedule marks a job as late or failed.
    """

    source: str
    read: Callable[[], bytes]
    header: Header = _NO_HEADER
    error: ImageError | None = None
    source_name: str = ""
    seen_at: float = 0.0
    late: bool = False
    """It has already missed the period that it belonged to."""
    heads: Heads | None = None
    """Its task. None: the models' own classes."""
    is_backlog: bool = False
    made_at: float = 0.0
    pixels: Callable[[int], Image.Image] | None = None
    region: str | None = None
    offset_s: float | None = None
    """Its place in a video."""
    view: View | None = None
    """What the daemon asked, as the set-up had it when the frame was cut."""
    given_frame: Frame | None = None
    keeps_features: bool = False
    """Its source learns from what a server saw in it."""
    features: tuple[ModelInfo, PackedFeatures] | None = None

    def note_features(self, model: ModelInfo, features: Features) -> None:
        if self.keeps_features:
            self.features = model, PackedFeatures(features.blocks, features.packed())

    @property
    def frame(self) -> Frame:
        """A job that was not made for a frame describes one itself."""
        return self.given_frame or Frame(*(getattr(self, name) for name in _OF_A_FRAME))

    @property
    def view_id(self) -> ViewId:
        return self.view.id if self.view else ViewId(self.source_name, self.region)

    @property
    def box(self) -> Box:
        """The part of its frame that its picture shows."""
        return self.view.box if self.view else WHOLE

    @property
    def order(self) -> Order:
        return self.frame.order

    @property
    def taken_at(self) -> float | None:
        """As its frame's. A video's frame is as far after the file's date as it is into it."""
        taken_at = self.frame.taken_at
        return None if taken_at is None else taken_at + (self.offset_s or 0.0)

    def with_pixels(self, pixels: Callable[[int], Image.Image], header: Header) -> Self:
        """A job like this one with another picture."""
        return replace(self, read=_encoding(pixels, header), header=header, pixels=pixels)

    @classmethod
    def for_frame(cls, frame: Frame, late: bool = False) -> Self:
        """The job that stands for a whole frame, which is what a source hands over."""
        copied = {name: getattr(frame, name) for name in _OF_A_FRAME}
        return cls(**copied, late=late, given_frame=frame)

    @classmethod
    def of(cls, source: str, data: bytes, reread: Callable[[], bytes] | None = None) -> Self:
        """As :meth:`Frame.of`, for an image that comes from no source."""
        frame = Frame.of(source, data, reread)
        return cls(source, frame.read, frame.header, frame.error)

    @classmethod
    def failed(cls, source: str, error: ImageError) -> Self:
        return cls(source, bytes, error=error)


@dataclass(frozen=True, slots=True)
class Result:
    """What became of one image."""

    source: str
    class_id: int | None = None
    label: str | None = None
    confidence: float | None = None
    model: str | None = None
    device: str | None = None
    late: bool = False
    error: str | None = None
    seen_by: tuple[str, ...] = ()
    """Every model that answered for the image, in order."""
    source_name: str = ""
    task: str | None = field(default=None, kw_only=True)
    """Its name. ``class_id`` is then the label's place among the task's classes."""
    unfamiliar: bool = field(default=False, kw_only=True)
    """The image is like none of the task's examples, in any light; ``label`` is a guess."""
    taken: str | None = field(default=None, kw_only=True)
    """When it was taken, or its video began, if the file or its name says; perhaps no offset."""
    region: str | None = field(default=None, kw_only=True)
    reused: bool | None = field(default=None, kw_only=True)
    """Nothing had changed, so the last answer was repeated. None where no frame is skipped."""
    offset: float | None = field(default=None, kw_only=True)
    """Seconds into a video."""
    taken_at: float | None = field(default=None, kw_only=True, compare=False)
    """:attr:`Job.taken_at`, in seconds since 1970. Where it is None, ``time`` stands for it."""
    visit: str | None = field(default=None, kw_only=True)
    """With a visit gap: the same for all photos of one visit."""
    visit_label: str | None = field(default=None, kw_only=True)
    """The answer for that visit as a whole."""
    findings: Findings | None = field(default=None, kw_only=True)
    """Its places and numbers, if its task gives any. Each part is also an attribute here."""
    # Known only to the process that has made the result:
    probabilities: dict[str, float] | None = field(
        default=None, kw_only=True, compare=False, repr=False
    )
    """With a task: the probability of each of its classes, in the task's order."""
    likeness: Likeness | None = field(default=None, kw_only=True, compare=False, repr=False)
    cause: Cause | None = field(default=None, kw_only=True, compare=False, repr=False)
    """Why its whole frame is not to be trusted."""
    # Set once the result is stored:
    id: str | None = field(default=None, kw_only=True)
    time: str | None = field(default=None, kw_only=True)
    period: int | None = field(default=None, kw_only=True)

    @property
    def status(self) -> str:
        return "ok" if self.error is None else "error"

    @property
    def where(self) -> Box | None:
        return (self.findings or NO_FINDINGS).where

    @property
    def things(self) -> tuple[Thing, ...] | None:
        return (self.findings or NO_FINDINGS).things

    @property
    def counts(self) -> Mapping[str, int] | None:
        return (self.findings or NO_FINDINGS).counts

    @property
    def score(self) -> float | None:
        return (self.findings or NO_FINDINGS).score

    @property
    def value(self) -> float | None:
        return (self.findings or NO_FINDINGS).value

    @property
    def unit(self) -> str | None:
        return (self.findings or NO_FINDINGS).unit

    def as_json(self) -> dict[str, Any]:
        """The public form, the same in every command and output."""
        record: dict[str, Any] = {
            "source": well_formed(self.source),
            "status": self.status,
            "class_id": self.class_id,
            "label": self.label,
            "confidence": self.confidence,
            "model": self.model,
            "device": self.device,
            "late": self.late,
            "seen_by": list(self.seen_by),
        }
        if self.error is not None:
            record["error"] = well_formed(self.error)
        if self.task is not None:
            record |= {"task": well_formed(self.task), "unfamiliar": self.unfamiliar}
        for key in ("region", "reused", "taken", "offset", "visit", "visit_label"):
            if (value := getattr(self, key)) is not None:
                record[key] = value
        if self.findings:
            record |= self.findings.as_json()
        if self.id is not None:
            record |= {"id": self.id, "time": self.time, "period": self.period}
            record["source_name"] = self.source_name
            if self.taken_at is not None:
                record["taken_at"] = iso_time(self.taken_at)
        return record
