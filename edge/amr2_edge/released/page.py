"""``Backend`` and ``LiveStatus``, which kept pictures before the gallery did."""

import threading
from collections.abc import Callable, Sequence

from amr2_edge.config import EdgeConfig
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.pictures.recent import RecentPictures
from amr2_edge.records.job import Job
from amr2_edge.released.tasks import Tasks
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.service.teaching.background import BackgroundTeaching
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.store.writer import Entry
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.live import Metrics, Vitals


class Backend(PageBackend):
    def __init__(
        self, config: EdgeConfig, pipeline: Pipeline, tasks: Tasks, models: Callable[[], list[str]]
    ) -> None:
        gallery, teaching = Gallery(config), BackgroundTeaching(config, tasks.reload)
        super().__init__(
            tasks.owner, pipeline, gallery, Reviewer(config.state_dir), teaching, models
        )
        self.config, self.tasks, self.saver = config, tasks, self.gallery.saver
        self.lock = threading.Lock()

    def start(self) -> None:
        self.gallery.start()

    def stop(self) -> None:
        self.teaching.stop()
        self.gallery.stop()

    def record(self, entry: Entry, jobs: Sequence[Job], of_events: set[str | None]) -> None:
        for source_id, frame in self.pipeline.newest.items():
            self.gallery.note_frame(source_id, frame)
        self.gallery.note_results(entry, jobs, of_events)


class LiveStatus(Metrics):
    """It holds the latest images; without ``holds_pictures``, only while someone looks."""

    def __init__(self, vitals: Vitals, holds_pictures: bool = True) -> None:
        super().__init__(vitals)
        self.recent = RecentPictures(holds_pictures)

    def record(self, entry: Entry, jobs: Sequence[Job]) -> None:
        self.count(entry)
        self.recent.record(entry.results, jobs)

    def note_visitor(self) -> None:
        self.recent.note_visitor()

    def thumbnail(self, result_id: str) -> bytes | None:
        return self.recent.thumbnail(result_id)
