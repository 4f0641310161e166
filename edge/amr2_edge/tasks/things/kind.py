"""The kind of task that is taught by a tap on each thing, and finds and counts such things."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.heads import AnyHead, AnyLight, Blank
from amr2_edge.records.steadying import Steadying
from amr2_edge.sources.marks import load_marks
from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.cells.counting import Counter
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
from amr2_edge.tasks.things.scene import Scene
from amr2_edge.tasks.things.steadying import by_counts
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings
from amr2_shared.wire import Probability

_ARRAYS = ("layer", "landmarks", "centre", "span")
_Distance = Annotated[FiniteFloat, Field(gt=0)]


class _Notes(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    counters: list[tuple[FiniteFloat, FiniteFloat, FiniteFloat]]
    familiar_within: _Distance
    in_any_light_within: _Distance
    blanks: dict[int, Blank]


class Things(Kind[Finder, ThingsReport, Settings]):
    name = THINGS
    report_type = ThingsReport
    options_type = Settings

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

    def ready(
        self, task: Task, on_edge: Sequence[Backbone], on_servers: Sequence[Sequence[Backbone]]
    ) -> Sequence[AnyHead]:
        return super().ready(task, [each for each in on_edge if each.model.cells_id], on_servers)

    def store_head(self, head: Finder) -> StoredHead:
        scene, light = head.scene, head.scene.any_light
        notes = _Notes(
            model=head.model,
            features_id=head.features_id,
            accuracy=head.accuracy,
            counters=list(head.things.counters),
            familiar_within=scene.familiar_within,
            in_any_light_within=light.within,
            blanks=dict(scene.blanks),
        )
        arrays = head.things.layer, scene.landmarks, light.centre, light.span
        return StoredHead(notes.model_dump(mode="json"), dict(zip(_ARRAYS, arrays, strict=True)))

    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> Finder:
        notes = _Notes.model_validate(stored.notes)
        layer, landmarks, centre, span = (stored.arrays[part] for part in _ARRAYS)
        maps = len(classes) - (len(classes) == 2)  # several kinds have one more, for any of them
        if not (layer.shape[1:] == (len(notes.counters),) == (maps,) and len(landmarks)):
            raise ValueError
        if not (centre.ndim == 1 and landmarks.shape[1:] == span.shape[1:] == centre.shape):
            raise ValueError
        light = AnyLight(0, centre, span, notes.in_any_light_within)
        things = ThingHead(layer, tuple(map(Counter._make, notes.counters)))
        scene = Scene(landmarks, notes.familiar_within, light, notes.blanks)
        return Finder(notes.model, notes.features_id, notes.accuracy, things, scene)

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
