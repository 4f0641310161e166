"""The report of a task of classes, as the terminal and the page show it."""

from amr2_edge.tasks.classes.report import TeachingReport
from amr2_edge.tasks.classes.verdict import notes_of, verdict_of
from amr2_edge.tasks.reports import Doubt, PageReport, Printed, Table
from amr2_shared.sizes import base_name

_HOW_TO_TAP = "Tap on the page, or give a table of marks: amr2 teach --marks TABLE --out FILE."
_HOW_TO_NAME = "If a class means that nothing is there, --nothing CLASS may be enough."


def for_page(report: TeachingReport) -> PageReport:
    return PageReport(
        verdict_of(report),
        report.next_steps,
        notes_of(report),
        report.matrix,
        [Doubt(each.example, each.label, each.looks_like) for each in report.suspects],
        [Doubt(each.example, each.label, each.taken_for) for each in report.mistakes],
        ["tapping"] if report.needs_tapping else [],
    )


def for_terminal(report: TeachingReport) -> Printed:
    looks_inside = any(base_name(each.model) != each.model for each in report.models)
    ways = [_HOW_TO_TAP] if looks_inside else [_HOW_TO_TAP, _HOW_TO_NAME]
    advice = report.advice + ways * report.needs_tapping
    return [*(_estimates if report.is_measured else _sorting)(report), *advice]


def _estimates(report: TeachingReport) -> list[Table]:
    models = [
        (
            *(each.model, each.device, _percent(each.accuracy)),
            None if each.low is None else f"{each.low:.0%} to {each.high:.0%}",
            f"with {each.unlabelled} unlabelled" if each.unlabelled else None,
        )
        for each in report.models
    ]
    classes = [(c.label, c.examples, c.distinct, _percent(c.accuracy)) for c in report.by_class]
    return [
        Table(("model", "device", "accuracy>", "likely range>", ""), models),
        Table(("class", "examples>", "distinct>", "right>"), classes),
    ]


def _percent(share: float | None) -> str:
    return "not measured" if share is None else f"{share:.0%}"


def _sorting(report: TeachingReport) -> list[Table]:
    models = [
        (m.model, m.device, "not measured", None if m.agreement is None else f"{m.agreement:.0%}")
        for m in report.models
    ]
    classes = [
        (c.label, c.examples, c.model_labelled, report.descriptions[c.label])
        for c in report.by_class
    ]
    return [
        Table(("model", "device", "accuracy", "agrees with the words>"), models),
        Table(("class", "examples>", "model-labelled>", "description"), classes),
    ]
