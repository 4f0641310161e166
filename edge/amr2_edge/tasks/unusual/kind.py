"""The kind of task that is taught from ordinary pictures, and answers ``usual`` or ``unusual``."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from amr2_edge.records.findings import Quantity
from amr2_edge.records.steadying import Steadying
from amr2_edge.tasks.cells.oddness import Ordinary
from amr2_edge.tasks.cells.scene import Scene
from amr2_edge.tasks.classroom import Material, Means
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kind import Kind, Labelling
from amr2_edge.tasks.kinds import UNUSUAL
from amr2_edge.tasks.reports import PageReport, Printed, Score
from amr2_edge.tasks.task import StoredHead, Task
from amr2_edge.tasks.unusual import lesson, scoring
from amr2_edge.tasks.unusual.given import examples_in
from amr2_edge.tasks.unusual.head import LABELS, Inspector
from amr2_edge.tasks.unusual.lesson import Options
from amr2_edge.tasks.unusual.memory import Memory
from amr2_edge.tasks.unusual.report import UnusualReport, for_page, for_terminal
from amr2_edge.tasks.unusual.steadying import by_score
from amr2_shared.wire import Probability

_ARRAYS = ("middle", "directions", "kept", "rare")


class _Notes(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    limit: Annotated[FiniteFloat, Field(gt=0)]


class Unusual(Kind[Inspector, UnusualReport, Options]):
    name = UNUSUAL
    report_type = UnusualReport
    options_type = Options
    needs_cells = True
    only_ranks_its_heads = True

    def gather(self, given: object, options: Options) -> list[Example]:
        return examples_in(given)

    def check(self, material: Material[Options]) -> None:
        super().check(material)
        lesson.check(material.examples)

    def teach(self, material: Material[Options], means: Means) -> Task:
        return lesson.teach(material, means)

    def store_head(self, head: Inspector) -> StoredHead:
        notes, ordinary = _Notes.model_validate(head, from_attributes=True), head.memory.ordinary
        arrays = ordinary.centre, ordinary.directions, ordinary.kept, head.memory.rare
        return head.scene.stored_with(notes, dict(zip(_ARRAYS, arrays, strict=True)))

    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> Inspector:
        notes = _Notes.model_validate(stored.notes)
        middle, directions, kept, rare = (stored.arrays[part] for part in _ARRAYS)
        if not (tuple(classes) == LABELS and len(kept) and rare.shape[1:] == middle.shape):
            raise ValueError
        if directions.ndim != 2 or directions.shape != (*middle.shape, *kept.shape[1:]):
            raise ValueError
        memory = Memory(Ordinary(middle, directions, kept), rare)
        return Inspector(**dict(notes), memory=memory, scene=Scene.read(stored))

    def steadying(self, options: Options, classes: Sequence[str]) -> Steadying:
        return Steadying(by_score, (Quantity("score"),))

    def score(self, task: Task, examples: Sequence[Example], label: Labelling) -> Score:
        return scoring.score(examples, label)

    def for_terminal(self, report: UnusualReport) -> Printed:
        return for_terminal(report)

    def for_page(self, report: UnusualReport) -> PageReport:
        return for_page(report)


KIND = Unusual()
