"""What teaching a reading found, and how the terminal and the page show it."""

from collections.abc import Sequence
from typing import Self

from pydantic import BaseModel

from amr2_edge.tasks.readings.head import Reader
from amr2_edge.tasks.readings.scale import Gap, Scale
from amr2_edge.tasks.reports import (
    ModelEstimate,
    PageReport,
    Plot,
    Printed,
    Table,
    TaskReport,
    Verdict,
)
from amr2_shared.text import counted, sentence

_GOOD_WITHIN, _FAIR_WITHIN = 0.2, 0.55  # of the error of always saying the same
_ENOUGH = 20
_SUSPECT_FROM, _LEAST_SUSPECT = 4, 0.15  # times the mean error, and of the scale
_MOST_NAMED = 3
_ROWS, _COLUMNS = 11, 41


class Tried(ModelEstimate):
    """Its accuracy is the share that it takes away from the error of always saying the same."""

    mean_error: float

    @classmethod
    def of(cls, head: Reader, device: str) -> Self:
        return cls(
            model=head.model,
            device=device,
            accuracy=head.accuracy,
            low=None,
            high=None,
            mean_error=head.mean_error,
        )


class LeftOut(BaseModel):
    example: str
    value: float
    read: float


class ReadingsReport(TaskReport):
    models: Sequence[Tried]  # type: ignore[assignment]
    scale: Scale
    mean_error: float
    """That of the edge's best model, which is what remains when a server is away."""
    error_of_a_guess: float
    gaps: list[Gap]
    left_out: list[LeftOut]
    """What that model read in each example."""

    def without_doubts(self) -> Self:
        nameless = [each.model_copy(update={"example": ""}) for each in self.left_out]
        return self.model_copy(update={"left_out": nameless})


def for_terminal(report: ReadingsReport) -> Printed:
    models = [(e.model, e.device, report.scale.amount(e.mean_error)) for e in report.models]
    _, headline, detail = _verdict(report)
    suspects = (
        f"Check {each.example}: it has the value {each.value:g}, but looks like {each.read:g}."
        for each in _suspects(report)
        if each.example
    )
    return [
        Table(("model", "device", "out by>"), models),
        *_drawn(_plot(report)),
        "",
        f"{headline}. {detail}",
        *_next_steps(report),
        *_range(report.scale),
        *suspects,
    ]


def for_page(report: ReadingsReport) -> PageReport:
    notes, best = _range(report.scale), min(report.models, key=lambda each: each.mean_error)
    if best.mean_error < 0.9 * report.mean_error:
        error = report.scale.amount(best.mean_error)
        notes.append(f"When the server answers with {best.model}, it is out by {error}.")
    notes += [
        f"A picture that has the value {each.value:g} looks like {each.read:g}. Check it."
        for each in _suspects(report)
    ]
    notes += map(sentence, report.notes)
    if report.skipped:
        notes.append(f"It left out {counted(len(report.skipped), 'picture')} that it cannot read.")
    return PageReport(_verdict(report), _next_steps(report), notes, plot=_plot(report))


def _verdict(report: ReadingsReport) -> Verdict:
    share, scale = report.mean_error / report.error_of_a_guess, report.scale
    is_good = share <= _GOOD_WITHIN and not report.gaps
    return Verdict(
        "good" if is_good else "fair" if share <= _FAIR_WITHIN else "poor",
        f"Out by {scale.amount(report.mean_error)} on average",
        f"Each of your {counted(report.examples, 'picture')} was tried as if it were new. "
        f"Always saying the same would be out by {scale.amount(report.error_of_a_guess)}.",
    )


def _next_steps(report: ReadingsReport) -> list[str]:
    steps = []
    if report.gaps:
        gaps = (f"between {gap.start:g} and {gap.end:g}" for gap in sorted(report.gaps))
        steps.append(f"No example lies {', or '.join(gaps)}. Add some there.")
    if report.examples < _ENOUGH:
        steps.append(f"Give it at least {_ENOUGH} pictures, from all over the scale.")
    elif report.mean_error > _FAIR_WITHIN * report.error_of_a_guess:
        steps.append("Draw a box closely round the gauge, and check the values.")
    return steps


def _range(scale: Scale) -> list[str]:
    known = f"{scale.values[0]:g} to {scale.values[-1]:g} {scale.unit or ''}".rstrip()
    return [] if scale.wraps_at else [f"It knows {known}, and cannot be trusted beyond that."]


def _suspects(report: ReadingsReport) -> list[LeftOut]:
    def error(each: LeftOut) -> float:
        return abs(report.scale.apart(each.read, each.value))

    least = max(_SUSPECT_FROM * report.mean_error, _LEAST_SUSPECT * report.scale.length)
    worst = sorted(report.left_out, key=error, reverse=True)[:_MOST_NAMED]
    return [each for each in worst if error(each) > least]


def _plot(report: ReadingsReport) -> Plot:
    """A 9.9 that was read as 0.1 is drawn at the top, beside the line of right answers."""
    scale = report.scale
    least, most = (0.0, scale.wraps_at) if scale.wraps_at else (scale.values[0], scale.values[-1])
    points = [
        (each.value, min(max(each.value + scale.apart(each.read, each.value), least), most))
        for each in report.left_out
    ]
    return Plot(least, most, scale.unit, points, report.gaps)


def _drawn(plot: Plot) -> list[str]:
    def place(value: float, places: int) -> int:
        return round((value - plot.least) / (plot.most - plot.least) * (places - 1))

    rows = [[" "] * _COLUMNS for _ in range(_ROWS)]
    for number, row in enumerate(rows):
        row[number * (_COLUMNS - 1) // (_ROWS - 1)] = "."
    for given, read in plot.points:
        rows[place(read, _ROWS)][place(given, _COLUMNS)] = "o"
    least, most = f"{plot.least:g}", f"{plot.most:g}"
    sides = [most, *[""] * (_ROWS - 2), least]
    sides[_ROWS // 2] = "read"
    width = max(map(len, sides))
    lines = zip(sides, reversed(rows), strict=True)
    return [
        *(f"{side:>{width}} |{''.join(row)}".rstrip() for side, row in lines),
        f"{'':{width}} +{'-' * _COLUMNS}",
        f"{'':{width}}  {least}{'your value':^{_COLUMNS - len(least + most)}}{most}",
    ]
