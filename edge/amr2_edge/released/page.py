"""``Backend`` and ``LiveStatus``, which kept pictures before the gallery did."""

import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from amr2_edge.clock import Clock
from amr2_edge.config import EdgeConfig
from amr2_edge.pictures.chooser import Chooser
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.pictures.store import PictureStore
from amr2_edge.records.job import Job
from amr2_edge.released.pictures import PictureSaver
from amr2_edge.released.tasks import Tasks
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.service.teaching.background import BackgroundTeaching
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.store.writer import Entry
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.live import Metrics, Vitals
from amr2_edge.worker import Worker


class Backend(PageBackend):
    def __init__(
        self, config: EdgeConfig, pipeline: Pipeline, tasks: Tasks, models: Callable[[], list[str]]
    ) -> None:
        worker, teaching = Worker(), BackgroundTeaching(config, tasks.reload)
        gallery = Gallery(config, worker)
        reviewer = Reviewer(gallery, worker, Clock())
        super().__init__(tasks.owner, pipeline, gallery, reviewer, teaching, models)
        self.config, self.tasks, self.saver = config, tasks, PictureSaver(gallery.pictures)
        self.lock = threading.Lock()

    def start(self) -> None:
        self.saver.start()

    def stop(self) -> None:
        self.teaching.stop()
        self.saver.stop()

    def record(self, entry: Entry, jobs: Sequence[Job], of_events: set[str | None]) -> None:
        for source_id, frame in self.pipeline.newest.items():
            self.gallery.note_frame(source_id, frame)
        if self.gallery.pictures.has_budget:
            self.saver.offer(jobs, entry.results, of_events)
        self.gallery.chooser.offer_last(list(zip(jobs, entry.results, strict=True)))


class LiveStatus(Metrics):
    """It holds the latest images; without ``holds_pictures``, only while someone looks."""

    def __init__(self, vitals: Vitals, holds_pictures: bool = True) -> None:
        super().__init__(vitals)
        self.chooser = Chooser(PictureStore(Path(), 0), Worker())  # it never writes
        if holds_pictures:
            self.chooser.show_last(math.inf)

    def record(self, entry: Entry, jobs: Sequence[Job]) -> None:
        self.count(entry)
        self.chooser.offer_last(list(zip(jobs, entry.results, strict=True)))

    def note_visitor(self) -> None:
        self.chooser.show_last()

    def thumbnail(self, result_id: str) -> bytes | None:
        return self.chooser.pictures.read(result_id)
