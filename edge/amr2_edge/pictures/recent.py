"""The images of the last few results, in memory."""

import contextlib
import math
import time
from collections.abc import Sequence

from PIL import ImageOps

from amr2_edge.records.job import Job, Result
from amr2_edge.records.report import RESULTS_SHOWN
from amr2_shared.errors import ImageError
from amr2_shared.images import as_jpeg, decode

_VISIT_S = 60.0
_THUMBNAIL = (240, 180)
_MOST_HELD_BYTES = 5 * 2**20


class RecentPictures:
    """Unless ``always``, they are held only while someone looks at the page."""

    def __init__(self, always: bool) -> None:
        self._holds_until = math.inf if always else 0.0
        self._pictures: dict[str, bytes] = {}  # newest first

    def record(self, results: Sequence[Result], jobs: Sequence[Job]) -> None:
        if time.monotonic() > self._holds_until:
            self._pictures = {}
            return
        # Read now, for a source may be about to delete the files.
        latest, room = {}, _MOST_HELD_BYTES
        for job, result in list(zip(jobs, results, strict=True))[: -RESULTS_SHOWN - 1 : -1]:
            with contextlib.suppress(ImageError):
                if room > 0 and not result.error:
                    latest[str(result.id)] = data = job.read()
                    room -= len(data)
        for result_id, data in list(self._pictures.items())[: RESULTS_SHOWN - len(latest)]:
            if (room := room - len(data)) > 0:
                latest[result_id] = data
        self._pictures = latest

    def note_visitor(self) -> None:
        self._holds_until = max(self._holds_until, time.monotonic() + _VISIT_S)

    def thumbnail(self, result_id: str) -> bytes | None:
        data = self._pictures.get(result_id)
        return data and as_jpeg(ImageOps.fit(decode(data, _THUMBNAIL[1]), _THUMBNAIL))
