"""The kind of task that is taught by a tap on each thing, and finds and counts such things."""

import os
from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel, FiniteFloat

from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.steadying import Steadying
from amr2_edge.sources.labels.marks import load_marks
from amr2_edge.tasks.cells.counting import Counter
from amr2_edge.tasks.cells.scene import Scene
from amr2_edge.tasks.cells.things import ThingHead
from amr2_edge.tasks.classroom import Material, Means
from amr2_edge.tasks.examples import Example, example_in
from amr2_edge.tasks.kind import Kind, Labelling
from amr2_edge.tasks.kinds import THINGS
from amr2_edge.tasks.reports import PageReport, Printed, Score
from amr2_edge.tasks.task import StoredHead, Task
from amr2_edge.tasks.things import lesson, scoring
from amr2_edge.tasks.things.head import Finder
from amr2_edge.tasks.things.report import ThingsReport, for_page, for_terminal
from amr2_edge.tasks.things.steadying import by_counts
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings
from amr2_shared.wire import Probability


class _Notes(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    counters: list[tuple[FiniteFloat, FiniteFloat, FiniteFloat]]


class Things(Kind[Finder, ThingsReport, Settings]):
    name = THINGS
    report_type = ThingsReport
    options_type = Settings
    needs_cells = True

    def gather(self, given: object, options: Settings) -> list[Example]:
        if not isinstance(given, str | os.PathLike):
            raise UsageError(
                f"cannot take marks from the type {type(given).__name__}; "
                "give the path of a CSV file, or of an export in COCO, YOLO or Pascal VOC"
            )
        return [
            Example.of(*example_in(picture), Findings(things=marks))
            for picture, marks in load_marks(Path(given)).items()
        ]

    def check(self, material: Material[Settings]) -> None:
        super().check(material)
        lesson.check(material.examples)

    def teach(self, material: Material[Settings], means: Means) -> Task:
        return lesson.teach(material, means)

    def store_head(self, head: Finder) -> StoredHead:
        notes = _Notes(
            model=head.model,
            features_id=head.features_id,
            accuracy=head.accuracy,
            counters=list(head.things.counters),
        )
        return head.scene.stored_with(notes, {"layer": head.things.layer})

    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> Finder:
        notes, layer = _Notes.model_validate(stored.notes), stored.arrays["layer"]
        maps = len(classes) - (len(classes) == 2)  # several kinds have one more, for any of them
        if not layer.shape[1:] == (len(notes.counters),) == (maps,):
            raise ValueError
        things = ThingHead(layer, tuple(map(Counter._make, notes.counters)))
        return Finder(notes.model, notes.features_id, notes.accuracy, things, Scene.read(stored))

    def steadying(self, options: Settings, classes: Sequence[str]) -> Steadying:
        kinds = range(len(classes) - 1)
        return Steadying(by_counts, tuple(Quantity("counts", class_id=kind) for kind in kinds))

    def score(self, task: Task, examples: Sequence[Example], label: Labelling) -> Score:
        return scoring.score(task.classes, examples, label)

    def for_terminal(self, report: ThingsReport) -> Printed:
        return for_terminal(report)

    def for_page(self, report: ThingsReport) -> PageReport:
        return for_page(report)


KIND = Things()
