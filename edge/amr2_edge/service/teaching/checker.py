"""Draws the review's checks at random, and keeps each sensor's track record from their answers.

A sensor is one task on one source. For each state of each sensor, one picture is held, and every
picture that showed that state has had the same chance to be the one. When a task is due a check,
the state that has waited longest gives its picture to the review, and the drawing begins anew.
Pictures that got no result count too, since a repeated answer can be wrong for hours.
"""

import contextlib
import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from amr2_edge.clock import Clock
from amr2_edge.pictures.gallery import Gallery, time_of
from amr2_edge.records.event import state_for
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame
from amr2_edge.records.track_record import MONTH_S, Check, TrackRecord, record_of
from amr2_edge.records.view import View
from amr2_edge.service.teaching.reviewer import Reviewer
from amr2_edge.setup.setup import Setup
from amr2_edge.store.examples import Examples
from amr2_edge.tasks.review import Question
from amr2_edge.vision.kept import KEPT_SIDE, as_kept
from amr2_edge.vision.regions import crops_of, frame_side
from amr2_edge.vision.variety import sketch
from amr2_edge.worker import Worker
from amr2_shared.errors import ImageError, StoreError
from amr2_shared.files import stamp_of
from amr2_shared.images import reduced

NAME = "checks"
EVERY_S = 14 * 3600.0  # a dozen a week, which is half of all that a review may ask
LEAST_WATCHED_S = 3600.0
_RECOUNT_EVERY_S = 3600


class _SensorState(NamedTuple):
    lineage: str
    source: str
    class_id: str


@dataclass
class _Drawn:
    view: View
    time: float
    file: bytes = b""
    """Empty until the worker has cut it."""


class Checker:
    """An observer."""

    def __init__(self, reviewer: Reviewer, gallery: Gallery, worker: Worker, clock: Clock) -> None:
        self.records: Mapping[ViewId, TrackRecord] = {}
        """Each view that is checked has its sensor's. Any thread may read it."""
        self._reviewer, self._gallery, self._worker, self._clock = reviewer, gallery, worker, clock
        self._views: dict[ViewId, tuple[View, Heads]] = {}
        self._seen: dict[_SensorState, int] = {}
        self._drawn: dict[_SensorState, _Drawn] = {}
        self._began_at: dict[str, float] = {}  # each task's drawing, by its lineage
        self._examples: Examples | None = None
        self._counted: object = None
        self._random = random.Random()

    def take_up(self, setup: Setup) -> None:
        """Checks ask for a class, so a task that gives numbers has none."""
        self._examples = self._examples or Examples(setup.config.state_dir)
        asked = ((view, setup.heads.get(view.task)) for view in setup.views)
        self._views = {v.id: (v, own) for v, own in asked if own and not own.steadying.quantities}
        for key, drawn in list(self._drawn.items()):
            view, heads = self._views.get(drawn.view.id, (None, None))
            if not (view and heads and (view.box, heads.lineage) == (drawn.view.box, key.lineage)):
                del self._drawn[key], self._seen[key]
        self.records = {view: self.records.get(view, TrackRecord()) for view in self._views}
        self._counted = None
        self._count_soon()

    def observe(self, period: FinishedPeriod) -> None:
        for key, views in self._by_state(period.states).items():
            frame = self._gallery.latest.get(key.source)
            is_held = frame and frame.order == period.newest[key.source].order
            if frame and is_held and (drawn := self._draws(key, views, time_of(frame))):
                self._worker.submit(NAME, partial(_cut, drawn, frame), key)
        for change in period.changes:  # a visit's state is about its best photo, not its last
            if change.event and change.event.visit and not change.event.alert and change.picture:
                for key, views in self._by_state({change.key: change.event.label}).items():
                    if drawn := self._draws(key, views, change.event.taken_at or period.wall_time):
                        drawn.file = change.picture
        for lineage, began_at in list(self._began_at.items()):
            if self._clock.now() - began_at >= LEAST_WATCHED_S:
                self._ask_if_due(lineage, period.wall_time)
        self._count_soon()

    def close(self) -> None:
        """The reviewer stores the checks."""

    def _by_state(self, states: Mapping[ViewId, str]) -> dict[_SensorState, list[View]]:
        """Without ``unknown``, which claims nothing that could be checked."""
        found: dict[_SensorState, list[View]] = {}
        for view, heads in (self._views[each] for each in states if each in self._views):
            for class_id, name in zip(heads.class_ids, heads.classes, strict=True):
                if state_for(name) == states[view.id]:
                    key = _SensorState(heads.lineage, view.id.source, class_id)
                    found.setdefault(key, []).append(view)
        return found

    def _draws(self, key: _SensorState, views: Sequence[View], time: float) -> _Drawn | None:
        """Count these views' pictures. One of them may take the place of the one that is held."""
        self._began_at.setdefault(key.lineage, self._clock.now())
        self._seen[key] = self._seen.get(key, 0) + len(views)
        if (place := self._random.randrange(self._seen[key])) >= len(views):
            return None
        self._drawn[key] = drawn = _Drawn(views[place], time)
        return drawn

    def _ask_if_due(self, lineage: str, wall: float) -> None:
        earlier = [each for each in self._reviewer.checks if each.lineage == lineage]
        ready = [key for key, own in self._drawn.items() if key.lineage == lineage and own.file]
        if not ready or (earlier and abs(wall - earlier[-1].time) < EVERY_S):
            return
        turns = {(lineage, each.view.source, each.state): n for n, each in enumerate(earlier)}
        chosen = min(ready, key=lambda key: (turns.get(key, -1), -self._seen[key]))
        drawn = self._drawn[chosen]
        seen = {key.class_id: n for key, n in self._seen.items() if key[:2] == chosen[:2]}
        for key in [key for key in self._drawn if key.lineage == lineage]:
            del self._drawn[key], self._seen[key]
        del self._began_at[lineage]
        view, state = drawn.view.id, chosen.class_id
        question = Question(view, state, "check", drawn.time, sketch(drawn.file))
        check = Check(id=question.id, lineage=lineage, view=view, state=state, time=wall, seen=seen)
        self._reviewer.add_check(check, question, drawn.file)

    def _count_soon(self) -> None:
        """An answer can be undone or changed wherever examples are, so their file is watched."""
        if self._examples and (checks := self._reviewer.checks):
            hour = math.floor(self._clock.wall() / _RECOUNT_EVERY_S)
            now = checks, self._reviewer.open_checks(), stamp_of(self._examples.path), hour
            if now != self._counted:
                self._counted = now
                self._worker.submit(NAME, partial(self._count, self._examples), "count")

    def _count(self, examples: Examples) -> None:
        try:
            answers = examples.corrections(as_ids=True)
        except StoreError:  # the set-up reports that file's faults, and the last records stand
            self._counted = None
            return
        for check_id in self._reviewer.open_checks():
            answers.pop(check_id, None)
        views, wall = self._views, self._clock.wall()
        sensors = {(heads.lineage, view.source): heads for view, (_, heads) in views.items()}
        drawn: dict[tuple[str, str], list[Check]] = {sensor: [] for sensor in sensors}
        for each in self._reviewer.checks:
            heads = sensors.get(sensor := (each.lineage, each.view.source))
            if heads and each.state in heads.class_ids and wall - each.time < MONTH_S:
                drawn[sensor].append(each)
        records = {sensor: record_of(own, answers) for sensor, own in drawn.items()}
        self.records = {v: records[heads.lineage, v.source] for v, (_, heads) in views.items()}


def _cut(drawn: _Drawn, frame: Frame) -> None:
    with contextlib.suppress(ImageError):
        box = drawn.view.box
        (part,) = crops_of(frame, frame_side([box], KEPT_SIDE, frame.header.upright_size), [box])
        drawn.file = as_kept(reduced(part, KEPT_SIDE))
