"""A whole kind of task in one file: how bright a picture is, as a number.

It is the example of "Add a kind of task" in docs/architecture.md. Its examples are a folder of
pictures that are named for their numbers, as ``40.jpg``.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean, median

import numpy as np

from amr2_edge.records.event import State
from amr2_edge.records.findings import Findings, Quantity
from amr2_edge.records.heads import TaskGuess
from amr2_edge.records.steadying import Steadied, Steadying
from amr2_edge.tasks.classroom import Classroom
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kind import Kind
from amr2_edge.tasks.reports import ModelEstimate, PageReport, Score, TaskReport, Verdict
from amr2_edge.tasks.task import StoredHead
from amr2_shared.settings import Settings

WHERE = (0.25, 0.25, 0.75, 0.75)
"""It says that it has looked at the middle of its picture."""


class Options(Settings):
    unit: str = "%"
    noise: float = 10.0
    """A smaller change than this leaves the state as it is."""


class Report(TaskReport):
    mean_error: float


class BrightnessScore(Score):
    mean_error: float

    def for_terminal(self):
        return [f"Out by {self.mean_error:.1f} on average."]


@dataclass(frozen=True, eq=False)
class Head:
    model: str
    features_id: str
    accuracy: float
    unit: str
    weights: np.ndarray

    def answer(self, outputs, classes):
        value = round(float(self.weights @ outputs.features().values), 1)
        guess = TaskGuess(0, 1.0)
        guess.label, guess.findings = f"{value:g}", Findings(WHERE, value=value, unit=self.unit)
        return guess


def steady(noise, before, label, findings, confirm):
    """The state moves to the middle one of ``confirm`` answers in a row that are far from it."""
    shown = before.findings
    if shown and abs(findings.value - shown.value) < noise:
        return Steadied(State(before.state.label), shown)
    if len(recent := (*before.recent, findings)) < confirm:
        return Steadied(State(before.state.label, label, len(recent)), shown, recent)
    value = median(each.value for each in recent)
    return Steadied(State(f"{value:g}"), Findings(findings.where, value=value, unit=findings.unit))


class Brightness(Kind):
    name = "brightness"
    report_type = Report
    options_type = Options

    def gather(self, given, options):
        return [
            Example.of(str(path), "", path.read_bytes, Findings(value=float(path.stem)))
            for path in sorted(Path(given).iterdir())
        ]

    def teach(self, material, means):
        with Classroom(material, means) as room:
            rows, values, heads, errors = [], [], [], []
            for example, seen in room.look_at(material.examples):
                room.keep(example, seen)
                rows.append([each.values for each in seen.features])
                values.append(example.findings.value)
            for (_, model, *_), own in zip(room.backbones, zip(*rows, strict=True), strict=True):
                table = np.array(own)
                inverse = np.linalg.inv(table @ table.T + 0.001 * np.eye(len(table)))
                errors.append(float(np.abs(inverse @ values / inverse.diagonal()).mean()))
                weights = (table.T @ inverse @ values).astype(np.float32)
                accuracy, unit = 1 / (1 + errors[-1]), material.options.unit
                heads.append(Head(model.name, model.features_id, accuracy, unit, weights))
            models = [
                ModelEstimate(model=h.model, device=b.device, accuracy=None, low=None, high=None)
                for h, b in zip(heads, room.backbones, strict=True)
            ]
            report = Report(classes=[], examples=len(rows), models=models, mean_error=min(errors))
            return room.finish(self.name, heads, report)

    def store_head(self, head):
        notes = {key: value for key, value in vars(head).items() if key != "weights"}
        return StoredHead(notes, {"weights": head.weights})

    def read_head(self, stored, classes):
        return Head(**stored.notes, **stored.arrays)

    def steadying(self, options, classes):
        return Steadying(partial(steady, options.noise), (Quantity("value", options.unit),))

    def score(self, task, examples, label):
        errors = [abs(result.value - each.findings.value) for each, result in label(examples)]
        return BrightnessScore(pictures=len(errors), mean_error=fmean(errors))

    def for_terminal(self, report):
        return [f"Out by {report.mean_error:.1f} on examples that were left out."]

    def for_page(self, report):
        return PageReport(Verdict("fair", f"Out by about {report.mean_error:.1f}", ""))


KIND = Brightness()
