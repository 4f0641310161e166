"""Whether the user has done enough: how well each model should do, and what would help."""

from collections.abc import Mapping, Sequence
from statistics import harmonic_mean
from typing import Self, TypeVar

import numpy as np
from pydantic import BaseModel, computed_field

from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.circumstances import Gap
from amr2_edge.tasks.classes.fitting import Fit, Truth
from amr2_edge.tasks.classes.mistakes import (
    LEAST_CONFUSION,
    Confusion,
    Matrix,
    Mistake,
    Suspect,
    confusions_of,
    matrix_of,
    mistakes_of,
    shares_of,
    suspects_of,
)
from amr2_edge.tasks.occasions import (
    Times,
    can_be_judged,
    days_of,
    likely_range,
    what_would_give_a_figure,
)
from amr2_edge.tasks.reports import ModelEstimate as ModelEstimate
from amr2_edge.tasks.reports import Skipped as Skipped
from amr2_edge.tasks.reports import TaskReport
from amr2_shared.text import counted

E = TypeVar("E", bound=BaseModel)
_NAMING_A_CLASS = ("label", "taken_for", "looks_like")
_ENOUGH_EXAMPLES = 10
_PLENTY_OF_EXAMPLES = 50
_GOOD_ENOUGH = 0.9
_MOST_LISTED, _MOST_STEPS = 5, 4
_TAPPING_HELPS_BELOW = 0.75
_SMALL_SUBJECT = (
    "What tells the answers apart is a small part of the picture, so more examples will hardly "
    "help. Tap on the thing in a few pictures, or draw a smaller box around where it appears."
)
_WORDS_FAIL = (
    "The words do not seem to tell these examples apart, so they count for little. "
    "Reword them in everyday terms for what can be seen."
)


class ClassEstimate(BaseModel):
    label: str
    examples: int
    distinct: int
    """Near twins count as one."""
    accuracy: float | None
    model_labelled: int = 0
    """Without an accuracy: how many unlabelled images the words gave it."""


class _Figures(BaseModel):
    """They are apart only so that a report's keys stay in the order of the released task files."""

    classes: list[str]
    examples: int
    seconds: float = 0.0
    models: list[ModelEstimate]
    by_class: list[ClassEstimate] = []
    confused: list[Confusion] = []
    suspects: list[Suspect] = []
    matrix: Matrix | None = None
    mistakes: list[Mistake] = []
    """Without the suspects. These and the matrix are of the edge's best model alone."""
    needs_more: list[str] = []
    """The neediest class first."""
    narrow: list[str] = []
    """The classes whose examples repeat the same few things, or are from one occasion."""
    gaps: list[Gap] = []


class TeachingReport(TaskReport, _Figures):
    """The figures for classes are means over the models."""

    words_tell_apart: bool | None = None
    """None without descriptions, or without pictures to try them on."""
    too_few: list[str] = []
    """The classes with too few occasions to judge from. If there is one, no figure is given."""
    subject_is_small: bool = False
    """The pictures of different classes are the same but for a small part."""

    @property
    def is_measured(self) -> bool:
        """Whether its heads were fitted to examples of every class, and not to words."""
        return bool(self.too_few) or super().is_measured

    @property
    def needs_tapping(self) -> bool:
        """It does poorly because the subject is small, which more examples would hardly mend."""
        best = best_on_edge(self.models)
        accuracy = best.accuracy if best else None
        return self.subject_is_small and accuracy is not None and accuracy < _TAPPING_HELPS_BELOW

    def without_doubts(self) -> Self:
        return self.model_copy(update={"suspects": [], "mistakes": []})

    def renamed(self, names: Mapping[str, str]) -> Self:
        """With a new name for every class."""

        def with_names(entry: E) -> E:
            named = {key: names[value] for key, value in entry if key in _NAMING_A_CLASS}
            return entry.model_copy(update=named)

        changed = {
            "classes": sorted(names[label] for label in self.classes),
            "descriptions": dict(sorted((names[k], v) for k, v in self.descriptions.items())),
            "needs_more": [names[label] for label in self.needs_more],
            "narrow": [names[label] for label in self.narrow],
            "too_few": [names[label] for label in self.too_few],
            "gaps": list(map(with_names, self.gaps)),
            "by_class": list(map(with_names, self.by_class)),
            "confused": list(map(with_names, self.confused)),
            "suspects": list(map(with_names, self.suspects)),
            "mistakes": list(map(with_names, self.mistakes)),
            "matrix": self.matrix
            and Matrix(classes=[names[c] for c in self.matrix.classes], shares=self.matrix.shares),
        }
        return self.model_copy(update=changed)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def advice(self) -> list[str]:
        """What the figures mean, in sentences."""
        if not self.is_measured:
            return self._advice_without_figures()
        lines = [_WORDS_FAIL] * (self.words_tell_apart is False)
        lines += [
            f"'{each.label}' is confused with '{each.taken_for}' in {each.share:.0%} of cases."
            for each in self.confused
        ]
        return lines + [each.advice for each in self.suspects] + self._what_is_lacking()

    @property
    def next_steps(self) -> list[str]:
        """The advice without the confusions and the suspects, the most useful first.

        It has no figure for a class. Those are means over the models, and the page shows the matrix
        of the best one beside it.
        """
        if not self.is_measured:
            return self._advice_without_figures()[::-1]
        lines = [_WORDS_FAIL] * (self.words_tell_apart is False)
        return (lines + self._what_is_lacking(2, has_figures=False))[:_MOST_STEPS]

    def _what_is_lacking(
        self, most_of_a_kind: int = _MOST_LISTED, has_figures: bool = True
    ) -> list[str]:
        if self.too_few:
            lacking = what_would_give_a_figure(f"the examples of {_listed(self.too_few)}")
            return [lacking, *(gap.advice for gap in self.gaps[:most_of_a_kind])]
        if self.needs_tapping:
            return [_SMALL_SUBJECT, *(gap.advice for gap in self.gaps[:most_of_a_kind])]
        known, lines = {each.label: each for each in self.by_class}, []
        for each in (known[label] for label in self.needs_more[:most_of_a_kind] if label in known):
            has = counted(each.examples, "example")
            if each.distinct < each.examples:
                has += f", which count as {each.distinct} since some are near twins"
            right = f", and {each.accuracy:.0%} come out right" if has_figures else ""
            lines.append(f"'{each.label}' needs more: it has {has}{right}.")
        lines += [gap.advice for gap in self.gaps[:most_of_a_kind]]
        if self.narrow:
            lines.append(
                f"The examples of {_listed(self.narrow)} repeat the same few things or come from "
                "one occasion, so the estimate is lowered. Add some from other days."
            )
        if not (self.needs_more or self.gaps or self.narrow):
            lines.append("That looks enough. Add examples when the light or the scene changes.")
        return lines

    def _advice_without_figures(self) -> list[str]:
        lines = [
            f"No accuracy is measured, because there are too few examples of "
            f"{_listed(self.needs_more)}. Three confirmed pictures of each answer give a "
            "figure, and five a useful one."
        ]
        shown = {c.label: c.examples + c.model_labelled for c in self.by_class}
        if (total := sum(shown.values())) < 2:
            return [
                *lines,
                "Only the server can answer, by the words alone. Teach again with unlabelled "
                "pictures, so that the edge's models learn too and the answers are divided better.",
            ]
        if self.words_tell_apart is False:
            usual = max(shown, key=shown.__getitem__)
            lines.append(
                f"The words do not seem to tell the pictures apart: {shown[usual]} of {total} are "
                f"taken for '{usual}'. That is right if they all show it. If not, reword the "
                "descriptions, or add an example of each answer."
            )
        if unseen := [label for label, count in shown.items() if not count]:
            lines.append(
                f"No picture seems to show {_listed(unseen)}, so only the server can recognise "
                "that. Teach again once there is one."
            )
        return lines


def _listed(labels: Sequence[str]) -> str:
    more = len(labels) - _MOST_LISTED
    named = ", ".join(f"'{label}'" for label in labels[:_MOST_LISTED])
    return named + f" and {more} more" * (more > 0)


def best_on_edge(models: Sequence[ModelEstimate]) -> ModelEstimate | None:
    on_edge = [each for each in models if each.device == EDGE]
    return max(on_edge or models, key=lambda each: each.accuracy or 0, default=None)


def estimate(model: str, device: str, fit: Fit, truth: Truth, times: Times = ()) -> ModelEstimate:
    """The range is for as many trials, and days, as a mean over these classes is worth."""
    share, trials = fit.head.accuracy, len(truth.distinct) ** 2 / (1 / truth.distinct).sum()
    days = harmonic_mean([days_of(*own) for own in _by_class(truth, times)])
    low, high = likely_range(share, float(trials), days)
    return ModelEstimate(
        model=model, device=device, accuracy=share, low=low, high=high, unlabelled=fit.unlabelled
    )


def withhold_if_too_few(report: TeachingReport, truth: Truth, times: Times) -> None:
    """Take out every figure, if a class has too few occasions to judge from."""
    pairs = zip(report.classes, _by_class(truth, times), strict=True)
    report.too_few = [label for label, own in pairs if not can_be_judged(*own)]
    if report.too_few:
        for model in report.models:
            model.accuracy = model.low = model.high = None
        for each in report.by_class:
            each.accuracy = None
        report.confused, report.matrix = [], None


def _by_class(truth: Truth, times: Times) -> list[tuple[int, Times]]:
    """How many distinct examples each class has, and the times of all its examples."""
    own: list[list[float | None]] = [[] for _ in truth.distinct]
    for class_id, time in zip(truth.class_ids.tolist(), times, strict=False):
        own[class_id].append(time)
    return list(zip(truth.distinct.tolist(), own, strict=True))


def review(
    classes: Sequence[str],
    names: Sequence[str],
    truth: Truth,
    fits: Sequence[Fit],
    models: list[ModelEstimate],
) -> TeachingReport:
    """``names`` are the examples'."""
    taken_for = shares_of(truth, fits)
    by_class = [
        ClassEstimate(label=label, examples=count, distinct=distinct, accuracy=right)
        for label, count, distinct, right in zip(
            classes, np.bincount(truth.class_ids), truth.distinct, taken_for.diagonal(), strict=True
        )
    ]
    standing = zip(taken_for.diagonal().tolist(), truth.distinct.tolist(), classes, strict=True)
    needy = [label for right, distinct, label in sorted(standing) if _needs_more(right, distinct)]
    best, suspects = best_on_edge(models), suspects_of(classes, names, truth, fits)
    identity = (best.model, best.accuracy) if best else None
    usual = next((f for f in fits if (f.head.model, f.head.accuracy) == identity), fits[0])
    return TeachingReport(
        classes=list(classes),
        examples=len(names),
        models=models,
        by_class=by_class,
        confused=confusions_of(classes, taken_for),
        suspects=suspects,
        matrix=matrix_of(classes, shares_of(truth, [usual])),
        mistakes=mistakes_of(classes, names, truth, usual, {each.example for each in suspects}),
        needs_more=needy[:_MOST_LISTED],
    )


def _needs_more(accuracy: float, distinct: int) -> bool:
    wanted = _ENOUGH_EXAMPLES if accuracy >= _GOOD_ENOUGH else _PLENTY_OF_EXAMPLES
    return distinct < wanted or accuracy < _GOOD_ENOUGH - LEAST_CONFUSION
