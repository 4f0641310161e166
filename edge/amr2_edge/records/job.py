"""An image on its way in, and its result on the way out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from amr2_edge.records.heads import Heads
from amr2_shared.errors import ImageError
from amr2_shared.images import Header, read_header
from amr2_shared.text import well_formed

_NO_HEADER = Header("", 0, 0, 0)


@dataclass(eq=False, slots=True)
class Job:
    """One image to label."""

    source: str
    """Where it came from: a path, or a camera and a time."""
    read: Callable[[], bytes]
    """The file's bytes. May raise ImageError."""
    header: Header = _NO_HEADER
    error: ImageError | None = None
    """Set if the image is already known to be unusable."""
    source_name: str = ""
    seen_at: float = 0.0
    """On the monotonic clock. The oldest jobs go first."""
    late: bool = False
    """It has already missed the period that it belonged to."""
    heads: Heads | None = None
    """Its task. None: the models' own classes."""
    is_backlog: bool = False
    """It was there before the daemon started."""
    made_at: float = 0.0
    """When its file was written or its frame came, on the wall clock."""

    @classmethod
    def of(cls, source: str, data: bytes, reread: Callable[[], bytes] | None = None) -> Self:
        """A job that holds ``data``; or, with ``reread``, one that fetches it again when needed."""
        job = cls(source, reread or (lambda: data))
        try:
            job.header = read_header(data)
        except ImageError as error:
            job.error = type(error)(str(error))  # afresh, for a traceback keeps the bytes alive
        return job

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
    """The image is like none of the task's examples; ``label`` is still the best guess."""
    taken: str | None = field(default=None, kw_only=True)
    """When the picture was taken, if its EXIF says; with no offset unless that says too."""
    # Set once the result is stored:
    id: str | None = field(default=None, kw_only=True)
    time: str | None = field(default=None, kw_only=True)
    period: int | None = field(default=None, kw_only=True)

    @property
    def status(self) -> str:
        return "ok" if self.error is None else "error"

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
        if self.taken is not None:
            record["taken"] = self.taken
        if self.id is not None:
            record |= {"id": self.id, "time": self.time, "period": self.period}
            record["source_name"] = self.source_name
        return record
