"""How things stand for one task's learner, and what it needs of the daemon."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

from amr2_edge.config import EdgeConfig
from amr2_edge.idle_process import IdleProcess
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.heads import Head, Heads, TaskGuess
from amr2_edge.tasks.learning.learnt import Learnt
from amr2_edge.tasks.learning.pool import Picture
from amr2_edge.tasks.learning.spare_time import SpareTime
from amr2_edge.tasks.learning.verdict import can_teach
from amr2_edge.tasks.task import Task
from amr2_shared.wire import ModelInfo

MOST_EXAMPLES = 1000


class Hindered(Exception):
    """There is nothing to learn until the course changes. The message says why."""


class Offer(NamedTuple):
    lane: RemoteLane
    model: ModelInfo


class Course(NamedTuple):
    config: EdgeConfig
    file: Path
    learnt: Learnt
    on_edge: Sequence[ModelInfo]
    offers: Sequence[Offer]
    """The servers' models that give features; those of a server that is up come first."""
    keeps_learning: bool
    """Without it, the task is only taught to the servers' models that do not know it."""

    @property
    def basis(self) -> object:
        journal = self.learnt.journal
        offers = {model.features_id: lane for lane, model in reversed(self.offers)}
        return self.learnt.taught, journal.undos, journal.server_heads, offers, self.keeps_learning

    @property
    def untaught(self) -> list[Offer]:
        """Those that have no head for the task, and can get one from its examples."""
        heads = self.learnt.from_examples
        lacking = [offer for offer in self.offers if not heads.head_for(offer.model)]
        return lacking if self.learnt.taught.is_measured else []

    def teacher(self, task: Task) -> tuple[Offer, Head]:
        """The server's model that is best at the task, if an edge's model can learn from it."""
        if not self.offers:
            raise Hindered(_NO_ANSWER if self.config.servers else _NO_SERVER)
        if len(task.stored) > MOST_EXAMPLES:
            raise Hindered(f"with over {MOST_EXAMPLES:,} examples a server has little to add")
        heads, offers = self.learnt.from_examples, self.offers
        examples = len({(each.class_id, each.group) for each in task.stored})
        if task.words and not task.is_measured:  # the other heads are from that model's answers
            offers = [offer for offer in offers if task.words.suit(offer.model)]
        rated = [(offer, model) for offer in offers if (model := heads.rate(offer.model))]
        for offer, _ in sorted(rated, key=lambda pair: -pair[1].accuracy):
            head = heads.head_for(offer.model)
            if head and any(can_teach(heads, offer.model, m, examples) for m in self.on_edge):
                return offer, head
        raise Hindered(_NO_BETTER if offers else _NO_READER)


class Surroundings(Protocol):
    spare_time: SpareTime
    process: IdleProcess

    def now(self) -> float: ...

    def wall(self) -> float: ...

    def take_in(self, lineage: str) -> Learnt | None:
        """Put the task's changed files in use."""

    def present(self, lineage: str) -> list[Picture]:
        """What the task's cameras show now."""

    def ask_the_user(self, heads: Heads, picture: Picture, answer: TaskGuess) -> None: ...


_NO_SERVER = (
    "it has no server to learn from; add one under Set-up on the page, or under [[servers]]"
)
_NO_ANSWER = "no server that gives features has answered yet"
_NO_BETTER = "no server's model is better at it than the edge's; a server with siglip2 may be"
_NO_READER = (
    "no server has the very model that read its descriptions; "
    "start that one, or teach the task again on a server with siglip2"
)
