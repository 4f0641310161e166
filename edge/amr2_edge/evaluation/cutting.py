"""Labelled pictures as the daemon would show them to the models."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from amr2_edge.config import EdgeConfig
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.findings import Box
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.setup.read_only import one_view, region_box
from amr2_edge.vision.frames import cut, misfits_in
from amr2_edge.vision.regions import Cutter, region_side
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import UsageError

log = logging.getLogger(__name__)


def task_and_box(
    config: EdgeConfig, source: str | None, region: str | None, is_task_given: bool
) -> tuple[Path | None, Box | None]:
    """The task to measure, and the region that the daemon shows it, if that is only one."""
    task = config.task or (config.tasks[0] if len(config.tasks) == 1 else None)
    view = one_view(config, source, region, task)
    if view is None or is_task_given or view.task is None:
        return task, region_box(view)
    if not isinstance(view.task, Path):
        raise UsageError("that task was taught on the page; download it, and name it with --task")
    return view.task, region_box(view)


class Cutting:
    """To a region's ``box``, or else to the task's own."""

    def __init__(self, lanes: Sequence[Lane], heads: Heads | None, box: Box | None) -> None:
        self._heads, self._cutter = heads, Cutter()
        self._watching = Watching("").cut_to(box or (heads.framing.box if heads else None))
        models = (model for lane in lanes for model in lane.models)
        self._side = region_side(models, [] if heads else [None])

    def part_of(self, frame: Job) -> Job:
        """A new job each time, so that no run finds the picture decoded by another."""
        parts, _ = cut(
            replace(frame), self._watching, {None: self._heads}, self._side, self._cutter
        )
        return parts[0]

    def warn_of_misfits(self, frames: Iterable[Job]) -> None:
        for line in misfits_in(list(map(self.part_of, frames))):
            log.warning("%s", line)
