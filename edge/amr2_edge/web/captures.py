"""Pictures of what the boxes show now, cut on request to be labelled."""

import hashlib
import threading
import time
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from amr2_edge.pictures.gallery import Gallery, time_of
from amr2_edge.pictures.unconfirmed import in_turn
from amr2_edge.records.cause import Cause
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame
from amr2_edge.records.view import View
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.setup.setup import Setup
from amr2_edge.vision.kept import KEPT_SIDE, as_kept
from amr2_edge.vision.regions import crops_of, frame_side
from amr2_edge.vision.variety import most_varied, sketch
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import BusyError, ImageError, NotFoundError, UsageError
from amr2_shared.images import reduced

_MOST_AT_ONCE, _MOST_HELD, _MOST_HELD_BYTES = 200, 1000, 12 * 2**20
_GRACE_S = 60.0
_HOLDER = "captures"


class Captured(NamedTuple):
    id: str
    view: View
    time: float
    """When its frame was taken."""
    is_clear: bool
    """Its camera could see."""
    file: bytes


class Captures:
    """Any thread may call it."""

    def __init__(self, pipeline: Pipeline, gallery: Gallery) -> None:
        self._pipeline, self._gallery = pipeline, gallery
        self.fresh_frame: Callable[[Watching], Frame] | None = None
        """It asks a live camera for a picture of this moment."""
        self._one_at_a_time = threading.Lock()  # since a whole frame is decoded

    def take(self, setup: Setup, views: Collection[ViewId]) -> tuple[list[Captured], list[str]]:
        """As :meth:`cut` of this moment, and the store holds them. Alike ones stand together."""
        found, problems = self.cut(setup, views, is_fresh=True)
        pictures = self._gallery.pictures
        for each in found:
            pictures.keep(
                each.id,
                each.view.id,
                each.file,
                holder=_HOLDER,
                is_blind=not each.is_clear,
                taken_at=each.time,
            )
        pictures.hold_newest(_HOLDER, _MOST_HELD, _MOST_HELD_BYTES)
        order = most_varied([sketch(each.file) for each in found], (), len(found))
        return [found[place] for place in order], problems

    def cut(
        self, setup: Setup, views: Collection[ViewId], is_fresh: bool = False
    ) -> tuple[list[Captured], list[str]]:
        """With them comes what kept others from being cut. Raises UsageError if there is none."""
        sources = setup.watching.values()
        wanted = in_turn([view for view in each.views if view.id in views] for each in sources)
        found, problems = list[Captured](), list[str]()
        with self._one_at_a_time:
            for source in sources:
                own = [v for v in wanted[:_MOST_AT_ONCE] if v.id.source == source.source_id]
                try:
                    found += self._of_source(setup, source, own, is_fresh) if own else ()
                except (NotFoundError, ImageError, BusyError) as error:
                    problems.append(f"{source.source_name}: {error}")
        if not found:
            raise UsageError(
                ". ".join(problems) or "this task watches nothing; choose a camera or a region"
            )
        if len(wanted) > _MOST_AT_ONCE:
            problems.append(f"only {_MOST_AT_ONCE} of the {len(wanted)} boxes are shown")
        return found, problems

    def _of_source(
        self, setup: Setup, source: Watching, views: list[View], is_fresh: bool
    ) -> Iterator[Captured]:
        cause = self._pipeline.snapshot.camera(source.source_id).cause
        frame = self._present_frame(setup, source, cause, is_fresh)
        taken_at = time_of(frame)
        boxes = [view.box for view in views]
        parts = crops_of(frame, frame_side(boxes, KEPT_SIDE, frame.header.upright_size), boxes)
        for view, part in zip(views, parts, strict=True):
            file = as_kept(reduced(part, KEPT_SIDE))
            capture_id = hashlib.sha256(repr(view.id).encode() + file).hexdigest()[:32]
            is_clear = cause in (None, Cause.MOVED, Cause.HIDDEN)
            yield Captured(capture_id, view, taken_at, is_clear, file)

    def _present_frame(
        self, setup: Setup, source: Watching, cause: Cause | None, is_fresh: bool
    ) -> Frame:
        """A folder's newest picture stands until the next one comes, as its state does."""
        if source.is_paused:
            raise NotFoundError("it is paused; resume it, and try again")
        if cause is Cause.FROZEN:
            raise NotFoundError("its picture is frozen; restart the camera, and try again")
        if cause is Cause.OFFLINE and not (is_fresh and source.only_when_asked):
            raise NotFoundError("it sends no pictures now; check the camera, and try again")
        if is_fresh and source.is_live and self.fresh_frame:
            return self.fresh_frame(source)
        if (frame := self._gallery.latest.get(source.source_id)) is None:
            raise NotFoundError("it has sent no picture since amr2 started; wait for one")
        tables = (each for each in setup.config.sources if each.title == source.source_name)
        usual_s = getattr(next(tables, None), "interval", 0.0) + setup.config.period
        if source.is_live and time.monotonic() - frame.seen_at > 2 * usual_s + _GRACE_S:
            raise NotFoundError("its newest picture is too old; wait for the next, and try again")
        return frame
