"""The daemon's visits: photos join them as they are labelled, and each answer makes one event.

Nothing tells that a photo is a visit's last. So a visit is over once its folder has no photo of it
left to label, and none has come for a while. A photo that comes later still joins it, and makes
another event only if it brings a new answer.

A visit is stored together with its photos' results and with its event, so a restart neither loses
nor repeats one. Only the open visits, and those that are not yet stored, are held in memory.
"""

import bisect
import contextlib
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from amr2_edge.clock import Clock
from amr2_edge.records.event import Event
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job, Result
from amr2_edge.records.visit import Camera, Shows, Tally, Update, Visit
from amr2_edge.sensors.states import picture_of
from amr2_edge.sensors.visits import Judge, camera_of, runs, visit_id
from amr2_edge.store.visits import StoredVisits
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError

_LEAST_QUIET_S, _LEAST_QUIET_PERIODS = 5.0, 2  # for the rest of a burst that is being copied
_LONGEST_OPEN_S = 600.0  # or a camera that never pauses would never make an event
_DAY_S = 86_400.0
Pair = tuple[Job, Result]
_Key = tuple[Camera, str]


class Ended(NamedTuple):
    """A visit's event, which does not yet say what the state was before."""

    view: ViewId
    event: Event
    picture: bytes


class _Wait(NamedTuple):
    """On the monotonic clock."""

    opened_at: float
    last_photo_at: float
    was_there: bool
    """Its photos were there when the daemon started or the card came, so none is on its way."""
    is_imported: bool
    """Nor has any of them come while a daemon watched, as those of a camera that uploads do."""


class Visits:
    def __init__(self, state_dir: Path, period_s: float, clock: Clock) -> None:
        self._stored, self._clock = StoredVisits(state_dir), clock
        self._quiet_s = max(_LEAST_QUIET_S, _LEAST_QUIET_PERIODS * period_s)
        self._held: dict[_Key, Visit | None] = {}  # None: it has become part of another
        self._waits: dict[_Key, _Wait] = {}
        self._updates: list[Update] = []
        self._has_recalled = False

    def close(self) -> None:
        self._stored.close()

    def add(self, pairs: Sequence[Pair], watching: Mapping[str, Watching]) -> list[Pair]:
        """The same pairs, each with its visit and that visit's answer so far."""
        self._recall(watching)
        cameras: dict[Camera, list[Pair]] = {}
        for job, result in pairs:
            own = watching.get(job.source_name)
            if own and own.visit_gap_s and result.label is not None:
                cameras.setdefault(Camera(job.view_id, _folder_of(job)), []).append((job, result))
        marked: dict[Job, Result] = {}
        for camera, photos in cameras.items():
            marked |= self._add_to(camera, photos, watching[photos[0][0].source_name])
        return [(job, marked.get(job, result)) for job, result in pairs]

    def end(
        self, watching: Mapping[str, Watching], unfinished: Iterable[Job], busy: Collection[str]
    ) -> list[Ended]:
        """Those that are over now, oldest first. ``busy`` sources have files yet to hand over."""
        by_view = {view: own for own in watching.values() for view in own.by_id}
        coming = _times_by_folder(unfinished) if self._waits else {}
        over = []
        for key, wait in self._waits.items():
            visit, own = self._held[key], by_view.get(key[0].view)
            if visit and own:
                times = coming.get((own.source_name, visit.camera.folder), [])
                if self._is_over(visit, wait, own.visit_gap_s or 0, times, own.source_name in busy):
                    over.append((visit, own))
        over.sort(key=lambda each: each[0].start)
        return [ended for each in over for ended in self._announce(*each)]

    def take_updates(self) -> list[Update]:
        """What must be stored with this period."""
        updates, self._updates = self._updates, []
        return updates

    def forget_the_stored(self) -> None:
        """Call it when the store has all the updates that were taken."""
        self._held = {key: visit for key, visit in self._held.items() if key in self._waits}

    def _recall(self, watching: Mapping[str, Watching]) -> None:
        if self._has_recalled or not any(own.visit_gap_s for own in watching.values()):
            return
        with contextlib.suppress(StoreError):  # the recorder reports it
            for visit in self._stored.still_open():
                if (key := (visit.camera, visit.id)) not in self._held:
                    now = self._clock.now()
                    self._held[key], self._waits[key] = visit, _Wait(now, now, True, False)
            self._has_recalled = True

    def _add_to(self, camera: Camera, photos: list[Pair], own: Watching) -> dict[Job, Result]:
        gap_s, marked = own.visit_gap_s or 0.0, {}
        known: dict[str, Visit] = {}
        for burst in runs(photos, _span, gap_s):
            start, end = _span(burst[0])[0] - gap_s, _span(burst[-1])[1] + gap_s
            with contextlib.suppress(StoreError):
                known |= {visit.id: visit for visit in self._stored.between(camera, start, end)}
        held = {name: visit for (its, name), visit in self._held.items() if its == camera}
        parts: list[Visit | Pair] = [*filter(None, (known | held).values()), *photos]
        for run in runs(parts, _span, gap_s):
            if new := [part for part in run if not isinstance(part, Visit)]:
                earlier = [part for part in run if isinstance(part, Visit)]
                visit = self._join(camera, earlier, new, own)
                for job, result in new:
                    answer = visit.tally.photo_for(str(result.label)).answer
                    marked[job] = replace(result, visit=visit.id, visit_label=answer)
        return marked

    def _join(self, camera: Camera, earlier: list[Visit], new: list[Pair], own: Watching) -> Visit:
        """New photos may bridge the gap between visits, which then go on as the first of them."""
        tally = Judge(own.nothing, own.min_confidence).tally(result for _, result in new)
        tally = sum((each.tally for each in earlier), tally)
        announced = frozenset(answer for each in earlier for answer in each.announced)
        starts, ends = zip(*map(_span, earlier), *map(_span, new), strict=True)
        name = earlier[0].id if earlier else visit_id(camera.folder, new[0][1])
        visit = Visit(name, camera, min(starts), max(ends), tally, announced)
        now, waits = self._clock.now(), []
        for each in earlier:
            self._held[camera, each.id] = None
            waits.append(self._waits.pop((camera, each.id), None))
        if visit.is_open:
            visit = replace(visit, pictures=_pictures(tally, earlier, new))
            opened_at = min((wait.opened_at for wait in waits if wait), default=now)
            was_there = all(job.is_backlog for job, _ in new)
            is_imported = was_there and all(wait.is_imported for wait in waits if wait)
            self._waits[camera, name] = _Wait(opened_at, now, was_there, is_imported)
        else:
            visit = replace(visit, announced=tally.answers)
        self._held[camera, name] = visit
        said = name, tally.answer, tally.answers
        outdated = (e.id for e in earlier if (e.id, e.tally.answer, e.tally.answers) != said)
        self._updates.append(Update(visit, new[0][1].region, tuple(outdated)))
        return visit

    def _is_over(
        self, visit: Visit, wait: _Wait, gap_s: float, coming: Sequence[float], is_busy: bool
    ) -> bool:
        """``coming`` are the times of its folder's photos that wait for a model."""
        if bisect.bisect_left(coming, visit.start - gap_s) < bisect.bisect(
            coming, visit.end + gap_s
        ):
            return False
        now = self._clock.now()
        quiet_s = now - wait.last_photo_at
        is_whole = quiet_s >= self._quiet_s or (wait.was_there and not is_busy)
        # A camera's clock may be set to another time zone.
        is_recent = -_DAY_S < self._clock.wall() - visit.end < gap_s + self._quiet_s
        may_go_on = is_recent and quiet_s < gap_s and not wait.is_imported
        is_endless = now - wait.opened_at >= max(_LONGEST_OPEN_S, 2 * gap_s)
        return is_endless or (is_whole and not may_go_on)

    def _announce(self, visit: Visit, own: Watching) -> list[Ended]:
        """The winning answer comes last, so that it is the one that stays as the state."""
        key, view, tally = (visit.camera, visit.id), visit.camera.view, visit.tally
        source_name, region = own.by_id[view].key
        self._held[key] = closed = replace(visit, announced=tally.answers, pictures={})
        del self._waits[key]
        self._updates.append(Update(closed, region))
        ended = []
        for answer in sorted(tally.answers - visit.announced, key=lambda a: (a == tally.answer, a)):
            photo = tally.best[answer]
            event = Event(
                *(source_name, region, None, answer, photo.source),
                *(photo.confidence, photo.taken, photo.result_id),
                cause=photo.cause,
                taken_at=photo.taken_at,
                visit=visit.id,
                findings=None if photo.shows == Shows.DOUBT else photo.findings,
            )
            ended.append(Ended(view, event, visit.pictures.get(answer, b"")))
        return ended


def _folder_of(job: Job) -> str:
    return camera_of(os.path.dirname(job.source))  # noqa: PTH120


def _span(part: Visit | Pair) -> tuple[float, float]:
    if isinstance(part, Visit):
        return part.start, part.end
    taken_at = part[1].taken_at or 0.0
    return taken_at, taken_at


def _times_by_folder(frames: Iterable[Job]) -> dict[tuple[str, str], list[float]]:
    times: dict[tuple[str, str], list[float]] = {}
    for frame in frames:
        times.setdefault((frame.source_name, _folder_of(frame)), []).append(frame.taken_at or 0.0)
    return {folder: sorted(own) for folder, own in times.items()}


def _pictures(tally: Tally, earlier: Sequence[Visit], new: Sequence[Pair]) -> dict[str, bytes]:
    """Of the best photo for each answer that may yet win, since its file may be gone by then."""
    jobs, pictures = {result.id: job for job, result in new}, {}
    for answer, photo in tally.best.items():
        if photo.shows == Shows.SOMETHING or answer == tally.answer:
            # An earlier visit that has made its event keeps none, and then a new photo must do.
            alike = (job for job, result in new if result.label == photo.label)
            kept = (
                each.pictures.get(answer)
                for each in earlier
                if each.tally.best.get(answer) == photo
            )
            if picture := next(filter(None, kept), None):
                pictures[answer] = picture
            elif job := jobs.get(photo.result_id) or next(alike, None):
                pictures[answer] = picture_of(job)
    return pictures
