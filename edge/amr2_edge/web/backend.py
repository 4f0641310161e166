"""What the page's routes may use of the running daemon."""

import contextlib
from collections.abc import Callable
from datetime import tzinfo

from amr2_edge.pictures.gallery import Gallery
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.service.teaching.background import BackgroundTeaching
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.service.teaching.sorter import Sorter
from amr2_edge.setup.changes import RegionChanges, TaskChanges
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.store.by_taken import ByTaken
from amr2_edge.web.captures import Captures
from amr2_edge.worker import Worker


class PageBackend:
    def __init__(
        self,
        owner: SetupOwner,
        pipeline: Pipeline,
        gallery: Gallery,
        reviewer: Reviewer,
        teaching: BackgroundTeaching,
        models: Callable[[], list[str]],
        is_being_timed: Callable[[str], bool] = lambda _: False,
        worker: Worker | None = None,
    ) -> None:
        self.owner, self.pipeline, self.teaching, self.models = owner, pipeline, teaching, models
        self.examples, self.gallery, self.reviewer = owner.examples, gallery, reviewer
        self.region_changes, self.task_changes = RegionChanges(owner), TaskChanges(owner)
        self.captures = Captures(pipeline, gallery)
        self.sorter = Sorter(owner, gallery, is_being_timed, worker or Worker())

    @property
    def setup(self) -> Setup:
        """The newest, which the loop takes up before its next period."""
        return self.owner.current

    def history(self, zone: tzinfo | None = None) -> "contextlib.closing[ByTaken]":
        return contextlib.closing(ByTaken(self.setup.config.state_dir, zone))
