"""A label becomes a state once it has held for a few frames, and a change of state is an event."""

import contextlib
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from amr2_edge.records.event import UNKNOWN, Change, Event, Key, State
from amr2_edge.records.job import Job, Order, Result
from amr2_edge.scenes.watching import Watching
from amr2_shared.errors import ImageError
from amr2_shared.images import small_jpeg

_PICTURE_SIDE = 240
_UNSURE_BELOW, _UNSURE_OF_TWO_BELOW = 0.4, 0.55
_MORE_FOR_UNKNOWN = (
    2  # on its way from one state to another, a scene passes through doubtful frames
)
_STRAGGLER_S = 3600.0  # a file that is older still comes from another card, or a clock was reset


def step(state: State, label: str, confirm: int) -> State:
    """``label`` is UNKNOWN for an answer that is not to be trusted."""
    if label == state.label:
        return State(state.label)
    count = state.run + 1 if label == state.candidate else 1
    if count >= confirm + _MORE_FOR_UNKNOWN * (label == UNKNOWN):
        return State(label)
    return State(state.label, label, count)


class _Sighting(NamedTuple):
    order: Order
    label: str
    result: Result
    job: Job | None


class States:
    """Results count in the order of their frames, so some must wait for earlier ones."""

    def __init__(self, stored: Mapping[Key, State], pictures: Mapping[Key, bytes]) -> None:
        self.current = dict(stored)
        self.pictures = dict(pictures)
        """Of each one's last change."""
        self._waiting: dict[str, list[_Sighting]] = {}
        self._latest: dict[Key, Order] = {}

    def is_pending(self, key: Key) -> bool:
        return self.current.get(key, State()).candidate is not None

    def observe(
        self,
        results: Iterable[tuple[Job, Result]],
        watching: Mapping[str, Watching],
        unfinished: Iterable[Job] = (),
        holding_back: Iterable[str] = (),
    ) -> list[Change]:
        """``unfinished`` frames have no result yet; sources ``holding_back`` have more."""
        for job, result in results:
            if result.label is not None and not result.reused:
                label = _trusted(job, result, watching[job.source_name])
                self._waiting.setdefault(job.source_name, []).append(
                    _Sighting(job.order, label, result, job)
                )
        first_missing: dict[str, Order] = {}
        for frame in unfinished if self._waiting else ():
            first_missing[frame.source_name] = min(
                first_missing.get(frame.source_name, frame.order), frame.order
            )
        changes, holding_back = [], set(holding_back)
        for name, sightings in list(self._waiting.items()):
            until, held = first_missing.get(name, Order(math.inf, 0, "")), []
            for each in sorted(sightings, key=lambda each: each.order):
                if each.order > until or (
                    name in holding_back and not (each.job and each.job.is_backlog)
                ):
                    held.append(each._replace(job=None))  # which would keep its image in memory
                elif change := self._count(each, watching[name]):
                    changes.append(change)
            self._waiting[name] = held
        self._waiting = {name: held for name, held in self._waiting.items() if held}
        return changes

    def _count(self, sighting: _Sighting, watching: Watching) -> Change | None:
        order, label, result, job = sighting
        key = Key(watching.source_name, result.region)
        latest = self._latest.get(key, order)
        if (
            not watching.is_live
            and 0 < latest.taken - order.taken < _STRAGGLER_S
            and order.made < latest.made
        ):
            return None
        self._latest[key] = order
        before = self.current.get(key, State())
        self.current[key] = after = step(before, label, watching.confirm)
        if after.label == before.label:
            return None if after == before else Change(key, after)
        self.pictures[key] = b""
        with contextlib.suppress(ImageError):
            self.pictures[key] = (
                small_jpeg(job.picture(_PICTURE_SIDE), _PICTURE_SIDE) if job else b""
            )
        event = Event(
            *key, before.label, label, result.source, result.confidence, result.taken, result.id
        )
        return Change(key, after, event, self.pictures[key])


def _trusted(job: Job, result: Result, watching: Watching) -> str:
    least = watching.min_confidence
    if least is None:
        least = _UNSURE_OF_TWO_BELOW if job.heads and len(job.heads.classes) == 2 else _UNSURE_BELOW
    return UNKNOWN if result.unfamiliar or (result.confidence or 0) < least else str(result.label)
