"""The observer that keeps pictures: those of results and events, and each source's newest frame."""

import contextlib
import functools
import math
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from amr2_edge.config import EdgeConfig
from amr2_edge.pictures.chooser import CHORES, Chooser
from amr2_edge.pictures.originals import Originals
from amr2_edge.pictures.places import PlaceKeeper
from amr2_edge.pictures.store import PictureStore
from amr2_edge.records.event import Event
from amr2_edge.records.findings import Findings
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame, Result
from amr2_edge.records.view import View
from amr2_edge.sensors.nothing import is_nothing
from amr2_edge.setup.setup import Setup
from amr2_edge.store import register
from amr2_edge.store.history import History
from amr2_edge.store.pictures import Kept
from amr2_edge.worker import Worker
from amr2_shared.errors import ImageError, StoreError
from amr2_shared.images import small_jpeg

_FRAME_SIDE = 540
_FRAME_EVERY_S = _TIDY_EVERY_S = 600.0
_LISTED, _MOST_LISTED, _MOST_BYTES_OF_LISTED = "listed", 5000, 2 * 2**20


class Gallery:
    """Without the page, it keeps no new picture for the history."""

    def __init__(self, config: EdgeConfig, worker: Worker) -> None:
        self.latest: dict[str, Frame] = {}
        """The newest frame of each source, by the source's id."""
        self._found: dict[ViewId, tuple[View, Findings | None]] = {}
        self.pictures = PictureStore(config.state_dir, int(config.web.pictures_mb * 1e6))
        self.chooser = Chooser(self.pictures, worker)
        self.places = PlaceKeeper(config.state_dir, worker)
        self._config, self._worker = config, worker
        self._originals = Originals()
        self._nothing: dict[str, tuple[str, ...]] = {}
        self._frame_due: dict[str, float] = {}
        self._tidy_due = -math.inf
        self._render = functools.lru_cache(1)(_rendered)
        if not self.pictures.has_budget:
            self.chooser.show_last(math.inf)

    # On the loop's thread

    def take_up(self, setup: Setup) -> None:
        """The first call, which comes before any period, reads what earlier runs have left."""
        self._config, sources = setup.config, {each.source_id for each in setup.watching.values()}
        self.latest = {source: own for source, own in self.latest.items() if source in sources}
        views = {view.id for view in setup.views}
        self._found = {view: own for view, own in self._found.items() if view in views}
        self._nothing = {name: own.nothing for name, own in setup.watching.items()}
        self._originals.take_up(setup)
        self.pictures.recall()
        self.places.take_up(setup)

    def observe(self, period: FinishedPeriod) -> None:
        self.places.note(period.pairs)
        if time.monotonic() >= self._tidy_due:
            self._tidy_due = time.monotonic() + _TIDY_EVERY_S
            self._worker.submit(CHORES, self._tidy, "tidy", retries=True)
        if not self._config.web.enabled:
            return
        for source_id, frame in period.newest.items():
            self.note_frame(source_id, frame)
        for job, result in period.pairs:
            if job.view and job.order >= self.latest.get(job.view.id.source, job).order:
                self._found[job.view.id] = job.view, None if result.cause else result.findings
        if self.pictures.has_budget:
            self.chooser.offer_events([*period.changes, *period.foreseen])
            of_events = {change.event.result_id for change in period.changes if change.event}
            self.chooser.offer_results(period.pairs, of_events)
            of_visits = [pair for pair in period.pairs if self._is_of_a_visitor(pair[1])]
            self.chooser.offer_visits(of_visits, self._originals.of_job)
            for source_id in {j.view_id.source for j, _ in period.pairs if j.region is not None}:
                self._keep_a_frame(source_id)
        self.chooser.offer_last(period.pairs)

    def close(self) -> None:
        self.chooser.close()

    def note_frame(self, source_id: str, frame: Frame) -> None:
        """Its file may be about to go. A backlog's frame is older than any that has come since."""
        known = self.latest.get(source_id)
        if not (frame.is_backlog and known and not known.is_backlog):
            with contextlib.suppress(ImageError):
                held = frame if frame.pixels else replace(frame, read=partial(bytes, frame.read()))
                self.latest[source_id] = held

    def _is_of_a_visitor(self, result: Result) -> bool:
        answer, named = result.visit_label, self._nothing.get(result.source_name, ())
        return answer is not None and not is_nothing(answer, named)

    def _keep_a_frame(self, source_id: str) -> None:
        """After a restart a folder may have no new frame for hours, and boxes are drawn on one."""
        frame, now = self.latest.get(source_id), time.monotonic()
        if frame and frame.made_at and now >= self._frame_due.get(source_id, now):
            self._frame_due[source_id] = now + _FRAME_EVERY_S
            self.chooser.offer_whole(frame, source_id)

    # On any other thread

    def give_up(self, bytes_wanted: int) -> int:
        """As :meth:`PictureStore.give_up`."""
        return self.pictures.give_up(bytes_wanted)

    def pictures_of(self, records: Iterable[Result | Event], stored: History) -> dict[str, Kept]:
        """By id, those that the history keeps, and those whose files are still in their folders."""
        found = {}
        for record in records:
            name = str((isinstance(record, Event) and record.result_id) or record.id)
            kept = self.pictures.about(name)
            is_wanted = self.pictures.has_budget and not kept
            if is_wanted and (original := self._originals.of_record(record, stored)):
                self.pictures.keep(name, *original, holder=_LISTED)
                kept = self.pictures.find(name)
            if kept:
                found[name] = kept
        self.pictures.hold_newest(_LISTED, _MOST_LISTED, _MOST_BYTES_OF_LISTED)
        return found

    def of_source(self, source_id: str) -> bytes | None:
        """Its newest frame; after a restart, the newest that was kept."""
        if frame := self.latest.get(source_id):
            return self._render(frame)
        kept = self._kept_frame(source_id)
        return self.pictures.read(kept.result_id) if kept else None

    def found_in(self, view: View) -> Findings | None:
        """By its latest answer, which may not have changed its state."""
        asked, findings = self._found.get(view.id, (view, None))
        return findings if view.asks_the_same(asked) else None

    def stamp_of_source(self, source_id: str) -> str | None:
        """Changes whenever :meth:`of_source` does."""
        if frame := self.latest.get(source_id):
            return f"{frame.seen_at} {frame.source}"
        return kept.result_id if (kept := self._kept_frame(source_id)) else None

    def time_of_source(self, source_id: str) -> float | None:
        """When the picture of :meth:`of_source` was taken, on the wall clock."""
        if frame := self.latest.get(source_id):
            return time_of(frame)
        return kept.time if (kept := self._kept_frame(source_id)) else None

    def _kept_frame(self, source_id: str) -> Kept | None:
        return next(iter(self.pictures.of([ViewId(source_id, None)])), None)

    def _tidy(self) -> None:
        """Pictures go with their results, and with a budget that has been lowered."""
        self.pictures.make_room()
        register.remove(register.PICTURE_DRAFT.path(self._config.state_dir))  # an earlier release's
        if self._config.retention_s:
            oldest, history = -math.inf, History(self._config.state_dir)
            with contextlib.suppress(StoreError), contextlib.closing(history):
                oldest = history.oldest_time()  # the store of results reports its own faults
            self.pictures.forget_before(oldest)


def time_of(frame: Frame) -> float:
    """When it was taken, on the wall clock. A live frame was taken when it arrived."""
    return frame.taken_at or time.time() - (time.monotonic() - frame.seen_at)


def _rendered(frame: Frame) -> bytes:
    return small_jpeg(frame.picture(_FRAME_SIDE), _FRAME_SIDE)
