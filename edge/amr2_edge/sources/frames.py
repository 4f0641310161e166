"""What all cameras share: sampling at a set rate, reconnecting, and holding frames in memory."""

import contextlib
import logging
import math
import threading
import time
import zlib
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated

from PIL import Image

from amr2_edge.backoff import Backoff
from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.records.on_page import Number, Switch
from amr2_edge.sources.base import Source, SourceContext, SourceTable
from amr2_edge.sources.frozen import FreezeWatch
from amr2_edge.sources.timer import FrameTimer as FrameTimer
from amr2_edge.sources.timer import Stopping
from amr2_edge.store.destination import Destination
from amr2_edge.store.reserve import leave_last_room
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import BusyError, SourceError, reason
from amr2_shared.files import write_atomically
from amr2_shared.images import Header, as_jpeg, reduced
from amr2_shared.logs import LastingFault
from amr2_shared.settings import Positive, RelativePath

log = logging.getLogger(__name__)
_MOST_HELD_BYTES = 32 * 2**20
_MOST_HELD_AS_PIXELS = 8 * 2**20  # later frames wait as JPEG, which is ten times as small
_HUNG_AFTER_S = 30.0
_AFTER_A_REFUSED_TOKEN_S = 600.0


@dataclass(frozen=True)
class Capture:
    """A frame that is pixels, and no file."""

    size: tuple[int, int]
    scaled: Callable[[tuple[int, int]], Image.Image]
    """Its picture in that size, or a little larger."""
    is_renewed: bool = True
    """False for video that has had no key frame since the last capture."""


def as_file(frame: bytes | Capture) -> bytes:
    return frame if isinstance(frame, bytes) else as_jpeg(frame.scaled(frame.size))


class FrameTable(SourceTable):
    """A camera's table. A subclass implements :meth:`frames`."""

    interval: Annotated[
        Positive,
        Number(
            "Seconds between pictures",
            "Leave it empty for a sensible rate.",
            remedy="Give the time between pictures in seconds, at least 0.1.",
            least=0.1,
            is_unusual=True,
            place=2,
        ),
    ] = 1.0
    only_when_asked: Annotated[
        bool,
        Switch(
            "Look only when asked",
            "It then takes a picture for the button Look now, for Home Assistant or for /ask.",
            is_unusual=True,
        ),
    ] = False
    save_to: RelativePath | None = None
    frozen_after: Annotated[
        Positive,
        Number(
            "Seconds until a picture that never changes counts as frozen",
            "Leave it empty for {default}.",
            least=1,
            most=10**7,
            is_unusual=True,
            place=4,
        ),
    ] = 180.0

    @property
    def is_live(self) -> bool:
        return True

    def watching(self, task: Path | None) -> Watching:
        """Pictures that are asked for do not confirm each other, unless ``confirm`` is set."""
        watching = super().watching(task)
        if not self.only_when_asked:
            return watching
        confirm = self.confirm if "confirm" in self.model_fields_set else 1
        return replace(watching, confirm=confirm, only_when_asked=True)

    @abstractmethod
    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        """Connect, and yield an image file whenever one is due. Raise SourceError to reconnect."""

    def captures(self, rhythm: FrameTimer) -> Generator[bytes | Capture, None, None]:
        """As :meth:`frames`. A camera that has pixels gives those, which spares encoding them."""
        yield from self.frames(rhythm)

    def open(self, surroundings: SourceContext) -> Source:
        return FrameSource(
            self, surroundings.state_dir, partial(surroundings.side_needed, self.title)
        )

    def sample(self) -> bytes | None:
        with contextlib.closing(
            self.frames(FrameTimer(self.interval, threading.Event()))
        ) as frames:
            try:
                return next(frames)
            except Exception as error:
                raise _as_source_error(error) from None


class CaptureTable(FrameTable):
    """The table of a camera that gives pixels. A subclass implements :meth:`captures`."""

    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        with contextlib.closing(self.captures(rhythm)) as captures:
            yield from map(as_file, captures)

    @abstractmethod
    def captures(self, rhythm: FrameTimer) -> Generator[bytes | Capture, None, None]:
        """Connect, and yield a frame whenever one is due. Raise SourceError to reconnect."""


class NoAnswerError(SourceError):
    """The camera cannot be reached. Its address is in doubt only if it has never worked."""

    def __init__(
        self, message: str, cause: str, to_check: str = "its power and its network"
    ) -> None:
        super().__init__(message)
        self.once_it_has_worked = f"it has stopped answering ({cause}); check {to_check}"


class RefusedTokenError(SourceError):
    """It is seldom tried again, since Home Assistant bans an address for its refusals."""


def _explain(error: Exception, has_worked: bool) -> str:
    if isinstance(error, RefusedTokenError):
        return f"{error}. It is tried again every ten minutes"
    if has_worked and isinstance(error, NoAnswerError):
        return error.once_it_has_worked
    return str(_as_source_error(error))


def _as_source_error(error: Exception) -> SourceError:
    """Of a foreign error only the type is told, since its text may hold the URL."""
    if isinstance(error, SourceError):
        return error
    return SourceError(f"the camera's answer is not understood ({type(error).__name__}); check it")


class FrameSource(Source):
    """Frames never touch the disk unless ``save_to`` is set, so a crash loses the unlabelled."""

    def __init__(
        self,
        settings: FrameTable,
        state_dir: Path | None = None,
        side_needed: Callable[[tuple[int, int]], int] = min,
    ) -> None:
        super().__init__(settings.title)
        self.side_needed = side_needed
        self._settings, self.stopping = settings, Stopping()
        self._interval_s = math.inf if settings.only_when_asked else settings.interval
        self._timer = FrameTimer(self._interval_s, self.stopping)
        self._destination = Destination(settings.save_to, state_dir) if settings.save_to else None
        self._frozen = LastingFault(log, f"source {self.name}")
        self._freeze_watch = FreezeWatch(settings.frozen_after)
        self._is_behind = False
        self._held_bytes = 0
        self._sizes: dict[Job, int] = {}
        self._stored_sizes: deque[int] = deque()
        self._cannot_save = LastingFault(log, f"source {self.name}")

    @property
    def problem(self) -> str | None:
        disk = ", and the disk of save_to" * bool(self._destination)
        hung = f"it has stalled; check the camera{disk}" if self.is_hung else None
        return super().problem or self._frozen.cause or self._cannot_save.cause or hung

    @property
    def is_alive(self) -> bool:
        return (self._is_behind or super().is_alive) and not self._frozen.cause

    @property
    def is_frozen(self) -> bool:
        return self._frozen.cause is not None

    def collect(self) -> None:
        backoff, has_worked, rhythm = Backoff(), False, self._timer
        while not self.stopping.is_set():
            self.expected_by = time.monotonic() + self._interval_s + _HUNG_AFTER_S
            try:
                with contextlib.closing(self._settings.captures(rhythm)) as frames:
                    for data in frames:
                        rhythm.advance()
                        self._offer(data)
                        backoff.reset()
                        has_worked = True
                        self.expected_by = time.monotonic() + self._interval_s + _HUNG_AFTER_S
            except Exception as error:  # whatever one camera does, the other sources go on
                self._is_behind = False
                self.trouble.report(_explain(error, has_worked))
                rhythm.answer(self._unavailable())
                if isinstance(error, RefusedTokenError):
                    self.expected_by = None
                    self.stopping.wait(_AFTER_A_REFUSED_TOKEN_S)  # no ask cuts this short
                    continue
            rhythm.rest(backoff.next_wait_s())

    def fresh_frame(self, patience_s: float) -> Frame:
        future = self._timer.ask()
        try:
            return future.result(patience_s)
        except TimeoutError:
            future.cancel()
            raise self._unavailable(
                f"it gave no picture within {patience_s:g} s; check it"
            ) from None

    def _unavailable(self, otherwise: str = "") -> BusyError:
        return BusyError(f"source {self.name}: {self.trouble.cause or otherwise}", 5.0)

    def on_stored(self, job: Job, result: Result) -> None:
        self._stored_sizes.append(self._sizes.pop(job))

    def _offer(self, given: bytes | Capture) -> None:
        while self._stored_sizes:
            self._held_bytes -= self._stored_sizes.popleft()
        if self._held_bytes > _MOST_HELD_BYTES and not self._timer.is_asked:
            self._is_behind = True
            remedy = "take pictures less often" if self._settings.is_from_page else "raise interval"
            self.trouble.report(
                f"frames come faster than they are labelled, so some are skipped; {remedy}"
            )
            return
        frame, data = self._frame_of(given)
        if frame.error:
            raise SourceError(f"the camera's answer is unusable: {frame.error}")
        if not self._settings.only_when_asked:  # pictures that are far apart may well be the same
            self._note_if_frozen(frame, data, isinstance(given, bytes) or given.is_renewed)
        ending = "jpg" if frame.header.format == "JPEG" else frame.header.format.lower()
        name = f"{datetime.now(UTC):%Y-%m-%d/%H%M%S.%f}Z.{ending}"
        source = self._save(name, data) or f"{self.name}/{name}"
        frame = replace(frame, source=source, source_name=self.name, seen_at=time.monotonic())
        if self._held_bytes < _MOST_HELD_BYTES / 2:
            self._is_behind = False
            self.trouble.clear()
        if self._timer.answer(frame):
            return
        job = Job.for_frame(frame)
        self._sizes[job] = len(data) * 4 // 3 if job.pixels else len(data)  # Pillow pads RGB
        self._held_bytes += self._sizes[job]
        self.ready.append(job)

    def _frame_of(self, frame: bytes | Capture) -> tuple[Frame, bytes]:
        """And its content. Pixels are kept no larger than the models and the regions need."""
        if isinstance(frame, bytes) or self._destination:
            return Frame.of("", data := as_file(frame)), data
        scale = min(1.0, self.side_needed(frame.size) / min(frame.size))
        picture = frame.scaled((round(frame.size[0] * scale), round(frame.size[1] * scale)))
        if self._held_bytes > _MOST_HELD_AS_PIXELS:
            return Frame.of("", data := as_jpeg(picture)), data
        header = Header.for_pixels(*picture.size)
        return Frame.of_pixels(partial(reduced, picture), header), picture.tobytes()

    def _note_if_frozen(self, frame: Frame, data: bytes, is_renewed: bool) -> None:
        if cause := self._freeze_watch.cause(frame, zlib.crc32(data), time.monotonic(), is_renewed):
            self._frozen.report(
                f"it is frozen: {cause}; restart it, or raise frozen_after if it renews its "
                f"picture less often than every {self._settings.frozen_after:g} s"
            )
        else:
            self._frozen.clear("its picture changes again")

    def _save(self, name: str, data: bytes) -> str | None:
        if (folder := self._settings.save_to) is None or self._destination is None:
            return None
        try:
            self._destination.prepare()
            leave_last_room(folder)
            write_atomically(folder / name, data)
        except OSError as error:
            self._cannot_save.report(f"cannot save frames in {folder} ({reason(error)}); check it")
            return None
        self._cannot_save.clear("frames are saved again")
        return str(folder / name)
