"""What went wrong when each example was left out in turn: for the classes, and one by one."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from amr2_edge.records.sureness import sure_from
from amr2_edge.scheduling.problem import Floats
from amr2_edge.tasks.classes.fitting import Fit, Truth
from amr2_edge.tasks.reports import Doubt

LEAST_CONFUSION = 0.1
_MOST_CONFUSIONS, _MOST_SUSPECTS, _MOST_MISTAKES, _MOST_IN_A_MATRIX = 5, 10, 36, 12


class Confusion(BaseModel):
    label: str
    taken_for: str
    share: float


class Suspect(BaseModel):
    example: str
    label: str
    looks_like: str
    confidence: float

    @property
    def advice(self) -> str:
        return Doubt(self.example, self.label, self.looks_like).as_a_suspect


class Mistake(BaseModel):
    example: str
    label: str
    taken_for: str


class Matrix(BaseModel):
    classes: list[str]
    """Of many classes, only those that are confused most."""
    shares: list[list[float]]
    """A row for each class, with the share of its examples that were taken for each."""


def shares_of(truth: Truth, fits: Sequence[Fit]) -> Floats:
    classes = len(truth.distinct)
    shares = np.zeros((classes, classes))
    for fit in fits:
        np.add.at(shares, (truth.class_ids, fit.chances.argmax(axis=1)), truth.shares)
    return np.round(shares * classes / len(fits), 4)


def matrix_of(classes: Sequence[str], taken_for: Floats) -> Matrix:
    wrong = taken_for - np.diag(taken_for.diagonal())
    worst = np.maximum(wrong, wrong.T).max(axis=1)
    shown = np.sort(np.argsort(-worst, kind="stable")[:_MOST_IN_A_MATRIX])
    shares = taken_for[np.ix_(shown, shown)].tolist()
    return Matrix(classes=[classes[place] for place in shown.tolist()], shares=shares)


def mistakes_of(
    classes: Sequence[str], names: Sequence[str], truth: Truth, fit: Fit, suspects: set[str]
) -> list[Mistake]:
    """The firmest first."""
    taken, sureness = fit.chances.argmax(axis=1), fit.chances.max(axis=1)
    rows = [
        r for r in np.flatnonzero(taken != truth.class_ids).tolist() if names[r] not in suspects
    ]
    return [
        Mistake(example=names[r], label=classes[truth.class_ids[r]], taken_for=classes[taken[r]])
        for r in sorted(rows, key=lambda row: -sureness[row])[:_MOST_MISTAKES]
    ]


def confusions_of(classes: Sequence[str], taken_for: Floats) -> list[Confusion]:
    wrong = taken_for - np.diag(taken_for.diagonal())
    worst = np.unravel_index(np.argsort(-wrong, axis=None)[:_MOST_CONFUSIONS], wrong.shape)
    return [
        Confusion(label=classes[own], taken_for=classes[other], share=wrong[own, other])
        for own, other in np.transpose(worst).tolist()
        if wrong[own, other] >= LEAST_CONFUSION
    ]


def suspects_of(
    classes: Sequence[str], names: Sequence[str], truth: Truth, fits: Sequence[Fit]
) -> list[Suspect]:
    """Examples that every model, not having seen them, puts in one other class, and firmly."""
    chances = np.mean([fit.chances for fit in fits], axis=0)
    likeliest, sureness = chances.argmax(axis=1), chances.max(axis=1)
    agreed = np.all([fit.chances.argmax(axis=1) == likeliest for fit in fits], axis=0)
    is_sure = sureness >= sure_from(len(classes))
    rows = np.flatnonzero(agreed & (likeliest != truth.class_ids) & is_sure)
    return [
        Suspect(
            example=names[row],
            label=classes[truth.class_ids[row]],
            looks_like=classes[likeliest[row]],
            confidence=round(sureness[row], 4),
        )
        for row in sorted(rows.tolist(), key=lambda row: -sureness[row])[:_MOST_SUSPECTS]
    ]
