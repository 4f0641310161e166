"""The states, from the store at the start and through every change of the set-up."""

import contextlib
import logging
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from amr2_edge.records.cause import NO_ANSWER_YET, Cause
from amr2_edge.records.event import SensorState, State, TaskName, state_for
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.steadying import Steadied
from amr2_edge.records.view import View
from amr2_edge.sensors.bursts import Burst
from amr2_edge.sensors.carry_over import StateOrigins, Translation
from amr2_edge.sensors.states import States
from amr2_edge.sensors.timekeeper import Timekeeper
from amr2_edge.store.reader import Reader
from amr2_edge.store.writer import AllStates
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError

log = logging.getLogger(__name__)
_RECALL_EVERY_S = 10.0  # a locked database holds the loop up for seconds
_HELD = "results that wait to count for a state"
_BASIS = "what the states were found with"
_CAUSES = "why states are unknown"
_FINDINGS = "the findings of the states"
_BURSTS = "the latest bursts of photos"
_NO_NOTES = {_HELD: "{}", _BASIS: "[]", _CAUSES: "[]", _FINDINGS: "[]", _BURSTS: "[]"}
_LISTED_BURSTS = TypeAdapter(list[tuple[ViewId, Burst]])
_LISTED_CAUSES = TypeAdapter(list[tuple[ViewId, str]])
_LISTED_FINDINGS = TypeAdapter(list[tuple[ViewId, Steadied]])


def stored_basis(reader: Reader) -> StateOrigins:
    try:
        return StateOrigins.read(reader.note(_BASIS, _NO_NOTES[_BASIS]))
    except ValueError:
        log.warning("a note in results.db is damaged, and left out; run amr2 doctor")
        return StateOrigins({})


def stored_findings(reader: Reader) -> dict[ViewId, Steadied]:
    with contextlib.suppress(ValueError):  # the daemon tells of a damaged note
        return dict(_LISTED_FINDINGS.validate_json(reader.note(_FINDINGS, _NO_NOTES[_FINDINGS])))
    return {}


class StoredStates:
    """While the store cannot be read, cameras' states begin anew, and those of files wait."""

    def __init__(self, state_dir: Path, times: Timekeeper, clock: Callable[[], float]) -> None:
        self.states, self.is_recalled = States({}, {}), False
        self._state_dir, self._times, self._clock = state_dir, times, clock
        self._stored = _NO_NOTES  # the notes, as they were last stored
        self._basis, self._written_basis = StateOrigins({}), "[]"
        self._followed: object = None
        self._drawn: dict[ViewId, tuple[object, bytes]] = {}  # each with what it was drawn from
        self._failure: tuple[float, StoreError] | None = None
        self._newer: Collection[ViewId] = ()  # than the stored ones

    def recall(self) -> None:
        if self.is_recalled or (self._failure and self._clock() < self._failure[0]):
            return
        newer = {view for view, state in self.states.current.items() if state.label}
        try:
            with contextlib.closing(Reader(self._state_dir)) as reader:
                notes = {name: reader.note(name, text) for name, text in _NO_NOTES.items()}
                stored, pictures = reader.states(), reader.state_pictures()
            self._times.recall(stored, newer)
        except StoreError as error:
            self._failure = self._clock() + _RECALL_EVERY_S, error
            self._times.begin_without_the_store()
            return
        try:
            self._basis = StateOrigins.read(notes[_BASIS])
            states = States(stored, pictures, notes[_HELD])
            states.causes.update(_LISTED_CAUSES.validate_json(notes[_CAUSES]))
            steadied = _LISTED_FINDINGS.validate_json(notes[_FINDINGS])
            states.steadied = {v: own for v, own in steadied if own.state == stored.get(v)}
            states.bursts.update(_LISTED_BURSTS.validate_json(notes[_BURSTS]))
        except ValueError:  # SQLite does not notice damage within a long value
            log.warning("a note in results.db is damaged, and left out; run amr2 doctor")
            states = States(stored, pictures)
        states.take_over(self.states, newer)
        self.states, self._stored, self._newer = states, notes, newer
        self.is_recalled, self._followed = True, None

    def describe(
        self, view: View, heads: Heads | None, away: Cause | None, **more: Any
    ) -> SensorState:
        """``more`` is what the states do not know of it."""
        state = self.states.current.get(view.id, State()).label
        if (cause := self.states.causes.get(view.id)) == Cause.PAUSED and away != cause:
            cause = NO_ANSWER_YET  # it has been resumed
        return SensorState(
            view.key,
            tuple(map(state_for, heads.classes)) if heads else None,
            state=state,
            picture=self._marked(view, heads, state),
            id=view.id,
            task=TaskName(heads.name, heads.lineage, heads.class_ids) if heads else None,
            cause=cause or away,
            since=self._times.since(view.id, state),
            alerts=self._times.alerts_of(view.id),
            findings=self.states.findings_of(view.id),
            quantities=heads.steadying.quantities if heads else (),
            **more,
        )

    def _marked(self, view: View, heads: Heads | None, state: str | None) -> bytes:
        """The state's picture for the outputs. The one that the history keeps stays plain."""
        plain, found = self.states.pictures.get(view.id, b""), self.states.findings_of(view.id)
        if not (plain and heads and state and found and found.has_places):
            self._drawn.pop(view.id, None)
            return plain
        from amr2_edge.vision.drawing import drawn_file  # fonts take memory that few daemons need

        given = plain, found, state
        if view.id not in self._drawn or self._drawn[view.id][0] != given:
            self._drawn[view.id] = given, drawn_file(plain, state, found, heads.classes)
        return self._drawn[view.id][1]

    def follow(
        self,
        watching: Mapping[str, Watching],
        tasks: Mapping[TaskId | None, Heads | None],
        labels: Collection[str],
    ) -> bool:
        """Returns whether a state has been renamed or has ended, so that all must be stored."""
        if self._followed is watching:
            return False
        newer, self._newer = self._newer, ()
        before, later = self._basis, self._basis.followed_by(watching.values(), tasks)
        self._followed, self._basis, self._written_basis = watching, later, later.written()
        waiting = {each.source_id for each in watching.values() if each.waits_because}
        states = {*map(state_for, labels)}
        asked = ((v.id, tasks.get(v.task)) for each in watching.values() for v in each.views)
        self.states.steadying = {view: heads.steadying for view, heads in asked if heads}

        def translation(view: ViewId) -> Translation:
            if view.source in waiting or view in newer:
                return lambda state: state
            return before.translation(view, later, states)

        self._times.translate(translation)
        return self.states.translate(translation) or not self.is_recalled

    def new_notes(self, watching: Mapping[str, Watching]) -> dict[str, str]:
        """Those that differ from the last ones given, to go with a period's results."""
        before, self._stored = self._stored, self._notes(watching)
        return {name: text for name, text in self._stored.items() if text != before[name]}

    def all(self, watching: Mapping[str, Watching]) -> AllStates:
        """Raises StoreError until the stored ones are read, so that no commit overwrites them."""
        if self._failure and not self.is_recalled:
            raise StoreError(str(self._failure[1]))
        self._stored = self._notes(watching)
        self._times.store_all()
        return AllStates(self.states.current, self.states.pictures, self._stored)

    def _notes(self, watching: Mapping[str, Watching]) -> dict[str, str]:
        if not self.is_recalled:
            return self._stored
        causes = _LISTED_CAUSES.dump_json(list(self.states.causes.items())).decode()
        findings = _LISTED_FINDINGS.dump_json(list(self.states.steadied.items())).decode()
        bursts = _LISTED_BURSTS.dump_json(list(self.states.bursts.items())).decode()
        notes = {_HELD: self.states.held(watching), _BASIS: self._written_basis}
        return notes | {_CAUSES: causes, _FINDINGS: findings, _BURSTS: bursts}
