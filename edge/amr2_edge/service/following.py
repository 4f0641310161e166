"""``follow_camera``: the boxes move with the picture, unasked."""

import logging
import threading

from amr2_edge.setup.changes import RegionChanges, revision_of_boxes
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.vision.bump import described
from amr2_edge.vision.camera_health import CameraHealth
from amr2_edge.vision.outline import Shift
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import Amr2Error, OutdatedError
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)


class Following:
    def __init__(self, owner: SetupOwner, camera_health: CameraHealth) -> None:
        self._changes, self._lookout = RegionChanges(owner), camera_health
        self._moving: threading.Thread | None = None
        self._trouble = LastingFault(log, "follow_camera")

    def tend(self, setup: Setup) -> None:
        """The change is made on another thread, since the owner may be busy loading a task."""
        for watching in setup.watching.values():
            shift = self._lookout.shift_of(watching) if watching.follows_camera else None
            if shift and not (self._moving and self._moving.is_alive()):
                self._moving = threading.Thread(
                    target=self._move, args=(watching, shift), name="follow", daemon=True
                )
                self._moving.start()

    def _move(self, watching: Watching, shift: Shift) -> None:
        try:
            self._changes.shift(watching.source_id, revision_of_boxes(watching), *shift)
        except OutdatedError:  # they have been moved since this period began
            return
        except Amr2Error as error:
            self._trouble.report(str(error))
            return
        self._trouble.clear()
        log.info(
            "source %s: its boxes follow the picture %s", watching.source_name, described(shift)
        )
