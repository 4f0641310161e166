"""Every picture that is there to be looked at, on the page or in an output. Any thread may ask."""

import contextlib
import functools
import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

from amr2_edge.config import EdgeConfig
from amr2_edge.pictures.recent import RecentPictures
from amr2_edge.pictures.saver import PictureSaver
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame, Job
from amr2_edge.store.history import History
from amr2_edge.store.pictures import Pictures
from amr2_edge.store.writer import Entry
from amr2_shared.errors import ImageError, StoreError
from amr2_shared.images import small_jpeg

_FRAME_SIDE = 540
_FRAME_EVERY_S = _TIDY_EVERY_S = 600.0


class Gallery:
    """Without the page, it has only the pictures of the states."""

    def __init__(self, config: EdgeConfig) -> None:
        self.latest: dict[str, Frame] = {}
        """The newest frame of each source, by the source's id."""
        self.saver = PictureSaver(Pictures(config.state_dir, int(config.web.pictures_mb * 1e6)))
        """The history's pictures, on the disk."""
        self.recent = RecentPictures(always=not config.web.pictures_mb)
        """The pictures of the last few results, of which the history may keep none."""
        self._config, self._retention_s = config, config.retention_s
        self._frame_due: dict[str, float] = {}
        self._tidy_due = 0.0
        self._render = functools.lru_cache(1)(_rendered)

    def start(self) -> None:
        if self._config.web.enabled:
            self.saver.start()

    def stop(self) -> None:
        if self._config.web.enabled:
            self.saver.stop()

    # On the loop's thread

    def use_retention(self, retention_s: float | None) -> None:
        self._retention_s = retention_s

    def keep_only(self, source_ids: Collection[str]) -> None:
        self.latest = {source: own for source, own in self.latest.items() if source in source_ids}

    def note_frame(self, source_id: str, frame: Frame) -> None:
        """Its file may be about to go. A backlog's frame is older than any that has come since."""
        known = self.latest.get(source_id)
        if self._config.web.enabled and not (frame.is_backlog and known and not known.is_backlog):
            with contextlib.suppress(ImageError):
                held = frame if frame.pixels else replace(frame, read=partial(bytes, frame.read()))
                self.latest[source_id] = held

    def note_results(self, entry: Entry, jobs: Sequence[Job], of_events: set[str | None]) -> None:
        """Once a period is stored, and before any of its files is removed."""
        if not self._config.web.enabled:
            return
        self.recent.record(entry.results, jobs)
        if not self._config.web.pictures_mb:
            return
        self.saver.offer(jobs, entry.results, of_events)
        now = time.monotonic()
        # After a restart a folder may have no new frame for hours, and regions are drawn on one.
        for source in {job.view_id.source for job in jobs if job.region is not None}:
            frame = self.latest.get(source)
            if frame and frame.made_at and now >= self._frame_due.get(source, now):
                self._frame_due[source] = now + _FRAME_EVERY_S
                self.saver.offer_frame(Job.for_frame(frame), source)
        if self._retention_s and now >= self._tidy_due:
            self._tidy_due = now + _TIDY_EVERY_S
            history = History(self._config.state_dir)
            with contextlib.suppress(StoreError), contextlib.closing(history):
                self.saver.pictures.forget_before(history.oldest_time())

    # On any thread

    def give_up(self, bytes_wanted: int) -> int:
        """Delete expendable pictures. Returns how many bytes that has freed.

        Only events get new pictures until the disk has that much more room than it had.
        """
        return self.saver.pictures.give_up(bytes_wanted)

    def of_source(self, source_id: str) -> bytes | None:
        """Its newest frame; after a restart, the newest that was kept."""
        if frame := self.latest.get(source_id):
            return self._render(frame)
        return self.saver.read(self._kept_frame(source_id) or "")

    def stamp_of_source(self, source_id: str) -> str | None:
        """Changes whenever :meth:`of_source` does."""
        frame = self.latest.get(source_id)
        return f"{frame.seen_at} {frame.source}" if frame else self._kept_frame(source_id)

    def time_of_source(self, source_id: str) -> float | None:
        """When the picture of :meth:`of_source` was taken, on the wall clock."""
        if frame := self.latest.get(source_id):
            return time_of(frame)
        kept = self.saver.pictures.of([ViewId(source_id, None)])
        return kept[0].time_ms / 1000 if kept else None

    def _kept_frame(self, source_id: str) -> str | None:
        kept = self.saver.pictures.of([ViewId(source_id, None)])
        return kept[0].result_id if kept else None


def time_of(frame: Frame) -> float:
    """When it was taken, on the wall clock. A live frame was taken when it arrived."""
    return frame.taken_at or time.time() - (time.monotonic() - frame.seen_at)


def _rendered(frame: Frame) -> bytes:
    return small_jpeg(frame.picture(_FRAME_SIDE), _FRAME_SIDE)
