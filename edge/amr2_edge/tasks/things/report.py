"""What teaching a task of things found, and how the terminal and the page show it."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Self

from pydantic import BaseModel

from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.reports import (
    Doubt,
    ModelEstimate,
    PageReport,
    Printed,
    Table,
    TaskReport,
    Verdict,
)
from amr2_edge.tasks.things.figures import KindFigures, table_of
from amr2_shared.text import counted, sentence

_GOOD_FROM, _FAIR_FROM = 0.85, 0.7
_ENOUGH_PICTURES, _ENOUGH_MARKS, _ENOUGH_WITHOUT = 10, 20, 3
_WORTH_A_NOTE = 0.03


class Tried(BaseModel):
    """How one model at one size did on pictures that were left out."""

    model: str
    device: str
    kinds: list[KindFigures]
    accuracy: float
    """What the scheduler goes by."""

    @property
    def estimate(self) -> ModelEstimate:
        return ModelEstimate(
            model=self.model, device=self.device, accuracy=self.accuracy, low=None, high=None
        )


class ThingsReport(TaskReport):
    tried: list[Tried]
    mistakes: Sequence[Doubt] = ()
    """The examples to which the edge's best model gave another label than their marks do."""

    @property
    def best_on_edge(self) -> Tried:
        """It is what remains when a server is away."""
        return max(self.tried, key=lambda each: (each.device == EDGE, each.accuracy))

    def renamed(self, names: Mapping[str, str]) -> Self:
        copy = super().renamed(names).model_copy(deep=True)
        for kind in (kind for each in copy.tried for kind in each.kinds):
            kind.label = names[kind.label]
        copy.mistakes = [Doubt(e.example, names[e.label], names[e.answer]) for e in self.mistakes]
        return copy

    def without_doubts(self) -> Self:
        return self.model_copy(update={"mistakes": []})


def for_terminal(report: ThingsReport) -> Printed:
    models = [
        (
            *(each.model, each.device, f"{each.accuracy:.0%}"),
            f"{fmean(kind.accuracy for kind in each.kinds):.0%}",
            f"{fmean(kind.count_error for kind in each.kinds):.1f}",
        )
        for each in report.tried
    ]
    _, headline, detail = _verdict(report)
    return [
        Table(("model", "device", "accuracy>", "there or not>", "count out by>"), models),
        table_of(report.best_on_edge.kinds),
        f"{headline}. {detail}",
        *_next_steps(report),
    ]


def for_page(report: ThingsReport) -> PageReport:
    best, notes = max(report.tried, key=lambda each: each.accuracy), list[str]()
    notes += [
        f"For '{each.label}', it tells whether there is any {each.accuracy:.0%} of the time, "
        f"and the count is out by {each.count_error:.1f} on average."
        for each in report.best_on_edge.kinds
    ]
    if best.accuracy - report.best_on_edge.accuracy >= _WORTH_A_NOTE:
        notes.append(f"When the server answers with {best.model}, it finds {_found(best)}.")
    notes += map(sentence, report.notes)
    if report.skipped:
        notes.append(f"It left out {counted(len(report.skipped), 'picture')} that it cannot read.")
    return PageReport(_verdict(report), _next_steps(report), notes, mistakes=report.mistakes)


def _found(tried: Tried) -> str:
    matched = sum(each.matched for each in tried.kinds)
    marked, false = (sum(each.marked for each in tried.kinds), sum(e.found for e in tried.kinds))
    return f"{matched} of the {marked} marked things, and {false - matched or 'none'} besides"


def _verdict(report: ThingsReport) -> Verdict:
    best = report.best_on_edge
    return Verdict(
        "good"
        if best.accuracy >= _GOOD_FROM
        else "fair"
        if best.accuracy >= _FAIR_FROM
        else "poor",
        f"Finds {_found(best)}",
        f"Each of your {counted(report.examples, 'picture')} was tried as if it were new, "
        f"with {best.model}.",
    )


def _next_steps(report: ThingsReport) -> list[str]:
    steps = []
    for kind in report.best_on_edge.kinds:
        name = f"'{kind.label}'"
        if kind.pictures < _ENOUGH_PICTURES and kind.marked < _ENOUGH_MARKS:
            steps.append(f"{name} is marked in only {kind.pictures} pictures; mark it in more.")
        elif report.examples - kind.pictures < _ENOUGH_WITHOUT:
            steps.append(
                f"Nearly every picture has {name} in it; if it can be absent, add some without it."
            )
        elif kind.agreement < _FAIR_FROM:
            steps.append(
                f"{name} is often missed or found in the wrong place. Check that every one is "
                "marked in each picture. If it is tiny, draw a box round the part that matters."
            )
    return steps
