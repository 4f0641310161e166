"""Choosing the results whose pictures are kept, and having the worker write them.

Allowances bound what a busy camera writes to the SD card, and the CPU that it takes. An event's
picture is made when the event is, so it is small already. It goes first, and needs no allowance.

Nor do the photos of a visit that is not empty. They go last, and are read from their files.
"""

import contextlib
import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Collection, Iterable

from PIL import Image

from amr2_edge.allowance import Allowance
from amr2_edge.pictures.store import Draft, FileDraft, PictureStore
from amr2_edge.records.cause import Cause
from amr2_edge.records.event import UNKNOWN, Change
from amr2_edge.records.finished import Pairs
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Picturable, Result
from amr2_edge.records.report import RESULTS_SHOWN
from amr2_edge.records.sureness import is_sure
from amr2_edge.store.pictures import Kept, Kind
from amr2_edge.vision.change import cells_of, has_changed
from amr2_edge.vision.kept import as_kept
from amr2_edge.worker import Worker
from amr2_shared.errors import ImageError, StoreError
from amr2_shared.features import Floats32

CHORES = "pictures"
_MOST_WAITING_BYTES = 2 * 2**20
_MOST_BYTES_OF_EVENTS = 16 * 2**20  # a thousand or so, which only a failing disk lets gather
_MOST_WAITING_OF_VISITS, _MOST_BYTES_OF_VISITS = 2000, 12 * 2**20
_LAST, _MOST_BYTES_OF_LAST = "last results", 5 * 2**20
_IN_SIGHT = (None, Cause.UNSURE, Cause.UNFAMILIAR)
_COMPARED_WITH = 4
_REST_FOR_EACH_SECOND = 5
_LOOK_S = 60.0
_PATIENCE_FOR_EVENTS_S, _LOOK_AGAIN_S = 10.0, 0.05
_VISIT_S = 300.0  # long enough to walk to the door, and open and close it


class Chooser:
    """The loop's thread offers, and any thread may note a visitor."""

    def __init__(self, pictures: PictureStore, worker: Worker) -> None:
        self.pictures, self._worker = pictures, worker
        self._allowances = {
            Kind.UNSURE: Allowance(1 / 10, 100),
            Kind.ROUTINE: Allowance(1 / 10, 200),
        }
        # A batch of files may be all there is, but a camera's frames keep coming. So a camera
        # draws on the larger allowances only while someone has the page open, perhaps to teach.
        self._of_cameras = {kind: Allowance(1 / 10, 10) for kind in (Kind.UNSURE, Kind.ROUTINE)}
        self._watched_until = self._shows_last_until = -math.inf
        self._served_at: dict[ViewId, float] = {}
        self._latest: dict[str, deque[Floats32]] = {}  # by view; only the worker uses it

    def note_visitor(self) -> None:
        """Someone has a part of the page open from which they may teach."""
        self._watched_until = time.monotonic() + _VISIT_S

    def show_last(self, for_s: float = _LOOK_S) -> None:
        """Hold the pictures of the last few results, which the history may not keep."""
        self._shows_last_until = max(self._shows_last_until, time.monotonic() + for_s)

    def offer_events(self, changes: Iterable[Change]) -> None:
        """An event with no result, such as an alert, keeps its picture under its own id."""
        events = [(c.key, c.event, c.picture) for c in changes if c.event]
        if events and self._waiting_bytes() > _MOST_BYTES_OF_EVENTS:
            raise StoreError("cannot be written as fast as events come; check state_dir's disk")
        for view, event, picture in events:
            self.pictures.keep(
                event.result_id or event.id,
                view,
                picture,
                kind=Kind.EVENT,
                is_blind=event.cause not in _IN_SIGHT or event.state == UNKNOWN,
            )
        self.write_soon()

    def offer_results(self, pairs: Pairs, of_events: Collection[str | None]) -> None:
        """``of_events`` are ids of results."""

        def kind_of(job: Job, result: Result) -> Kind:
            if result.id in of_events:  # only if its event has come without a picture
                return Kind.EVENT
            return Kind.ROUTINE if is_sure(job, result) else Kind.UNSURE

        wanted = [
            (kind_of(job, r), job, r)
            for job, r in reversed(pairs)
            if not (r.error or r.reused or str(r.id) in self.pictures)
        ]
        # By kind, then the source or region that has waited longest, and then the newest first.
        wanted.sort(
            key=lambda each: (list(Kind).index(each[0]), self._served_at.get(each[1].view_id, 0))
        )
        room = _MOST_WAITING_BYTES - self._waiting_bytes(but=Kind.EVENT)
        for kind, job, result in wanted:
            if self._is_allowed(kind, job, room):
                self._served_at[job.view_id] = time.monotonic()
                room -= self._keep(str(result.id), job.view_id, job, kind, bool(result.cause))
        self.write_soon()

    def offer_visits(self, pairs: Pairs, file_of: Callable[[Job], FileDraft | None]) -> None:
        """A photo whose file is about to be deleted has to wait in memory, where few fit."""
        if not pairs:
            return
        places = max(0, _MOST_WAITING_OF_VISITS - len(self.pictures.unwritten()))
        room = _MOST_BYTES_OF_VISITS - self._waiting_bytes()
        wanted = [(job, result) for job, result in pairs if str(result.id) not in self.pictures]
        for job, result in wanted[:places]:
            name, view, is_blind = str(result.id), job.view_id, bool(result.cause)
            if draft := file_of(job):
                self.pictures.keep(name, view, draft, kind=Kind.ROUTINE, is_blind=is_blind)
            elif room > (0 if job.pixels else job.header.size_bytes):
                room -= self._keep(name, view, job, Kind.ROUTINE, is_blind)
        self.write_soon()

    def offer_last(self, pairs: Pairs) -> None:
        most = RESULTS_SHOWN if time.monotonic() <= self._shows_last_until else 0
        shown, room = [], _MOST_BYTES_OF_LAST
        for job, result in pairs[: -most - 1 : -1]:
            with contextlib.suppress(ImageError):
                if room > 0 and not result.error:
                    draft = None if self.pictures.find(str(result.id)) else Draft(job)
                    shown.append((str(result.id), job.view_id, draft, bool(result.cause)))
                    room -= len(draft or b"")
        for result_id, view, draft, is_blind in reversed(shown):
            self.pictures.keep(result_id, view, draft, holder=_LAST, is_blind=is_blind)
        self.pictures.hold_newest(_LAST, most, _MOST_BYTES_OF_LAST)

    def offer_whole(self, frame: Picturable, source_id: str) -> None:
        """A whole frame of a source with regions, which has no result of its own."""
        if self._waiting_bytes() < _MOST_BYTES_OF_EVENTS:
            self._keep(uuid.uuid4().hex, ViewId(source_id, None), frame, Kind.VARIED)
            self.write_soon()

    def write_soon(self) -> None:
        if self.pictures.unwritten():
            self._worker.submit(CHORES, self._write_all, "write", retries=True)

    def close(self) -> None:
        """The daemon waits longer for the pictures of events than for its other last chores."""
        self.write_soon()
        give_up_at = time.monotonic() + _PATIENCE_FOR_EVENTS_S
        while self._waiting_bytes() > self._waiting_bytes(but=Kind.EVENT):
            if self._worker.wait(_LOOK_AGAIN_S, CHORES) or time.monotonic() > give_up_at:
                return

    def _waiting_bytes(self, but: Kind | None = None) -> int:
        waiting = self.pictures.unwritten()
        return sum(len(image or b"") for kept, image in waiting if kept.kind is not but)

    def _is_allowed(self, kind: Kind, job: Job, room_bytes: int) -> bool:
        if kind is Kind.EVENT:
            return room_bytes > -_MOST_BYTES_OF_EVENTS
        is_unwatched = not job.made_at and time.monotonic() > self._watched_until
        allowances = self._of_cameras if is_unwatched else self._allowances
        return room_bytes > 0 and allowances[kind].take()

    def _keep(
        self, picture_id: str, view: ViewId, job: Picturable, kind: Kind, is_blind: bool = False
    ) -> int:
        """Returns the bytes that it holds until it is written."""
        try:
            draft = None if self.pictures.find(picture_id) else Draft(job)
        except ImageError:
            return 0
        self.pictures.keep(picture_id, view, draft, kind=kind, is_blind=is_blind)
        return len(draft or b"")

    # On the worker

    def _write_all(self) -> None:
        while waiting := self.pictures.unwritten():
            if events := [kept for kept, _ in waiting if kept.kind is Kind.EVENT]:
                for kept in events:
                    self.pictures.write(kept.result_id)
            else:
                started = time.thread_time()
                self._write(*min(waiting, key=lambda each: isinstance(each[1], FileDraft)))
                self._worker.stopping.wait(_REST_FOR_EACH_SECOND * (time.thread_time() - started))

    def _write(self, kept: Kept, image: bytes | Draft | None) -> None:
        """A routine picture that is unlike the last few of its view is kept as a varied one."""
        jpeg, is_varied = None, False
        with contextlib.suppress(ImageError):  # the store drops a picture that it cannot make
            if isinstance(image, FileDraft):  # or a card would push out every camera's varied ones
                jpeg = as_kept(image.picture())
            elif isinstance(image, Draft):
                jpeg = as_kept(picture := image.picture())
                cells = cells_of(picture.resize((72, 72), Image.Resampling.BOX))
                latest = self._latest.setdefault(kept.view, deque(maxlen=_COMPARED_WITH))
                if is_varied := all(has_changed(earlier, cells) for earlier in latest):
                    latest.append(cells)
        self.pictures.write(kept.result_id, jpeg, is_varied)
