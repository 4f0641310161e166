"""What teaching from ordinary pictures found, and how the terminal and the page show it.

Nothing here gives a figure for what will be caught, unless there were bad examples.
"""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Self

from pydantic import BaseModel, computed_field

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
from amr2_edge.tasks.unusual.head import UNUSUAL, USUAL
from amr2_shared.errors import UsageError
from amr2_shared.text import counted, sentence

_GOOD_FROM, _FAIR_FROM = 0.85, 0.7
_ENOUGH_USUAL, _ENOUGH_UNUSUAL = 20, 5
_MOST_PRINTED = 10


def pairs_in_order(usual: Sequence[float], unusual: Sequence[float]) -> float:
    """The share of pairs of a good and a bad picture in which the bad one scores higher."""
    return fmean((bad > good) + (bad == good) / 2 for good in usual for bad in unusual)


class Tried(BaseModel):
    """How one model at one size did. Each score is of an example that was left out."""

    model: str
    device: str
    rank: float
    """The scheduler prefers the highest. It is mostly assumed, while bad examples are few."""
    usual: list[float]
    unusual: list[float]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def false_alarms(self) -> float:
        """The share to expect. It is never 0, since the next picture may be the oddest yet."""
        return round((_over(self.usual) + 1) / (len(self.usual) + 1), 4)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def caught(self) -> float | None:
        return round(_over(self.unusual) / len(self.unusual), 4) if self.unusual else None

    @property
    def estimate(self) -> ModelEstimate:
        accuracy = None if self.caught is None else (self.caught + 1 - self.false_alarms) / 2
        return ModelEstimate(
            model=self.model, device=self.device, accuracy=accuracy, low=None, high=None
        )


def _over(scores: Sequence[float]) -> int:
    return sum(score > 1 for score in scores)


class UnusualReport(TaskReport):
    tried: list[Tried]
    names: list[str]
    """Of the examples, in the order of their scores: the usual ones, and then the unusual."""
    limit: float
    """As the user has set it."""

    @property
    def best_on_edge(self) -> Tried:
        return max(self.tried, key=lambda each: (each.device == EDGE, each.rank))

    @computed_field  # type: ignore[prop-decorator]
    @property
    def scores(self) -> list[tuple[str, str, float]]:
        """Each example's name, label and score on the edge, with the highest score first."""
        best = self.best_on_edge
        labels = [USUAL] * len(best.usual) + [UNUSUAL] * len(best.unusual)
        scores = zip(self.names, labels, best.usual + best.unusual, strict=False)
        return sorted(scores, key=lambda each: -each[2])

    @property
    def mistakes(self) -> list[Doubt]:
        answers = (Doubt(n, label, UNUSUAL if s > 1 else USUAL) for n, label, s in self.scores)
        return [each for each in answers if each.label != each.answer]

    def renamed(self, names: Mapping[str, str]) -> Self:
        if any(names[label] != label for label in self.classes):
            raise UsageError(f"this task always answers '{USUAL}' or '{UNUSUAL}'; keep those names")
        return self

    def without_doubts(self) -> Self:
        return self.model_copy(update={"names": []})


def for_terminal(report: UnusualReport) -> Printed:
    models = [
        (
            *(each.model, each.device, f"{each.false_alarms:.0%}"),
            f"{_over(each.unusual)} of {len(each.unusual)}" if each.unusual else "not known",
        )
        for each in report.tried
    ]
    wrong = [each for each in report.scores if (each[2] > 1) != (each[1] == UNUSUAL)]
    rows = [(name, label, f"{score:.2f}") for name, label, score in wrong[:_MOST_PRINTED]]
    _, headline, detail = _verdict(report)
    return [
        Table(("model", "device", "false alarms>", "caught>"), models),
        *[Table(("on the wrong side of the limit", "given as", "score>"), rows)] * bool(rows),
        f"{headline}. {detail}",
        *_next_steps(report),
    ]


def for_page(report: UnusualReport) -> PageReport:
    notes = list(map(sentence, report.notes))
    if report.skipped:
        notes.append(f"It left out {counted(len(report.skipped), 'picture')} that it cannot read.")
    return PageReport(_verdict(report), _next_steps(report), notes, mistakes=report.mistakes)


def _verdict(report: UnusualReport) -> Verdict:
    best = report.best_on_edge
    alarms = (
        f"about {counted(max(1, round(100 * best.false_alarms)), 'false alarm')} in 100 pictures"
    )
    detail = (
        f"Tried as if they were new, {_over(best.usual) or 'none'} of your {len(best.usual)} "
        "ordinary pictures went over the limit. A light that they do not show will raise more."
    )
    if (accuracy := best.estimate.accuracy) is None:
        unknown = "It has seen nothing bad, so what it will catch is not known."
        return Verdict("unmeasured", f"Expect {alarms}", f"{detail} {unknown}")
    is_good = accuracy >= _GOOD_FROM and len(best.unusual) >= _ENOUGH_UNUSUAL
    return Verdict(
        "good" if is_good else "fair" if accuracy >= _FAIR_FROM else "poor",
        f"Catches {_over(best.unusual)} of {counted(len(best.unusual), 'bad example')}, "
        f"with {alarms}",
        detail,
    )


def _next_steps(report: UnusualReport) -> list[str]:
    best, steps = report.best_on_edge, []
    if len(best.usual) < _ENOUGH_USUAL:
        steps.append(f"Give it at least {_ENOUGH_USUAL} ordinary pictures, in every usual light.")
    if len(best.unusual) < _ENOUGH_UNUSUAL:
        steps.append(
            f"To learn what it catches and to set the limit better, give it {_ENOUGH_UNUSUAL} "
            "pictures in which something is wrong. You can stage them."
        )
    elif (best.caught or 0) < _FAIR_FROM:
        steps.append("It misses many. Draw a box round the part that matters, or lower the limit.")
    return steps
