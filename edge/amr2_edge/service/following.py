"""``follow_camera``: the boxes move with the picture, unasked."""

import logging
from functools import partial

from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.setup.changes import RegionChanges, revision_of_boxes
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.vision.bump import described
from amr2_edge.vision.camera_health import CameraHealth
from amr2_edge.vision.outline import Shift
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import OutdatedError

log = logging.getLogger(__name__)
_NAME = "follow_camera"


class Following:
    def __init__(self, owner: SetupOwner, camera_health: CameraHealth, worker: Worker) -> None:
        self._changes, self._camera_health = RegionChanges(owner), camera_health
        self._worker, self._followers = worker, list[Watching]()

    def take_up(self, setup: Setup) -> None:
        before = {each.source_id for each in self._followers}
        self._followers = [each for each in setup.watching.values() if each.follows_camera]
        for source_id in before - {each.source_id for each in self._followers}:
            self._worker.forget(_NAME, source_id)

    def observe(self, period: FinishedPeriod) -> None:
        for watching in self._followers:
            if shifts := self._camera_health.shifts_of(watching):
                self._worker.submit(
                    _NAME, partial(self._move, watching, shifts), watching.source_id
                )
            else:
                self._worker.forget(_NAME, watching.source_id)

    def close(self) -> None:
        """A move that is not made by now is found again after the next start."""

    def _move(self, watching: Watching, shifts: dict[str, Shift]) -> None:
        try:
            self._changes.shift(watching.source_id, revision_of_boxes(watching), shifts)
        except OutdatedError:  # they have been moved since this period began
            return
        shift = next(iter(shifts.values()))
        log.info(
            "source %s: its boxes follow the picture %s", watching.source_name, described(shift)
        )
