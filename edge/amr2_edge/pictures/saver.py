"""Choosing which results keep a picture, and making those pictures off the daemon's thread.

Allowances bound what a busy camera writes to the SD card, and the CPU that it takes.

An event's picture is made when the event is, so it is small already and needs no file. It has a
queue of its own that goes first, and draws on no allowance.
"""

import contextlib
import logging
import threading
import time
import uuid
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from PIL import Image

from amr2_edge.allowance import Allowance
from amr2_edge.records.cause import Cause
from amr2_edge.records.event import UNKNOWN, Change
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.sureness import is_sure
from amr2_edge.store.pictures import Kept, Kind, Pictures, view_of
from amr2_edge.vision.change import cells_of, has_changed
from amr2_shared.errors import ImageError, reason
from amr2_shared.features import Floats32
from amr2_shared.images import decode, small_jpeg
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
SIDE, QUALITY = 240, 85  # good enough to teach from
_MOST_WAITING_BYTES = 2 * 2**20
_MOST_BYTES_OF_EVENTS = 16 * 2**20  # a thousand or so, which only a disk that hangs lets gather
_PATIENCE_S, _PATIENCE_FOR_EVENTS_S = 2.0, 10.0
_IN_SIGHT = (None, Cause.UNSURE, Cause.UNFAMILIAR)
_COMPARED_WITH = 4
_REST_FOR_EACH_SECOND = 5
_VISIT_S = 300.0  # long enough to walk to the door, and open and close it


class _Waiting(NamedTuple):
    key: ViewId
    kind: Kind
    image: bytes | Image.Image
    size_bytes: int
    is_blind: bool

    @property
    def picture(self) -> Image.Image:
        return decode(self.image, SIDE) if isinstance(self.image, bytes) else self.image


class PictureSaver:
    def __init__(self, pictures: Pictures) -> None:
        self.pictures = pictures
        self.trouble = LastingFault(log, "pictures")
        self._allowances = {
            Kind.UNSURE: Allowance(1 / 10, 100),
            Kind.ROUTINE: Allowance(1 / 10, 200),
        }
        # A batch of files may be all there is, but a camera's frames keep coming. So a camera
        # draws on the larger allowances only while someone has the page open, perhaps to teach.
        self._watched_until = 0.0
        self._of_cameras = {kind: Allowance(1 / 10, 10) for kind in (Kind.UNSURE, Kind.ROUTINE)}
        self._waiting: dict[str, _Waiting] = {}
        self._events: dict[str, _Waiting] = {}
        self._served_at: dict[ViewId, float] = {}
        self._latest: dict[ViewId, deque[Floats32]] = {}
        self._news, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="pictures", daemon=True)

    def start(self) -> None:
        self.pictures.recall()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._news.set()
        self._thread.join(_PATIENCE_S)
        if self._events:
            self._thread.join(_PATIENCE_FOR_EVENTS_S)

    def __contains__(self, result_id: str) -> bool:
        return self.about(result_id) is not None

    def about(self, result_id: str) -> Kept | None:
        if waiting := self._events.get(result_id) or self._waiting.get(result_id):
            now_ms, view = round(1000 * time.time()), view_of(waiting.key)
            return Kept(now_ms, waiting.kind, view, result_id, waiting.size_bytes, waiting.is_blind)
        return self.pictures.about(result_id)

    def all(self) -> list[Kept]:
        """Those that wait too. In this order, none is missed as it goes to the disk."""
        waiting = filter(None, map(self.about, self._waiting | self._events))
        return list({each.result_id: each for each in (*waiting, *self.pictures.all())}.values())

    def read(self, result_id: str) -> bytes | None:
        if (event := self._events.get(result_id)) and isinstance(event.image, bytes):
            return self.pictures.read(result_id) or event.image
        if waiting := self._waiting.get(result_id):
            return small_jpeg(waiting.picture, SIDE, QUALITY)
        return self.pictures.read(result_id)

    def note_visitor(self) -> None:
        self._watched_until = time.monotonic() + _VISIT_S

    def offer_events(self, changes: Iterable[Change], of_states: Mapping[ViewId, bytes]) -> None:
        """An alert has its state's picture. An event with no result keeps it under its own id."""
        if not (self._thread.is_alive() and self.pictures.has_budget):
            return
        if sum(each.size_bytes for each in self._events.copy().values()) > _MOST_BYTES_OF_EVENTS:
            self.trouble.report("cannot be written as fast as events come; check state_dir's disk")
            return
        for view, _, event, picture in changes:
            if event is None:
                continue
            name = event.result_id or event.id
            jpeg = of_states.get(view) if event.alert else picture
            with contextlib.suppress(ImageError):
                jpeg = jpeg or self.read(name)
            if jpeg:
                is_blind = event.cause not in _IN_SIGHT or event.state == UNKNOWN
                self._events.setdefault(name, _Waiting(view, Kind.EVENT, jpeg, len(jpeg), is_blind))
                self._news.set()

    def offer(
        self, jobs: Sequence[Job], results: Sequence[Result], of_events: Collection[str | None]
    ) -> None:
        """Call it before any file is removed. ``of_events`` are ids of results."""

        def kind_of(job: Job, result: Result) -> Kind:
            is_unsure = not is_sure(job, result)
            return (
                Kind.EVENT if result.id in of_events else Kind.UNSURE if is_unsure else Kind.ROUTINE
            )

        wanted = [
            (kind_of(job, r), job, r)
            for job, r in zip(jobs, results, strict=True)
            if not (r.error or r.reused or str(r.id) in self)
        ]
        room = _MOST_WAITING_BYTES - sum(each.size_bytes for each in self._waiting.copy().values())
        wanted.reverse()  # the newest first
        # By kind, and then the source or region that has waited longest.
        wanted.sort(
            key=lambda each: (list(Kind).index(each[0]), self._served_at.get(each[1].view_id, 0))
        )
        for kind, job, result in wanted:
            if self._is_allowed(kind, job, room):
                self._served_at[job.view_id] = time.monotonic()
                room -= self._hold(str(result.id), job.view_id, kind, job, bool(result.cause))
        self._news.set()

    def offer_frame(self, frame: Job, source_id: str | None = None) -> None:
        """A whole frame of a source with regions, which has no result of its own."""
        view = ViewId(source_id or frame.source_name, None)
        self._hold(uuid.uuid4().hex, view, Kind.VARIED, frame)
        self._news.set()

    def _is_allowed(self, kind: Kind, job: Job, room_bytes: int) -> bool:
        if kind is Kind.EVENT:  # only if it was not given to offer_events
            return room_bytes > -_MOST_BYTES_OF_EVENTS
        is_unwatched = not job.made_at and time.monotonic() > self._watched_until
        allowances = self._of_cameras if is_unwatched else self._allowances
        return room_bytes > 0 and allowances[kind].take()

    def _hold(
        self, result_id: str, key: ViewId, kind: Kind, job: Job, is_blind: bool = False
    ) -> int:
        try:
            image = job.picture(SIDE) if job.pixels else job.read()
        except ImageError:
            return 0
        size_bytes = len(image) if isinstance(image, bytes) else 4 * image.width * image.height
        self._waiting[result_id] = _Waiting(key, kind, image, size_bytes, is_blind)
        return size_bytes

    def _run(self) -> None:
        while self._waiting or self._events or not self._stopping.is_set():
            self._news.wait()
            self._save_events()
            for result_id, waiting in self._waiting.copy().items():
                started = time.thread_time()
                with contextlib.suppress(ImageError):
                    self._save(result_id, waiting)
                del self._waiting[result_id]
                self._stopping.wait(_REST_FOR_EACH_SECOND * (time.thread_time() - started))
                self._save_events()
            self._news.clear()
            if self._waiting or self._events or self._stopping.is_set():
                self._news.set()

    def _save_events(self) -> None:
        for name, event in self._events.copy().items():
            assert isinstance(event.image, bytes)
            self._write(name, event, event.image)
            del self._events[name]

    def _save(self, result_id: str, waiting: _Waiting) -> None:
        picture, kind = waiting.picture, waiting.kind
        cells = cells_of(picture.resize((72, 72), Image.Resampling.BOX))
        latest = self._latest.setdefault(waiting.key, deque(maxlen=_COMPARED_WITH))
        if all(has_changed(earlier, cells) for earlier in latest):
            latest.append(cells)
            kind = Kind.VARIED if kind is Kind.ROUTINE else kind
        self._write(result_id, waiting._replace(kind=kind), small_jpeg(picture, SIDE, QUALITY))

    def _write(self, result_id: str, waiting: _Waiting, jpeg: bytes) -> None:
        try:
            self.pictures.add(result_id, waiting.key, waiting.kind, jpeg, waiting.is_blind)
        except OSError as error:
            self.trouble.report(f"cannot be kept ({reason(error)}); check the disk of state_dir")
        else:
            self.trouble.clear()
