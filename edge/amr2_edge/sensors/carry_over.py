"""What each state was found with, and what becomes of the state when that changes.

A state outlives a new name for its source, region or class, and a new teaching of its task. It ends
with its view, its task or its class, because it would then answer a question that nobody asks.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, Self

from pydantic import TypeAdapter

from amr2_edge.records.event import UNKNOWN, state_for
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.vision.watching import Watching

Translation = Callable[[str | None], str | None]
"""From a state as it was called to what it is called now, or to None if it has ended."""


class _Question(NamedTuple):
    lineage: str | None
    """None stands for the models' own classes."""
    states: tuple[tuple[str, str], ...]
    """The id of each class, and the state that it gives."""


_STORED = TypeAdapter(list[tuple[_Question, list[ViewId]]])


class StateOrigins:
    def __init__(self, questions: Mapping[ViewId, _Question]) -> None:
        self._questions = questions

    @classmethod
    def read(cls, text: str) -> Self:
        return cls({view: each for each, views in _STORED.validate_json(text) for view in views})

    def written(self) -> str:
        views: dict[_Question, list[ViewId]] = {}
        for view, question in self._questions.items():
            views.setdefault(question, []).append(view)
        return _STORED.dump_json(list(views.items())).decode()

    def states_of(self, view: ViewId) -> dict[str, str]:
        """By the ids of its task's classes."""
        return dict(question.states) if (question := self._questions.get(view)) else {}

    def followed_by(
        self, watching: Iterable[Watching], tasks: Mapping[TaskId | None, Heads | None]
    ) -> "StateOrigins":
        """A source that waits keeps what it had, since nothing says yet what it will have."""
        questions: dict[ViewId, _Question] = {}
        for each in watching:
            if each.waits_because:
                own = self._questions.items()
                questions |= {view: q for view, q in own if view.source == each.source_id}
            else:
                questions |= {view.id: _question(tasks[view.task]) for view in each.views}
        return StateOrigins(questions)

    def translation(
        self, view: ViewId, later: "StateOrigins", labels: Collection[str]
    ) -> Translation:
        """``labels`` are the states without a task. A released database records no basis."""
        before, after = self._questions.get(view), later._questions.get(view)
        if after is None or (before and before.lineage != after.lineage):
            return lambda _: None
        if after.lineage is None:
            return lambda state: state if state == UNKNOWN or state in labels else None
        if not (after.states or (before and before.states)):  # its states are numbers
            return lambda state: state
        now = dict(after.states)
        names: dict[str | None, str | None] = {
            state: now.get(class_id) for class_id, state in (before or after).states
        }
        return (names | {UNKNOWN: UNKNOWN}).get


def _question(heads: Heads | None) -> _Question:
    if heads is None:
        return _Question(None, ())
    states = zip(heads.class_ids, map(state_for, heads.classes), strict=True)
    return _Question(heads.lineage, tuple(states))
