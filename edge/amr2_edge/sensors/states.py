"""A label becomes a state once it has held for a few frames, and a change of state is an event."""

import bisect
import contextlib
import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, replace
from functools import cache, partial

from pydantic import TypeAdapter

from amr2_edge.records.cause import Cause
from amr2_edge.records.event import UNKNOWN, Change, Event, State
from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame, Job, Order, Result
from amr2_edge.records.steadying import BY_LABEL, Steadied, Steadying, answers_needed
from amr2_edge.records.steadying import step as step
from amr2_edge.sensors.bursts import Burst, beside_a_pause, contradicted
from amr2_edge.sensors.carry_over import Translation
from amr2_edge.sensors.sighting import Sighting
from amr2_edge.vision.kept import KEPT_SIDE, as_kept
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import ImageError

_MOST_STORED, _MOST_HELD_PICTURES = 500, 100
_HELD = TypeAdapter(dict[str, list[Sighting]])


class States:
    """Results count in the order of their frames, so some must wait for earlier ones."""

    def __init__(
        self,
        stored: Mapping[ViewId, State],
        pictures: Mapping[ViewId, bytes],
        held: str = "{}",
    ) -> None:
        """``held`` is what :meth:`held` gave before a restart."""
        self.current = dict(stored)
        self.pictures = dict(pictures)
        """The picture that confirmed each view's last change."""
        self._waiting = _HELD.validate_python(json.loads(held))  # by the source's id
        self.causes: dict[ViewId, str] = {}
        """Why each state that is unknown is so."""
        self.steadying: Mapping[ViewId, Steadying] = {}
        """For each view that has a task."""
        self.steadied: dict[ViewId, Steadied] = {}
        """For the views whose states have findings. ``current`` has the states of all."""
        self._ahead: dict[ViewId, Steadied] = {}  # as they would be, if none had to wait
        self._held_pictures: dict[Sighting, tuple[ViewId, bytes]] = {}
        self.foreseen: list[Change] = []
        """The events that the results of the last :meth:`observe` may make once they count."""
        self._latest: dict[ViewId, Sighting] = {}
        self.bursts: dict[ViewId, Burst] = {}
        self._pending_pictures: dict[ViewId, Callable[[], bytes]] = {}  # of bursts' last photos

    def held(self, watching: Mapping[str, Watching]) -> str:
        """The newest that wait, to be stored. A live camera's order ends with the process."""
        of_files = [each.source_id for each in watching.values() if not each.is_live]
        newest = {
            source: [each for each in own if not each.is_repeat][-_MOST_STORED:]
            for source, own in self._waiting.items()
            if source in of_files
        }
        return json.dumps(newest, default=asdict)

    def take_over(self, other: "States", views: Iterable[ViewId]) -> None:
        """These views get the states that they have there."""
        for view in views:
            self._set(view, other._now(view))
            self.pictures[view] = other.pictures.get(view, b"")
            self.causes.pop(view, None)
            if view in other.causes:
                self.causes[view] = other.causes[view]

    def is_pending(self, key: ViewId) -> bool:
        return self._ahead.get(key, self._now(key)).state.candidate is not None

    def at(self, frames: Mapping[str, Frame], sources: Iterable[Watching]) -> dict[ViewId, str]:
        """The states at these frames, which go by their sources' ids and have just been observed.

        There is none where results still wait, a later frame has counted, or visits set the state.
        """
        found = {}
        for own in sources:
            frame = frames.get(own.source_id)
            if frame is None or own.source_id in self._waiting or own.visit_gap_s:
                continue
            for view in own.by_id:
                label, latest = self.current.get(view, State()).label, self._latest.get(view)
                if label and (latest is None or latest.order <= frame.order):
                    found[view] = label
        return found

    def findings_of(self, view: ViewId) -> Findings | None:
        return self._now(view).findings

    def translate(self, translation: Callable[[ViewId], Translation]) -> bool:
        """Carry the states over to another set-up. Returns whether any is renamed or has ended."""
        before, after = self.current, {}
        for view, (label, candidate, run) in before.items():
            label, candidate = map(translation(view), (label, candidate))
            if label or candidate:
                after[view] = State(label, candidate, run if candidate else 0)
            if not label:
                self.pictures.pop(view, None)
                self._latest.pop(view, None)
                self.causes.pop(view, None)
        for source, sightings in self._waiting.items():
            labels = (translation(ViewId(source, each.region))(each.label) for each in sightings)
            pairs = zip(sightings, labels, strict=True)
            self._waiting[source] = [each._replace(label=label) for each, label in pairs if label]
        waiting = {each for sightings in self._waiting.values() for each in sightings}
        self._held_pictures = {s: p for s, p in self._held_pictures.items() if s in waiting}
        self.steadied = {
            view: own.renamed(after[view], translation(view))
            for view, own in self.steadied.items()
            if view in after
        }
        self.bursts = {
            view: own.renamed(translation(view))
            for view, own in self.bursts.items()
            if view in after
        }
        self.current, self._ahead = after, {}
        return after != before

    def observe(
        self,
        results: Iterable[tuple[Job, Result]],
        watching: Mapping[str, Watching],
        unfinished: Iterable[Job] = (),
        holding_back: Collection[str] = (),
        quiet: Collection[str] = (),
    ) -> list[Change]:
        """``unfinished`` frames have no result yet, and sources ``holding_back`` have more.

        The ``quiet`` sources have had no photo for so long that their burst is over.
        """
        by_id = {each.source_id: each for each in watching.values()}
        jobs: dict[Sighting, Job] = {}
        self.foreseen = []
        for job, result in results:
            view = job.view.id if job.view else ViewId(job.source_name, result.region)
            own = by_id.get(view.source)
            is_wanted = own and result.label is not None and (own.has_bursts or not result.reused)
            if own and is_wanted and _still_asked(job, own):
                each = Sighting.of(job, result, own.min_confidence)
                jobs[each] = job
                self._waiting.setdefault(view.source, []).append(each)
        missing: dict[str, list[Order]] = {}
        for frame in unfinished if self._waiting else ():
            missing.setdefault(frame.source_name, []).append(frame.order)
        changes, waiting, self._waiting, self._ahead = [], self._waiting, {}, {}
        for own in filter(None, map(by_id.get, waiting)):
            gaps, since_gap = sorted(missing.get(own.source_name, ())), Counter[object]()
            until = gaps[0] if gaps else Order(math.inf, 0, "")
            is_behind = own.source_name in holding_back
            in_order = sorted(waiting[own.source_id], key=lambda each: each.order)
            doubted = contradicted(in_order) if own.has_bursts else ()
            ends = beside_a_pause(in_order) if own.has_bursts else ()
            for each in in_order:
                if each.is_repeat and not own.has_bursts:
                    continue
                if each.order > until or (is_behind and not each.is_backlog) or own.waits_because:
                    stretch = each.region, bisect.bisect(gaps, each.order)
                    since_gap[stretch] += not each.is_repeat
                    self._hold(each, own, jobs.get(each), since_gap[stretch], each in ends)
                else:
                    changes += self._count(each, own, jobs.get(each), each in doubted)
        for own in (watching[name] for name in quiet):
            if own.has_bursts and not own.waits_because and own.source_id not in self._waiting:
                changes += [change for view in own.by_id for change in self._end_burst(view, own)]
        self._picture_pending(jobs, by_id)
        self._held_pictures = {
            each: held
            for each, held in self._held_pictures.items()
            if held[0].source in self._waiting
        }
        return changes

    def lose(self, watching: Watching, cause: Cause) -> list[Change]:
        """No frame can tell a source's states, so they become unknown. The pictures stay."""
        changes = []
        for view in watching.views:
            before = self.current.get(view.id, State()).label
            if before is not None:
                self.causes[view.id] = cause
            if before not in (None, UNKNOWN):
                self._set(view.id, Steadied(after := State(UNKNOWN)))
                name, region = view.key
                event = Event(name, region, before, UNKNOWN, name, cause=cause)
                changes.append(Change(view.id, after, event, self.pictures.get(view.id, b"")))
        return changes

    def conclude(self, view: ViewId, event: Event, picture: bytes) -> Change:
        """A visit's answer becomes the state. It makes its event even if the state stays."""
        before = self.current.get(view, State()).label
        self._set(view, Steadied(State(event.label), event.findings))
        self.pictures[view] = picture
        self.causes.pop(view, None)
        if event.cause:
            self.causes[view] = event.cause
        return Change(view, self.current[view], replace(event, before=before), picture)

    def _now(self, view: ViewId) -> Steadied:
        return self.steadied.get(view) or Steadied(self.current.get(view, State()))

    def _set(self, view: ViewId, steadied: Steadied) -> None:
        self.current[view] = steadied.state
        self.steadied.pop(view, None)
        if steadied.findings or steadied.recent:
            self.steadied[view] = steadied

    def _step(self, view: ViewId, before: Steadied, sighting: Sighting, confirm: int) -> Steadied:
        steadying = self.steadying.get(view, BY_LABEL)
        return steadying.step(before, sighting.label, sighting.findings, confirm)

    def _hold(
        self, sighting: Sighting, watching: Watching, job: Job | None, place: int, is_an_end: bool
    ) -> None:
        """Its image will be gone, so one that may make an event leaves a picture.

        ``place`` counts from the last frame that has no result yet. What that one shows decides
        whether the first few after it confirm a change. A live camera misses only a frame or two.
        """
        key = ViewId(watching.source_id, sighting.region)
        self._waiting.setdefault(key.source, []).append(sighting)
        if sighting.is_repeat:
            return
        before = self._ahead.get(key, self._now(key))
        self._ahead[key] = after = self._step(key, before, sighting, watching.confirm)
        label = before.state.label
        is_open = place <= answers_needed(sighting.label, watching.confirm)
        is_open &= not watching.is_live or sighting.label != label
        if is_an_end:  # of a burst, where one photo may change the state by itself
            is_open |= bool(before.state.candidate or after.state.candidate)
        if job and (is_open or after.differs_from(before)):
            self._foresee(sighting, watching, job, label, picture := picture_of(job))
            if len(self._held_pictures) < _MOST_HELD_PICTURES:
                self._held_pictures[sighting] = key, picture

    def _count(
        self, sighting: Sighting, watching: Watching, job: Job | None, is_contradicted: bool
    ) -> list[Change]:
        key = ViewId(watching.source_id, sighting.region)
        latest = self._latest.get(key, sighting)
        if key not in watching.by_id or (
            not watching.is_live and sighting.straggles_behind(latest)
        ):
            return []
        if not sighting.is_repeat:
            self._latest[key] = sighting
        picture = cache(lambda: picture_of(job) if job else self._held_picture(key, sighting))
        if not watching.has_bursts:
            self.bursts.pop(key, None)
            is_alone = watching.only_when_asked and watching.confirm == 1
            return self._apply(key, sighting, watching, picture, is_alone)
        changes, burst, is_first = [], self.bursts.get(key), False
        if burst is None or (is_first := burst.ends_before(sighting)):
            changes, burst = self._end_burst(key, watching), Burst(sighting.order.taken)
        before = self._now(key).state
        if not sighting.is_repeat:
            is_alone = is_first and not is_contradicted
            changes += self._apply(key, sighting, watching, picture, is_alone)
        self.bursts[key] = burst.after(sighting, before, self._now(key).state, watching.confirm)
        if self.bursts[key].pending is sighting:
            self._pending_pictures[key] = picture
        return changes

    def _picture_pending(self, jobs: Mapping[Sighting, Job], by_id: Mapping[str, Watching]) -> None:
        """Of a period's photos only the last can still end a burst, so no other is pictured."""
        for key in list(self._pending_pictures):
            picture = self._pending_pictures.pop(key)
            if (burst := self.bursts.get(key)) and (last := burst.pending):
                self._pending_pictures[key] = partial(bytes, jpeg := picture())  # its file may go
                if job := jobs.get(last):
                    self._foresee(last, by_id[key.source], job, self._now(key).state.label, jpeg)

    def _end_burst(self, key: ViewId, watching: Watching) -> list[Change]:
        """The change that it has left unconfirmed either stands or is dropped."""
        burst, before = self.bursts.get(key), self._now(key)
        if burst is None or burst.pending is None:
            return []
        self.bursts[key] = burst._replace(pending=None)
        picture = self._pending_pictures.pop(key, bytes)
        if last := burst.last_word(before.state):
            return self._apply(key, last, watching, picture, is_alone=True)
        self._set(key, before._replace(state=State(before.state.label)))
        return [Change(key, self.current[key])]

    def _apply(
        self,
        key: ViewId,
        sighting: Sighting,
        watching: Watching,
        picture: Callable[[], bytes],
        is_alone: bool,
    ) -> list[Change]:
        """A photo that ``is_alone`` needs no other to confirm it, even if it is doubtful."""
        before = self._now(key)
        if is_alone and sighting.label == UNKNOWN:
            after = Steadied(State(UNKNOWN))
        else:
            after = self._step(key, before, sighting, 1 if is_alone else watching.confirm)
        self._set(key, after)
        state = after.state
        if state.label != UNKNOWN:
            self.causes.pop(key, None)
        elif sighting.cause:
            self.causes[key] = sighting.cause
        if state.label is None or not after.differs_from(before):
            return [] if after == before else [Change(key, state)]
        self.pictures[key] = picture()
        source_name, region = watching.by_id[key].key
        event = Event(source_name, region, before.state.label, state.label, *sighting.details)
        event = replace(event, cause=sighting.cause, taken_at=sighting.taken_at)
        return [Change(key, state, replace(event, findings=after.findings), self.pictures[key])]

    def _foresee(
        self, sighting: Sighting, watching: Watching, job: Job, before: str | None, picture: bytes
    ) -> None:
        key, label = ViewId(watching.source_id, sighting.region), sighting.label
        event = Event(watching.source_name, job.region, before, label, *sighting.details)
        event = replace(event, cause=sighting.cause, findings=sighting.findings)
        self.foreseen.append(Change(key, State(label), event, picture))

    def _held_picture(self, key: ViewId, sighting: Sighting) -> bytes:
        """Late results can make another frame confirm a change than the one that was foreseen."""
        held = self._held_pictures
        alike = (each for each in held if (held[each][0], each.label) == (key, sighting.label))
        found = sighting if sighting in held else next(alike, None)
        return held.pop(found)[1] if found else b""


def _still_asked(job: Job, watching: Watching) -> bool:
    """A frame that was cut before its box or task changed says nothing of the state now."""
    if job.view is None:
        return True
    return (view := watching.by_id.get(job.view.id)) is not None and view.asks_the_same(job.view)


def picture_of(job: Job) -> bytes:
    with contextlib.suppress(ImageError):
        return as_kept(job.picture(KEPT_SIDE))
    return b""
