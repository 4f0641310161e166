"""What a kind of task supplies. No other code asks which kind a task has.

How a kind answers is its head's ``answer``; see ``records/heads.py``. Its rule for states is as
``records/steadying.py`` describes. docs/architecture.md has the recipe for a new kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Generic, TypeVar

from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import AnyHead, is_taught
from amr2_edge.records.job import Result
from amr2_edge.records.steadying import BY_LABEL, Steadying
from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.classroom import Material, Means
from amr2_edge.tasks.examples import MOST_EXAMPLES, Example, check_at_most
from amr2_edge.tasks.reports import PageReport, Printed, Score, TaskReport
from amr2_edge.tasks.task import StoredHead, Task
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings

HeadT = TypeVar("HeadT", bound=AnyHead)
ReportT = TypeVar("ReportT", bound=TaskReport)
OptionsT = TypeVar("OptionsT", bound=Settings)
Labelling = Callable[[Sequence[Example]], Sequence[tuple[Example, Result]]]
"""It gives each example that can be read with the task's result for it, and at least one."""


class Kind(ABC, Generic[HeadT, ReportT, OptionsT]):
    name: ClassVar[str]
    """As the table in ``kinds.py`` has it."""
    report_type: type[ReportT]
    options_type: type[OptionsT]
    """What the user says of the whole task, such as a unit. The task's file keeps it."""
    needs_cells: ClassVar[bool] = False
    """A model that gives none then gets no head."""
    only_ranks_its_heads: ClassVar[bool] = False
    """Their accuracies are then not measured ones, and are never shown."""

    # How it is taught

    @abstractmethod
    def gather(self, given: object, options: OptionsT) -> list[Example]:
        """The examples in what ``teach`` or ``score`` was given. Raises UsageError."""

    def check(self, material: Material[OptionsT]) -> None:
        """Raises UsageError for what cannot be taught, before any model is loaded."""
        if material.descriptions or material.unlabelled:
            raise UsageError(
                f"a task of the kind '{self.name}' learns only from its examples; "
                "leave out the descriptions and the unlabelled pictures"
            )
        check_at_most(len(material.examples), MOST_EXAMPLES, "examples")

    def check_said(self, findings: Findings, options: OptionsT) -> None:
        """Raises UsageError for what the user says of one picture, if that could not be taught."""

    @abstractmethod
    def teach(self, material: Material[OptionsT], means: Means) -> Task:
        """A :class:`Classroom` does the part that is the same for every kind."""

    def ready(
        self, task: Task, on_edge: Sequence[Backbone], on_servers: Sequence[Sequence[Backbone]]
    ) -> Sequence[AnyHead]:
        """The task's heads, and a new one for each of the edge's models that it lacks."""
        able = [each for each in on_edge if each.model.cells_id or not self.needs_cells]
        if not (lacking := [each for each in able if not is_taught(each.model, task.heads)]):
            return task.heads
        again = self.teach(Material(task.examples, task.options), Means(lacking))
        return [*task.heads, *again.heads]

    # How it is kept

    @abstractmethod
    def store_head(self, head: HeadT) -> StoredHead: ...

    @abstractmethod
    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> HeadT:
        """Any error that it raises means that the file is damaged."""

    def reordered(self, head: HeadT, classes: Indices) -> HeadT:
        """Needed only if the report's ``renamed`` puts the classes in another order."""
        return head

    def renamed(self, options: OptionsT, names: Mapping[str, str]) -> OptionsT:
        """Needed only if the options name classes."""
        return options

    # How its answers become a state

    def steadying(self, options: OptionsT, classes: Sequence[str]) -> Steadying:
        return BY_LABEL

    def steadying_of(self, task: Task) -> Steadying:
        """For a rule that depends on what teaching found, such as how noisy the answers are."""
        return self.steadying(task.options, task.classes)

    # How it is scored, and what it shows

    @abstractmethod
    def score(self, task: Task, examples: Sequence[Example], label: Labelling) -> Score: ...

    @abstractmethod
    def for_terminal(self, report: ReportT) -> Printed: ...

    @abstractmethod
    def for_page(self, report: ReportT) -> PageReport: ...
