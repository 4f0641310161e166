"""Times every view's state, raises and clears its alerts, and notes the steps for the summary.

It hands the store something only when a state, an alert, a camera or the clock has changed.
"""

import contextlib
import logging
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from amr2_edge.clock import Clock
from amr2_edge.records.alert import AlertSettings, AlertState
from amr2_edge.records.event import UNKNOWN, Change, Event, Key, State, state_for
from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.names import Names, Naming
from amr2_edge.records.stamp import iso_time
from amr2_edge.records.step import Step, scale_id
from amr2_edge.sensors import alerts, namings
from amr2_edge.sensors.carry_over import Translation
from amr2_edge.sensors.durations import Lasting, Moment, Proof, downtime_s
from amr2_edge.sensors.runs import Runs
from amr2_edge.sensors.stored_durations import StoredDurations, written
from amr2_edge.store.names import NamesReader, Renaming
from amr2_edge.store.timeline import Unsaved
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError
from amr2_shared.text import well_formed

log = logging.getLogger(__name__)
_LONGEST_WAIT_FOR_NEWS_S = 60.0
_FILES_SHOW_WITHIN_S = 1.5


class Sightings(NamedTuple):
    """What one period has shown of the views, apart from their changes."""

    answered: Collection[ViewId] = ()
    """Those that got a result."""
    away: Collection[str] = ()
    """The names of the sources that can tell nothing at this moment."""
    expecting: Collection[str] = ()
    """The names of the sources that know of images which they have yet to hand over."""
    is_unsettled: Callable[[ViewId], bool] = lambda _: False
    """Whether a change of its state is pending, or its source is behind."""
    findings_of: Callable[[ViewId], Findings | None] = lambda _: None
    """Those of its state now."""
    paused: Collection[ViewId] = ()
    """Those that are unknown because of a pause, even if that is over."""


class Timekeeper:
    """It does nothing until it has been started, and has recalled what is stored."""

    def __init__(self, state_dir: Path, period_s: float, clock: Clock) -> None:
        self.unsaved = Unsaved()
        self.watches = alerts.Watches({}, {})
        self.names = Names()
        """Every name that is known to have been in use."""
        self._in_use: list[Naming] = []
        self._has_recalled_names = False
        self._assign: Callable[[Names], alerts.Watches] = lambda _: self.watches
        self._state_dir, self._period_s, self._clock = state_dir, period_s, clock
        self._now = self._read_clock()
        self._lasting: dict[ViewId, Lasting] = {}
        self._watching: Mapping[str, Watching] = {}
        self._class_ids: dict[ViewId, Mapping[str, str]] = {}  # by the state that each gives
        self._scale_ids: dict[ViewId, str] = {}
        self._last_steps: dict[ViewId, tuple[int, str | None]] = {}  # with their runs
        self._answered: dict[ViewId, float] = {}
        self._runs: Runs | None = None
        self._is_started = False

    @property
    def wall_time(self) -> float:
        """Of the last :meth:`tick`."""
        return self._now.wall

    def since(self, view: ViewId, state: str | None) -> str:
        """A state that is newer than its timing began in this period."""
        lasting = self._lasting.get(view)
        is_timed = lasting is not None and lasting.state == (state or UNKNOWN)
        return iso_time((lasting.since if lasting and is_timed else self._now).wall)

    def alerts_of(self, view: ViewId) -> tuple[AlertState, ...]:
        return alerts.standing(self._lasting.get(view), self.watches.by_view.get(view, ()))

    @contextlib.contextmanager
    def started(self) -> Iterator[None]:
        """What stores ``unsaved`` must do so for the last time within this block."""
        self._is_started = True
        try:
            yield
        finally:
            if self._runs and not self.unsaved:
                self._runs.tidy()

    def end_run(self) -> None:
        if self._runs:
            self.tick()
            self._runs.end()

    def take_up(
        self,
        settings: Iterable[AlertSettings],
        watching: Mapping[str, Watching],
        tasks: Mapping[TaskId | None, Heads | None],
        labels: Sequence[str],
    ) -> None:
        """``labels`` are the models' own."""
        states = {
            task: dict(zip(heads.class_ids, map(state_for, heads.classes), strict=True))
            for task, heads in tasks.items()
            if heads
        }
        states[None] = {label: state_for(label) for label in labels}
        numbers = {task: heads.steadying.quantities for task, heads in tasks.items() if heads}
        self._assign = partial(
            alerts.assign,
            *(tuple(settings), watching, lambda view: states.get(view.task)),
            quantities_of=lambda view: numbers.get(view.task, ()),
        )
        ids = {task: {s: i for i, s in own.items()} for task, own in states.items() if task}
        views = [view for each in watching.values() for view in each.views]
        scales = ((view.id, each) for view in views for each in numbers.get(view.task, ()))
        self._scale_ids = {view: scale_id(each) for view, each in scales if each.key == "value"}
        self._class_ids = {view.id: ids[view.task] for view in views if view.task in ids}
        self._watching, self._in_use = watching, namings.in_use(watching, tasks)
        with contextlib.suppress(StoreError):  # recall tries again, and the store reports its fault
            self._recall_names()
        self._note_names()

    def begin_without_the_store(self) -> None:
        if self._is_started and not self._runs:
            self._runs = Runs(self.unsaved, self._period_s, self._clock.boot(), self._now, None)

    def recall(self, states: Mapping[ViewId, State], newer: Collection[ViewId] = ()) -> None:
        """``states`` are the stored ones; ``newer`` views have others by now. Raises StoreError."""
        if not self._is_started:
            return
        if not self._has_recalled_names:
            self._recall_names()
            self._note_names()
        keys = {view.id: view.key for each in self._watching.values() for view in each.views}
        stored, now = StoredDurations.read(self._state_dir, states, keys), self._read_clock()
        last, boot = stored.last_alive or now, self._clock.boot()
        away_s = downtime_s(last, now, stored.run is not None and stored.run.boot == boot)
        move_s = now.steady - away_s - last.steady
        for view, each in stored.lasting.items():
            if view not in newer:
                self._set(view, each.moved(lambda at: at._replace(steady=at.steady + move_s)))
        self.end_run()
        self._now, self._runs = now, Runs(self.unsaved, self._period_s, boot, now, stored.run)

    def translate(self, translation: Callable[[ViewId], Translation]) -> None:
        for view, each in list(self._lasting.items()):
            self._set(view, each.translated(translation(view), self._now))

    def tick(self) -> float:
        """Call it as a period begins. Returns the wall time with which that is stamped."""
        self._now = self._read_clock()
        if self._runs and (jump_s := self._runs.advance(self._now)):
            began = self._runs.began.steady

            def put_right(at: Moment) -> Moment:
                return at._replace(wall=at.wall + jump_s) if at.steady >= began else at

            for view, each in list(self._lasting.items()):
                self._set(view, each.moved(put_right))
        return self._now.wall

    def store_all(self) -> None:
        """With the next commit, which may go to a new database."""
        if self._runs:
            self.unsaved.renamings.append(Renaming(-math.inf, self._in_use))
            self.unsaved.runs.setdefault(self._runs.run.id, self._runs.run)
            self.unsaved.durations |= {view: written(each) for view, each in self._lasting.items()}
            for view, (_, state) in list(self._last_steps.items()):
                self._step(view, state)

    def cover(self, states: Mapping[ViewId, State], away: Collection[str] = ()) -> None:
        """See that every view is timed under its names of today, and has its step in this run."""
        if self._runs is None:
            return
        for each in self._watching.values():
            for view in each.views:
                if (lasting := self._lasting.get(view.id)) is None:
                    state = states.get(view.id, State()).label or UNKNOWN
                    lasting = Lasting.beginning(view.key, state, self._now)
                    self._set(view.id, lasting)
                elif lasting.key != view.key:
                    self._set(view.id, replace(lasting, key=view.key))
                shown = UNKNOWN if each.waits_because or each.source_name in away else lasting.state
                if self._last_steps.get(view.id) != (self._runs.run.id, shown):
                    self._step(view.id, shown)

    def follow(
        self, changes: Sequence[Change], states: Mapping[ViewId, State], seen: Sightings
    ) -> list[Change]:
        """A period's ``changes``, with those of alerts put in their places among them."""
        if self._runs is None:
            return list(changes)
        found: list[Change] = []
        for change in changes:
            found.append(change)
            if change.event and change.event.before != change.event.label:  # a visit may repeat it
                self._change(change.key, change.event)
                found += self._clear(change.key)
            elif change.event and (lasting := self._lasting.get(change.key)) and lasting.sides:
                self._set(change.key, replace(lasting, proof=_proof_in(change.event)))
        self.cover(states, seen.away)
        self._answered |= dict.fromkeys(seen.answered, self._now.steady)
        by_id = {each.source_id: each for each in self._watching.values()}
        for view in list(self._lasting):
            source = by_id.get(view.source)
            if source and source.waits_because:  # its regions and classes may only be mislaid
                found += self._clear(view, is_on_hold=True)
                continue
            own = self.watches.by_view.get(view, ())
            if own or self._lasting[view].sides:
                numbers = seen.findings_of(view)
                self._set(view, alerts.compared(self._lasting[view], own, numbers, self._now))
            found += self._clear(view, now=self._now)
            if source is None or view not in source.by_id:
                self._forget(view)
            elif own and self._is_current(view, source, seen):
                found += self._announce(view, *alerts.fire(self._lasting[view], own, self._now))
        return found

    def _recall_names(self) -> None:
        """Raises StoreError."""
        if self._has_recalled_names or not self._is_started:
            return
        with contextlib.closing(NamesReader(self._state_dir)) as reader:
            names = reader.stored_names()
        if not names.namings and self._in_use:
            names = Names(namings.from_before(self._state_dir, self._watching, self._in_use))
            self.unsaved.renamings.insert(0, Renaming(None, names.namings))
        self.names, self._has_recalled_names = names, True

    def _note_names(self) -> None:
        """Store the names that are new, and find what each alert names."""
        if self._is_started and (news := self.names.news_in(self._in_use)):
            self.unsaved.renamings.append(Renaming(self._clock.wall(), news))
        self.names = self.names.followed_by(self._in_use)
        before, self.watches = self.watches.problems, self._assign(self.names)
        for name, problem in self.watches.problems.items():
            if problem and problem != before.get(name):
                log.warning("alert %s: %s", name, problem)

    def _is_current(self, view: ViewId, source: Watching, seen: Sightings) -> bool:
        """A door may have been shut while the daemon or the camera was away, so it looks first."""
        assert self._runs
        if source.source_name in seen.away:
            return self._lasting[view].state == UNKNOWN and not source.is_paused
        if view in seen.paused:
            return False
        began = self._runs.began.steady
        age_s = self._now.steady - began - self._period_s
        if age_s >= _LONGEST_WAIT_FOR_NEWS_S or self._lasting[view].since.steady > began:
            return True
        has_looked = self._answered.get(view, began - 1) >= began
        if not source.is_live and source.source_name not in seen.expecting:
            has_looked |= age_s >= _FILES_SHOW_WITHIN_S
        return has_looked and not seen.is_unsettled(view)

    def _change(self, view: ViewId, event: Event) -> None:
        key = Key(event.source_name, event.region)
        lasting = self._lasting.get(view) or Lasting.beginning(key, UNKNOWN, self._now)
        proof = _proof_in(event)
        self._set(view, replace(lasting, key=key).changed(event.label, self._now, proof))
        self._step(view, event.label, is_change=event.before is not None)

    def _clear(
        self, view: ViewId, is_on_hold: bool = False, now: Moment | None = None
    ) -> list[Change]:
        lasting = self._lasting[view]
        if not lasting.raised:
            return []
        own = self.watches.by_view.get(view, ())
        if is_on_hold:
            names = self.watches.problems
            own = [AlertState(r.name, r.condition, 0) for r in lasting.raised if r.name in names]
        return self._announce(view, *alerts.clear(lasting, own, now))

    def _announce(self, view: ViewId, lasting: Lasting, events: Iterable[Event]) -> list[Change]:
        self._set(view, lasting)
        return [Change(view, State(lasting.state), event) for event in events]

    def _set(self, view: ViewId, lasting: Lasting) -> None:
        if self._lasting.get(view) != lasting:
            self._lasting[view], self.unsaved.durations[view] = lasting, written(lasting)

    def _forget(self, view: ViewId) -> None:
        self._step(view, None)
        for each in (self._lasting, self._last_steps, self._answered):
            each.pop(view, None)
        self.unsaved.durations[view] = None

    def _step(self, view: ViewId, state: str | None, is_change: bool = False) -> None:
        assert self._runs
        run, class_id = self._runs.run.id, self._class_ids.get(view, {}).get(state or "")
        if state not in (None, UNKNOWN):
            class_id = self._scale_ids.get(view, class_id)
        self.unsaved.steps.append((view, Step(self._now.wall, run, state, class_id, is_change)))
        self._last_steps[view] = run, state

    def _read_clock(self) -> Moment:
        return Moment(self._clock.since_boot(), self._clock.wall())


def _proof_in(event: Event) -> Proof:
    return Proof(well_formed(event.source), event.confidence, event.result_id)
