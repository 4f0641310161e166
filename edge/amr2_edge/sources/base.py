"""What the daemon needs of a source."""

import logging
import os
import threading
import time
import zlib
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import SecretStr

from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.records.on_page import Number, Switch, name_mark
from amr2_edge.store.ledger import Receipt
from amr2_edge.vision.regions import Regions
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import UsageError
from amr2_shared.logs import LastingFault
from amr2_shared.settings import Count, Name, Positive, RelativePath, Settings, Share

log = logging.getLogger(__name__)
_PLACES = ("path", "url", "camera")
_WATCHED = (
    "task",
    "regions",
    "skip_unchanged",
    "refresh",
    "confirm",
    "min_confidence",
    "follow_camera",
    "keep_learning",
    "visit_gap",
    "nothing",
)
CONFIRM = Number(
    "Answers in a row that change a state",
    "Leave it empty for {default}. Fewer are quicker, and more are steadier.",
    least=1,
    most=1000,
    is_whole=True,
    is_unusual=True,
    place=4,
)


@dataclass(frozen=True)
class SourceContext:
    """What a source may know of the daemon."""

    period_s: float
    state_dir: Path
    retention_s: float | None = None
    side_needed: Callable[[str, tuple[int, int]], int] = lambda _name, size: min(size)
    """For a source's name and a frame's size: the shorter side to which it may be scaled down."""


class Source(ABC):
    """Collects images on a thread of its own, so that no camera or disk can delay a period.

    A subclass implements :meth:`collect`, which appends to ``ready`` until ``stopping`` is set.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.ready: deque[Job] = deque()
        self.stopping = threading.Event()
        self.trouble = LastingFault(log, f"source {name}")
        self.expected_by: float | None = None
        """When its thread should next show a sign of life, on the monotonic clock."""
        self.side_needed: Callable[[tuple[int, int]], int] = min
        """For a frame of that size: the shorter side to which it may be scaled down."""
        self.frees_space_on: int | None = None
        """The device whose files it removes once their results are stored."""
        self._thread = threading.Thread(target=self._run, name=f"source {name}", daemon=True)
        self._crash: Exception | None = None
        self._gave_at = time.monotonic()

    @abstractmethod
    def collect(self) -> None:
        """Runs on the source's thread."""

    @property
    def overdue(self) -> int:
        """How many images it is holding back because the daemon is behind."""
        return 0

    @property
    def has_more(self) -> bool:
        """Whether it knows of images that have not been taken from it yet."""
        return bool(self.ready or self.overdue)

    @property
    def problem(self) -> str | None:
        return self.trouble.cause

    @property
    def advice(self) -> str | None:
        """A setting that would suit it."""
        return None

    @property
    def quiet_s(self) -> float:
        """For how long it has had no image to hand over."""
        return 0.0 if self.has_more else time.monotonic() - self._gave_at

    @property
    def is_silent(self) -> bool:
        """A camera should be putting files there, and has stopped."""
        return False

    @property
    def is_alive(self) -> bool:
        """Whether new images could come from it now."""
        return not (self.trouble.cause or self.is_hung or self.is_silent)

    @property
    def is_frozen(self) -> bool:
        """Its frames keep coming, but show nothing new."""
        return False

    @property
    def is_hung(self) -> bool:
        return self.expected_by is not None and time.monotonic() > self.expected_by

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self.stopping.set()
        if self._thread.is_alive():
            self._thread.join(1.0)

    def take(self) -> list[Job]:
        """What has arrived, oldest first. A source that has crashed takes the daemon with it."""
        if self._crash:
            raise self._crash
        if self.ready:
            self._gave_at = time.monotonic()
        return [self.ready.popleft() for _ in range(len(self.ready))]

    def fresh_frame(self, patience_s: float) -> Frame:
        """A picture that is taken now, and is not among those that arrive. For any thread."""
        raise UsageError(f"source {self.name} takes no pictures itself; send an image as the body")

    def withholds(self, job: Job) -> bool:
        """Whether a failed job gets no result yet, because the source will offer it again."""
        return False

    def receipt(self, job: Job, result: Result) -> Receipt | None:
        """What to store with the result so that a restart does not label the image again."""
        return None

    def obsolete_receipts(self) -> list[bytes]:
        """Receipts that may be deleted now."""
        return []

    def on_stored(self, job: Job, result: Result) -> None:
        """The result is durable."""
        return

    def on_skipped(self, job: Job) -> None:
        """A live frame gets no result. By default it is let go like one that had."""
        self.on_stored(job, Result(job.source, source_name=self.name))

    def _run(self) -> None:
        try:
            self.collect()
        except Exception as crash:
            self._crash = crash


class SourceTable(Settings, ABC):
    """One ``[[sources]]`` table."""

    type: str
    name: Annotated[Name | None, name_mark("garage")] = None
    task: RelativePath | None = None
    regions: Regions = ()
    skip_unchanged: Annotated[
        bool,
        Switch(
            "Skip pictures in which nothing has changed",
            initial=True,
            is_unusual=True,
            hidden_for=("folder",),
        ),
    ] = False
    refresh: Positive = 300.0
    confirm: Annotated[Count, CONFIRM] = 3
    min_confidence: Share | None = None
    follow_camera: Annotated[
        bool,
        Switch("Move the boxes when the camera is bumped", is_unusual=True, hidden_for=("folder",)),
    ] = False
    keep_learning: Annotated[
        bool, Switch("Keep learning from a server in spare time", is_unusual=True)
    ] = False

    @property
    def title(self) -> str:
        """The name that results carry."""
        return self.name or self.type

    @property
    def address(self) -> str:
        """A checksum of where its images come from, by which a renamed source is recognised."""
        place = next((getattr(self, key) for key in _PLACES if hasattr(self, key)), "")
        if isinstance(place, Path):
            place = os.path.abspath(place)
        elif isinstance(place, SecretStr):
            place = place.get_secret_value()
        return f"{zlib.crc32(os.fsencode(f'{self.type} {place}')):08x}"

    def connects_as(self, other: "SourceTable") -> bool:
        """Whether a running source can serve for both, since only what is watched differs."""
        own, theirs = ({k: v for k, v in each if k not in _WATCHED} for each in (self, other))
        return own == theirs

    @property
    def is_exclusive(self) -> bool:
        """Whether only one program at a time can use it."""
        return False

    @property
    def is_live(self) -> bool:
        """Whether its images are frames of a camera, and no files."""
        return False

    def watching(self, task: Path | None) -> Watching:
        """``task`` is the one at the top of the configuration."""
        return Watching(
            *(self.title, self.regions, self.task or task, self.skip_unchanged, self.refresh),
            *(self.confirm, self.min_confidence, self.is_live),
            follows_camera=self.follow_camera,
            keeps_learning=self.keep_learning,
            has_bursts=not self.is_live and "confirm" not in self.model_fields_set,
        )

    @abstractmethod
    def open(self, surroundings: SourceContext) -> Source:
        """Must not block; connecting belongs in :meth:`Source.collect`."""

    def sample(self) -> bytes | None:
        """For ``amr2 doctor``: one of its images, if it has any. Raises SourceError."""
        return None
