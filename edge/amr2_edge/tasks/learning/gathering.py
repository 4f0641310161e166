"""From a period's results to the pictures that are worth asking the server about.

Straight after a batch, before any file is removed, there is only time to take hold of the pictures.
They are decoded, and compared with those that are known, in the time that the period leaves.
"""

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from PIL import Image

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.examples import small_copy
from amr2_edge.tasks.in_use import best_guess
from amr2_edge.tasks.learning.pool import Picture, Seen, is_lookalike
from amr2_edge.vision.variety import sketch_of
from amr2_shared.errors import ImageError
from amr2_shared.features import Floats32
from amr2_shared.images import small_jpeg

_SIDE, _QUALITY = 224, 90
_MOST_WAITING = 300
_MOST_HELD_BYTES = 8 * 2**20
_REST_OF_A_STILL_VIEW_S = 5.0


class Candidate(NamedTuple):
    picture: Picture
    confidence: float
    """The edge's."""
    seen: Seen | None
    """If the schedule has had a server look at it anyway."""


class _Glimpse(NamedTuple):
    view: ViewId
    time: float
    image: Image.Image | bytes | Callable[[], bytes]
    """A file that there was no time or room for is read later, if it is still there."""
    guess: str
    confidence: float | None
    """None if it was not the edge that answered."""
    seen: Seen | None
    is_live: bool

    @property
    def size_bytes(self) -> int:
        image, features = self.image, len(self.seen.packed.data) if self.seen else 0
        if isinstance(image, Image.Image):
            return features + 4 * image.width * image.height
        return features + (len(image) if isinstance(image, bytes) else 0)


def as_a_file(picture: Image.Image) -> bytes:
    return small_jpeg(picture, _SIDE, _QUALITY)


class Gathering:
    """One task's. They wait in memory, and the surest make room for others."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._glimpses: list[_Glimpse] = []
        self._candidates: list[Candidate] = []
        self._still: dict[ViewId, tuple[str, float]] = {}  # its guess, and when it was compared

    def __len__(self) -> int:
        return len(self._glimpses) + len(self._candidates)

    # On the loop's thread

    def take_hold(
        self, pairs: Iterable[tuple[Job, Result]], wall: float, has_time: Callable[[], bool]
    ) -> None:
        held, bar = sum(each.size_bytes for each in self._glimpses), self._surest
        for job, result in sorted(pairs, key=lambda pair: _on_the_edge(pair[1]) or 0.0):
            if job.heads is None or result.class_id is None:
                continue
            guess, confidence = job.heads.class_ids[result.class_id], _on_the_edge(result)
            before, compared_at = self._still.get(job.view_id, (None, 0.0))
            is_still = before == guess and abs(wall - compared_at) < _REST_OF_A_STILL_VIEW_S
            if is_still or (confidence or 0.0) >= bar:
                continue
            image: Image.Image | bytes | Callable[[], bytes] = job.read
            is_live = not job.made_at
            if held < _MOST_HELD_BYTES and (has_time() or not held):
                try:
                    image = job.picture(_SIDE) if job.pixels else job.read()
                except ImageError:
                    continue
            elif job.pixels or is_live:
                continue
            seen = job.features and Seen(str(job.features[0].features_id), job.features[1])
            glimpse = _Glimpse(job.view_id, wall, image, guess, confidence, seen, is_live)
            self._glimpses.append(glimpse)
            held += glimpse.size_bytes
        self._glimpses.sort(key=lambda each: each.confidence or 0.0)
        del self._glimpses[_MOST_WAITING:]

    def look(
        self,
        heads: Heads,
        interpreters: Interpreters,
        is_known: Callable[[Floats32, str], bool],
        has_time: Callable[[], bool],
    ) -> None:
        """At one at least, since a schedule that waits for a slow server leaves little time."""
        while self._glimpses:
            with contextlib.suppress(ImageError):
                self._look_at(self._glimpses[0], heads, interpreters, is_known)
            del self._glimpses[0]
            if not has_time():
                return

    def _look_at(
        self,
        glimpse: _Glimpse,
        heads: Heads,
        interpreters: Interpreters,
        is_known: Callable[[Floats32, str], bool],
    ) -> None:
        view, time, image, guess, confidence, seen, is_live = glimpse
        file = None
        if not isinstance(image, Image.Image):
            image, file = small_copy(image if isinstance(image, bytes) else image())
        sketch = sketch_of(image)
        waiting = [(each.picture.sketch, each.picture.guess) for each in self._candidates]
        if is_known(sketch, guess) or is_lookalike(waiting, sketch, guess):
            if is_live:
                self._still[view] = guess, time
            return
        if confidence is None:
            confidence = best_guess(heads, interpreters, image).confidence
        picture = Picture(view, time, file or as_a_file(image), sketch, guess)
        with self._lock:
            found = [*self._candidates, Candidate(picture, confidence, seen)]
            self._candidates = sorted(found, key=lambda each: each.confidence)[:_MOST_WAITING]

    @property
    def _surest(self) -> float:
        """Once there is no room, only a picture with less confidence than this is of interest."""
        candidates = self._candidates
        return candidates[-1].confidence if len(candidates) >= _MOST_WAITING else math.inf

    # On the learner's thread

    def best(self, features_id: str, kept: Counter[str]) -> Candidate | None:
        """An answer that costs nothing, or else the least sure. ``kept`` counts each class's.

        A class that the pool has few of goes first, or the hardest class would take over.
        """
        usual = 1 + kept.total() / max(1, len(kept))

        def worth(each: Candidate) -> tuple[bool, float]:
            is_free = each.seen is not None and each.seen.features_id == features_id
            return is_free, (1.05 - each.confidence) / (usual + kept[each.picture.guess])

        return max(self._candidates, key=worth, default=None)

    def remove(self, candidate: Candidate) -> None:
        with self._lock:
            self._candidates = [each for each in self._candidates if each is not candidate]


def _on_the_edge(result: Result) -> float | None:
    return result.confidence if result.device == EDGE else None
