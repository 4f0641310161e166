"""Each fixed camera's sight: it judges finished frames, and gives them with marked results."""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from amr2_edge.records.cause import ADVICE, Cause
from amr2_edge.records.job import Job, Result
from amr2_edge.records.view import Box
from amr2_edge.store import sights
from amr2_edge.store.sights import StoredOutline, StoredSight
from amr2_edge.vision.bump import Bump, described
from amr2_edge.vision.focus import SIZE, Focus
from amr2_edge.vision.fog import levels_taught, without_fog
from amr2_edge.vision.frames import OpenFrame
from amr2_edge.vision.outline import Outline, Shift
from amr2_edge.vision.sight import Remembered, Seen, Sight, Verdict
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import ImageError, StoreError
from amr2_shared.images import as_jpeg, decode
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)
_CHORES = "camera memory"
_NEWEST_JUDGED = 6  # of a source's frames in one period; earlier ones only if they look odd
_REST_S = 5.0  # between two looks at a scene in which no box changes
_SAVE_EVERY_S = 600.0
_SHADOW_BELOW = 40
_TAUGHT_WITHIN = 0.5  # a shadow that is this near an example has been taught
_KEPT_OF_CONFIDENCE = 0.6  # above chance, for a box that is hard to make out


@dataclass
class _Camera:
    sight: Sight
    trouble: LastingFault
    verdict: Verdict = field(default_factory=Verdict)
    """Of its newest frame."""
    run: int = 0
    """How many frames in a row have had that cause."""
    changes: int = 0
    """How often its sight has come or gone."""
    looked_at: float = -math.inf
    saved_at: float = -math.inf
    saved: tuple[object, ...] = field(default_factory=tuple)


class Judged(NamedTuple):
    frames: list[OpenFrame]
    """Where a frame tells nothing, its results have the cause."""
    sight: Mapping[str, Hashable]
    """By the source's id. It changes whenever that camera's sight comes or goes."""


class CameraHealth:
    def __init__(self, state_dir: Path, worker: Worker) -> None:
        self._state_dir, self._worker = state_dir, worker
        self._cameras: dict[str, _Camera] = {}  # by the source's id
        self._accepted: set[str] = set()

    # On any thread

    def cause_of(self, watching: Watching) -> Cause | None:
        """Why a source cannot see, once a few frames in a row have shown it."""
        camera = self._cameras.get(watching.source_id)
        is_sure = camera and camera.run >= watching.confirm
        return (
            camera.verdict.cause
            if camera and is_sure and watching.source_id not in self._accepted
            else None
        )

    def shifts_of(self, watching: Watching) -> dict[str, Shift]:
        """How far each box of this set-up should move, by the ids of those that should."""
        camera = self._cameras.get(watching.source_id)
        if camera is None or watching.source_id in self._accepted:
            return {}
        bump = camera.sight.bump
        return bump.left_behind(_boxes_of(watching), bump.shift)

    def shift_of(self, watching: Watching) -> Shift | None:
        """The largest of those."""
        return max(self.shifts_of(watching).values(), key=lambda each: each.length, default=None)

    def problem_of(self, watching: Watching) -> str | None:
        if shift := self.shift_of(watching):
            return (
                f"its picture has moved {described(shift)}; turn the camera back, move the boxes "
                "with it on the page, or set follow_camera"
            )
        cause = self.cause_of(watching)
        return ADVICE.get(cause) if cause else None

    def accept(self, source_id: str) -> None:
        """The user says that the view is right as it is, so the scene is learnt anew."""
        self._accepted.add(source_id)

    # On the loop's thread

    def watch(self, watching: Mapping[str, Watching]) -> None:
        before, cameras = self._cameras, {}
        for each in (each for each in watching.values() if each.is_fixed):
            camera = cameras[each.source_id] = before.get(each.source_id) or self._recall(each)
            boxes = _boxes_of(each)
            if boxes != camera.sight.bump.boxes and not each.waits_because:
                _note_boxes(camera, boxes)
        for source_id in before.keys() - cameras.keys():
            self._worker.forget(_CHORES, source_id)
        self._cameras = cameras

    def judge(
        self,
        frames: Sequence[OpenFrame],
        watching: Mapping[str, Watching],
        lost: Mapping[str, Cause],
        now: float,
    ) -> Judged:
        """``lost`` has the cameras that are dead or frozen, by their names."""
        self._take_accepted()
        left = Counter(frame.job.source_name for frame in frames)
        judged = dict(zip(frames, frames, strict=True))
        for frame in sorted(frames, key=lambda frame: frame.job.order):
            left[name := frame.job.source_name] -= 1
            own, results = watching.get(name), frame.results
            camera = self._cameras.get(own.source_id) if own else None
            if own and camera and not frame.verdict.error:
                results = self._judge(frame, own, camera, left[name] < _NEWEST_JUDGED, now)
            if name in lost:
                results = {job: replace(each, cause=lost[name]) for job, each in results.items()}
            judged[frame] = replace(frame, results=results)
        for own in (watching[name] for name in left if name in watching):
            self._report(own, now)
        changes = {source_id: camera.changes for source_id, camera in self._cameras.items()}
        sight = {w.source_id: (changes.get(w.source_id), n in lost) for n, w in watching.items()}
        return Judged(list(judged.values()), {key: own for key, own in sight.items() if any(own)})

    def close(self) -> None:
        for source_id, camera in self._cameras.items():
            self._save(source_id, camera, math.inf)

    def _judge(
        self, frame: OpenFrame, watching: Watching, camera: _Camera, is_new: bool, now: float
    ) -> dict[Job, Result]:
        results = frame.results.values()
        is_odd = any(result.unfamiliar and not result.reused for result in results)
        has_news = not all(result.reused for result in results)
        is_due = has_news or camera.sight.bump.is_pending or now - camera.looked_at >= _REST_S
        verdict, outline = camera.verdict, None
        # Its boxes may have been moved since it was cut, and then they say nothing.
        is_current = all(watching.by_id.get(job.view_id) == job.view for job in frame.parts)
        if is_current and (is_odd or (verdict.cause and has_news) or (is_new and is_due)):
            views = [
                Seen(j.view_id.region, j.view.box, r.likeness) for j, r in frame.pairs if j.view
            ]
            with contextlib.suppress(ImageError):
                taught = levels_taught(job.heads for job in frame.parts)
                boxes = [view.box for view in views]
                picture = without_fog(frame.job.frame.picture(SIZE[1]), taught, boxes)
                outline, camera.looked_at = Outline(picture), now
                verdict = camera.sight.see(outline, Focus.of(picture), views, watching.confirm)
        before, camera.verdict = camera.verdict, verdict
        camera.run = camera.run + 1 if verdict.cause == before.cause else 1
        camera.changes += (verdict.cause, verdict.only) != (before.cause, before.only)
        return {job: _marked(job, result, verdict, outline) for job, result in frame.pairs}

    def _take_accepted(self) -> None:
        accepted = set(self._accepted)
        for source_id in accepted & self._cameras.keys():
            camera = self._cameras[source_id]
            camera.sight = Sight(bump=Bump(boxes=camera.sight.bump.boxes), is_trusted=True)
            camera.verdict, camera.run, camera.changes = Verdict(), 0, camera.changes + 1
        self._accepted -= accepted

    def _report(self, watching: Watching, now: float) -> None:
        if camera := self._cameras.get(watching.source_id):
            if problem := self.problem_of(watching):
                camera.trouble.report(problem)
            else:
                camera.trouble.clear("it sees its scene again")
            self._save(watching.source_id, camera, now)

    def _recall(self, watching: Watching) -> _Camera:
        camera = _Camera(Sight(), LastingFault(log, f"source {watching.source_name}"))
        try:
            if stored := sights.load(self._state_dir, watching.source_id):
                remembered = list(map(_remembered, stored.outlines))
                camera.sight = Sight(remembered, Bump.model_validate(stored.bump))
                camera.verdict = Verdict(Cause(stored.cause) if stored.cause else None)
                camera.run = watching.confirm
                camera.saved = _worth_saving(camera)
        except (StoreError, ImageError, ValueError) as error:
            log.warning("source %s learns its scene anew: %s", watching.source_name, error)
        return camera

    def _save(self, source_id: str, camera: _Camera, now: float) -> None:
        """Outlines may wait, to spare the SD card. A bump is saved at once."""
        news, sight = _worth_saving(camera), camera.sight
        is_urgent = news[:2] != camera.saved[:2]
        if news == camera.saved or not (is_urgent or now - camera.saved_at >= _SAVE_EVERY_S):
            return
        camera.saved, camera.saved_at = news, now
        outlines, cause = list(map(_stored, sight.remembered)), camera.verdict.cause
        stored = StoredSight(outlines=outlines, bump=sight.bump.model_dump(), cause=cause)
        save = partial(sights.save, self._state_dir, source_id, stored)
        self._worker.submit(_CHORES, save, source_id, retries=True)


def _stored(known: Remembered) -> StoredOutline:
    picture, focus = as_jpeg(known.outline.picture), known.focus.packed() if known.focus else None
    return StoredOutline(picture=picture, position=known.position, focus=focus)


def _remembered(stored: StoredOutline) -> Remembered:
    focus = Focus.unpack(stored.focus) if stored.focus else None
    return Remembered(Outline(decode(stored.picture)), Shift(*stored.position), focus)


def _boxes_of(watching: Watching) -> dict[str, Box]:
    return {view.id.region: view.box for view in watching.views if view.id.region is not None}


def _note_boxes(camera: _Camera, boxes: dict[str, Box]) -> None:
    """Boxes that were all drawn anew are right for the camera as it stands now."""
    sight = camera.sight
    if camera.verdict.cause is Cause.TURNED_AWAY and not sight.bump.fits(boxes):
        camera.sight = Sight(bump=Bump(boxes=boxes), is_trusted=True)
    else:
        sight.bump = sight.bump.with_boxes(boxes)


def _worth_saving(camera: _Camera) -> tuple[object, ...]:
    bump = camera.sight.bump
    return (
        bump.shift,
        (bump.anchor, bump.boxes),
        camera.verdict.cause,
        list(camera.sight.remembered),
    )


def _marked(job: Job, result: Result, verdict: Verdict, outline: Outline | None) -> Result:
    """A box in deep shadow, or as odd as all its peers, keeps its answer but is less sure of it."""
    if result.likeness is None or job.heads is None or job.view is None:
        return result
    if cause := verdict.cause_for(job.view.id.region):
        return replace(result, unfamiliar=True, cause=cause)
    if not job.heads.classes:  # a number that cannot be read has no best guess to keep
        return result
    likeness = result.likeness
    is_in_shadow = outline is not None and outline.brightest_in(job.view.box) < _SHADOW_BELOW
    is_excused = result.unfamiliar and (is_in_shadow or likeness.strangeness <= verdict.leeway)
    if not (is_excused or (is_in_shadow and likeness.novelty > _TAUGHT_WITHIN)):
        return result
    chance = 1 / len(job.heads.classes)
    confidence = chance + _KEPT_OF_CONFIDENCE * ((result.confidence or 0) - chance)
    likeness = likeness._replace(is_in_shadow=is_in_shadow)
    return replace(result, unfamiliar=False, confidence=round(confidence, 4), likeness=likeness)
