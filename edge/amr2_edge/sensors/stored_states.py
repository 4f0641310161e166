"""The states, from the store at the start and through every change of the set-up."""

import contextlib
import logging
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path

from pydantic import TypeAdapter

from amr2_edge.records.event import state_for
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.sensors.carry_over import StateOrigins, Translation
from amr2_edge.sensors.states import States
from amr2_edge.sensors.timekeeper import Timekeeper
from amr2_edge.store.reader import Reader
from amr2_edge.store.writer import AllStates
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError

log = logging.getLogger(__name__)
_HELD = "results that wait to count for a state"
_BASIS = "what the states were found with"
_CAUSES = "why states are unknown"
_NO_NOTES = {_HELD: "{}", _BASIS: "[]", _CAUSES: "[]"}
_LISTED_CAUSES = TypeAdapter(list[tuple[ViewId, str]])


def stored_basis(reader: Reader) -> StateOrigins:
    try:
        return StateOrigins.read(reader.note(_BASIS, _NO_NOTES[_BASIS]))
    except ValueError:
        log.warning("a note in results.db is damaged, and left out; run amr2 doctor")
        return StateOrigins({})


class StoredStates:
    """``states`` is None until the store can be read, or each would seem to be the first."""

    def __init__(self, state_dir: Path, pictures: dict[ViewId, bytes], times: Timekeeper) -> None:
        self._times = times
        self.states: States | None = None
        self._state_dir, self._pictures = state_dir, pictures
        self._stored = _NO_NOTES  # the notes, as they were last stored
        self._basis, self._written_basis = StateOrigins({}), "[]"
        self._followed: object = None

    def recall(self) -> None:
        if self.states is not None:
            return
        with contextlib.suppress(StoreError), contextlib.closing(Reader(self._state_dir)) as reader:
            self._stored = {name: reader.note(name, text) for name, text in _NO_NOTES.items()}
            stored = reader.states()
            restore = partial(States, stored, reader.state_pictures(), shown=self._pictures)
            self._times.recall(stored)
            try:
                self._basis = StateOrigins.read(self._stored[_BASIS])
                self.states = restore(self._stored[_HELD])
                self.states.causes.update(_LISTED_CAUSES.validate_json(self._stored[_CAUSES]))
            except ValueError:  # SQLite does not notice damage within a long value
                log.warning("a note in results.db is damaged, and left out; run amr2 doctor")
                self.states = restore()

    def follow(
        self,
        watching: Mapping[str, Watching],
        tasks: Mapping[TaskId | None, Heads | None],
        labels: Collection[str],
    ) -> bool:
        """Returns whether a state has been renamed or has ended, so that all must be stored."""
        if self.states is None or self._followed is watching:
            return False
        before, later = self._basis, self._basis.followed_by(watching.values(), tasks)
        self._followed, self._basis, self._written_basis = watching, later, later.written()
        waiting = {each.source_id for each in watching.values() if each.waits_because}
        states = {*map(state_for, labels)}

        def translation(view: ViewId) -> Translation:
            if view.source in waiting:
                return lambda state: state
            return before.translation(view, later, states)

        self._times.translate(translation)
        return self.states.translate(translation)

    def new_notes(self, watching: Mapping[str, Watching]) -> dict[str, str]:
        """Those that differ from the last ones given, to go with a period's results."""
        before, self._stored = self._stored, self._notes(watching)
        return {name: text for name, text in self._stored.items() if text != before[name]}

    def all(self, watching: Mapping[str, Watching]) -> AllStates | None:
        if self.states is None:
            return None
        self._stored = self._notes(watching)
        self._times.store_all()
        return AllStates(self.states.current, self.states.pictures, self._stored)

    def _notes(self, watching: Mapping[str, Watching]) -> dict[str, str]:
        if self.states is None:
            return self._stored
        causes = _LISTED_CAUSES.dump_json(list(self.states.causes.items())).decode()
        return {_HELD: self.states.held(watching), _BASIS: self._written_basis, _CAUSES: causes}
