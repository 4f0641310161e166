"""What the page's routes may use of the running daemon."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence

from amr2_edge.config import EdgeConfig
from amr2_edge.records.job import Job
from amr2_edge.service.background_teaching import BackgroundTeaching
from amr2_edge.service.picture_saver import PictureSaver
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.service.tasks import Tasks
from amr2_edge.store.history import History
from amr2_edge.store.pictures import Pictures
from amr2_edge.store.writer import Entry
from amr2_shared.errors import StoreError

_FRAME_EVERY_S = _TIDY_EVERY_S = 600.0


class Backend:
    def __init__(
        self, config: EdgeConfig, pipeline: Pipeline, tasks: Tasks, models: Callable[[], list[str]]
    ) -> None:
        self.config, self.pipeline, self.tasks, self.models = config, pipeline, tasks, models
        self.examples = tasks.layout.examples
        self.saver = PictureSaver(Pictures(config.state_dir, int(config.web.pictures_mb * 1e6)))
        self.teaching = BackgroundTeaching(config, tasks.reload)
        self.lock = threading.Lock()
        """For changes that read first."""
        self._frame_due: dict[str, float] = {}
        self._tidy_due = 0.0

    def start(self) -> None:
        self.saver.start()

    def stop(self) -> None:
        self.teaching.stop()
        self.saver.stop()

    def history(self) -> "contextlib.closing[History]":
        return contextlib.closing(History(self.config.state_dir))

    def record(self, entry: Entry, jobs: Sequence[Job], of_events: set[str | None]) -> None:
        """On the daemon's thread, once a period is stored."""
        if not self.config.web.pictures_mb:
            return
        self.saver.offer(jobs, entry.results, of_events)
        now = time.monotonic()
        # After a restart a folder may have no new frame for hours, and regions are drawn on one.
        for name in {result.source_name for result in entry.results if result.region is not None}:
            frame, is_live = self.pipeline.latest.get(name), self.pipeline.watching[name].is_live
            if frame and not is_live and now >= self._frame_due.get(name, now):
                self._frame_due[name] = now + _FRAME_EVERY_S
                self.saver.offer_frame(frame)
        if self.config.retention_s and now >= self._tidy_due:
            self._tidy_due = now + _TIDY_EVERY_S
            with contextlib.suppress(StoreError), self.history() as history:
                self.saver.pictures.forget_before(history.oldest_time())
