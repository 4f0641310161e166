"""The kind of task that is taught from pictures with their numbers, and gives a number."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.heads import AnyLight
from amr2_edge.records.steadying import Steadying
from amr2_edge.sources.labels.reading_tables import ReadingTable
from amr2_edge.tasks.classroom import Material, Means
from amr2_edge.tasks.examples import Example, example_in
from amr2_edge.tasks.kind import Kind, Labelling
from amr2_edge.tasks.kinds import READINGS
from amr2_edge.tasks.readings import lesson
from amr2_edge.tasks.readings.head import SKETCH_WIDTH, Reader
from amr2_edge.tasks.readings.lesson import Options
from amr2_edge.tasks.readings.report import ReadingsReport, for_page, for_terminal
from amr2_edge.tasks.readings.scale import Scale
from amr2_edge.tasks.readings.steadying import by_value
from amr2_edge.tasks.reports import PageReport, Printed, Score
from amr2_edge.tasks.task import StoredHead, Task
from amr2_shared.errors import UsageError
from amr2_shared.wire import Probability

_ARRAYS = ("weights", "signs", "landmarks", "centre", "span")
_Positive = Annotated[FiniteFloat, Field(gt=0)]


class _Notes(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    scale: Scale
    mean_error: FiniteFloat
    usual_doubt: _Positive
    usual_remoteness: _Positive
    familiar_within: _Positive
    in_any_light_within: _Positive


class ReadingsScore(Score):
    unknown: int
    """How many of the pictures got no value. The errors are those of the others."""
    mean_error: float | None
    largest_error: float | None
    unit: str | None

    def for_terminal(self) -> Printed:
        lines = [f"It gave no value for {self.unknown} of the {self.pictures} pictures."]
        if self.mean_error is None:
            return lines
        mean, most = (
            f"{each:.3g} {self.unit or ''}".rstrip()
            for each in (self.mean_error, self.largest_error)
        )
        return [
            *lines * bool(self.unknown),
            f"Out by {mean} on average, and by {most} at most, "
            f"over {self.pictures - self.unknown} pictures.",
        ]


class Readings(Kind[Reader, ReadingsReport, Options]):
    name = READINGS
    report_type = ReadingsReport
    options_type = Options
    needs_cells = True

    def gather(self, given: object, options: Options) -> list[Example]:
        if not isinstance(given, str | os.PathLike) or Path(given).is_dir():
            raise UsageError("readings come in a table; name a CSV file with path and value")
        return [
            Example.of(*example_in(each.picture), Findings(value=each.value, unit=each.unit))
            for each in ReadingTable(Path(given)).readings(options.unit)
        ]

    def check(self, material: Material[Options]) -> None:
        super().check(material)
        lesson.scale_of(material.examples, material.options)

    def check_said(self, findings: Findings, options: Options) -> None:
        lesson.value_of(Example.of("this picture", "", bytes, findings), options.wraps_at)

    def teach(self, material: Material[Options], means: Means) -> Task:
        return lesson.teach(material, means)

    def store_head(self, head: Reader) -> StoredHead:
        light = head.any_light
        notes = _Notes.model_validate(vars(head) | {"in_any_light_within": light.within})
        arrays = head.weights, head.signs, head.landmarks, light.centre, light.span
        return StoredHead(notes.model_dump(mode="json"), dict(zip(_ARRAYS, arrays, strict=True)))

    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> Reader:
        notes = dict(_Notes.model_validate(stored.notes))
        weights, signs, landmarks, centre, span = (stored.arrays[part] for part in _ARRAYS)
        if weights.shape != (3, signs.size + 1) or not len(landmarks):
            raise ValueError
        if not landmarks.shape[1:] == span.shape[1:] == centre.shape == (SKETCH_WIDTH,):
            raise ValueError
        light = AnyLight(0, centre, span, notes.pop("in_any_light_within"))
        return Reader(**notes, weights=weights, signs=signs, landmarks=landmarks, any_light=light)

    def steadying_of(self, task: Task) -> Steadying:
        scale, mean_error = (report := _report_of(task)).scale, report.mean_error
        quantity = Quantity("value", scale.unit, wraps_at=scale.wraps_at)
        return Steadying(partial(by_value, scale, mean_error), (quantity,))

    def score(self, task: Task, examples: Sequence[Example], label: Labelling) -> Score:
        scale = _report_of(task).scale
        lesson.unit_of(examples, scale.unit)
        pairs = [(lesson.value_of(e, scale.wraps_at), own.value) for e, own in label(examples)]
        errors = [abs(scale.apart(read, value)) for value, read in pairs if read is not None]
        return ReadingsScore(
            pictures=len(pairs),
            unknown=len(pairs) - len(errors),
            mean_error=round(fmean(errors), scale.decimals + 3) if errors else None,
            largest_error=round(max(errors), scale.decimals + 3) if errors else None,
            unit=scale.unit,
        )

    def for_terminal(self, report: ReadingsReport) -> Printed:
        return for_terminal(report)

    def for_page(self, report: ReadingsReport) -> PageReport:
        return for_page(report)


def _report_of(task: Task) -> ReadingsReport:
    assert isinstance(task.report, ReadingsReport)
    return task.report


KIND = Readings()
