"""A report in few words: one verdict, and the notes that go with it.

The verdict is about the edge's best model. The scheduler gives that one the work when no server is
better and there is time, and it is what remains when a server is away.
"""

from amr2_edge.tasks.classes.report import ModelEstimate, TeachingReport, best_on_edge
from amr2_edge.tasks.reports import Verdict
from amr2_shared.text import counted, sentence

_GOOD_FROM, _GOOD_AT_WORST_FROM, _FAIR_FROM = 0.9, 0.75, 0.75
_WORTH_A_NOTE = 0.03


def verdict_of(report: TeachingReport) -> Verdict:
    model = best_on_edge(report.models)
    if model is None or model.accuracy is None or model.low is None or model.high is None:
        return Verdict(
            "unmeasured",
            "Not measured yet",
            f"Your {counted(report.examples, 'example')} are from too few occasions to judge from."
            if report.too_few
            else "It was taught from words, and an answer has too few examples to try it on.",
        )
    is_good = model.accuracy >= _GOOD_FROM and model.low >= _GOOD_AT_WORST_FROM
    return Verdict(
        "good" if is_good else "fair" if model.accuracy >= _FAIR_FROM else "poor",
        f"Right about {min(model.accuracy, 0.99):.0%} of the time"
        if model.accuracy < 1
        else "Right on every example so far",
        f"On pictures like your {counted(report.examples, 'example')}, expect {model.low:.0%} to "
        f"{model.high:.0%} to be right on later days. Each example was tried as if it were "
        f"new, with {model.model}.",
    )


def notes_of(report: TeachingReport) -> list[str]:
    """How the other models differ from the verdict, and what happened during the teaching."""
    notes = [*_of_other_models(report.models), *map(sentence, report.notes)]
    if report.skipped:
        notes.append(f"It left out {counted(len(report.skipped), 'picture')} that it cannot read.")
    return notes


def _of_other_models(models: list[ModelEstimate]) -> list[str]:
    usual, notes = best_on_edge(models), list[str]()
    if usual is None or usual.accuracy is None:
        return notes
    worst = min((m for m in models if m.device == usual.device), key=lambda m: m.accuracy or 0)
    best = max(models, key=lambda each: each.accuracy or 0)
    if usual.accuracy - (worst.accuracy or 0) >= _WORTH_A_NOTE:
        notes.append(
            f"When time is short {worst.model} may answer instead, which is right about "
            f"{worst.accuracy:.0%} of the time."
        )
    if (best.accuracy or 0) - usual.accuracy >= _WORTH_A_NOTE:
        notes.append(
            f"When the server answers with {best.model}, it is right about "
            f"{min(best.accuracy or 0, 0.99):.0%} of the time."
        )
    return notes
