"""How well the things that were found agree with the marks, for a teaching and for a score."""

import math
from collections.abc import Sequence
from statistics import fmean

from pydantic import BaseModel

from amr2_edge.records.findings import Thing
from amr2_edge.tasks.reports import Table

_NEAR = 0.08  # of the picture's sides; a thing this near a tap is the one that was tapped
Pair = tuple[Sequence[Thing], Sequence[Thing]]
"""One picture's marks, and what was found in it."""


class KindFigures(BaseModel):
    label: str
    pictures: int
    """How many have a mark of it."""
    marked: int
    found: int
    matched: int
    """How many were found at a mark of their own."""
    accuracy: float
    """How often it is told rightly whether there is any, as a mean over yes and no."""
    count_error: float
    """By how many the count is out, as a mean over all the pictures."""

    @property
    def agreement(self) -> float:
        """From 0 to 1. Missed things and false ones lower it alike; it is the F1 score."""
        return 2 * self.matched / (self.marked + self.found) if self.marked + self.found else 1.0


def figures_of(label: str, pairs: Sequence[Pair]) -> KindFigures:
    own = [[[e for e in things if e.label == label] for things in pair] for pair in pairs]
    rights: dict[bool, list[bool]] = {}
    for marks, found in own:
        rights.setdefault(bool(marks), []).append(bool(marks) == bool(found))
    return KindFigures(
        label=label,
        pictures=len(rights.get(True, ())),
        marked=sum(len(marks) for marks, _ in own),
        found=sum(len(found) for _, found in own),
        matched=sum(_matched(marks, found) for marks, found in own),
        accuracy=round(fmean(map(fmean, rights.values())), 4),
        count_error=round(fmean(abs(len(marks) - len(found)) for marks, found in own), 4),
    )


def accuracy_of(kinds: Sequence[KindFigures]) -> float:
    """Half is for telling whether a kind is there, and half for finding each thing.

    The first alone could not tell two models apart in a street that is never empty.
    """
    return fmean((each.accuracy + each.agreement) / 2 for each in kinds)


def label_of(things: Sequence[Thing], classes: Sequence[str]) -> str:
    """The rarest kind among them, or else the last class, which means that nothing is there."""
    there = {each.label for each in things}
    return next((name for name in classes if name in there), classes[-1])


def table_of(kinds: Sequence[KindFigures]) -> Table:
    headings = "kind", "pictures>", "marked>", "found>", "false>", "there or not>", "count out by>"
    rows = [
        (
            *(each.label, each.pictures, each.marked, each.matched, each.found - each.matched),
            *(f"{each.accuracy:.0%}", f"{each.count_error:.1f}"),
        )
        for each in kinds
    ]
    return Table(headings, rows)


def _matched(marks: Sequence[Thing], found: Sequence[Thing]) -> int:
    """The nearest pairs are joined first."""
    near = [
        (math.hypot(mark.x - thing.x, mark.y - thing.y), one, other)
        for one, mark in enumerate(marks)
        for other, thing in enumerate(found)
        if abs(mark.x - thing.x) <= max(_NEAR, mark.width / 2)
        and abs(mark.y - thing.y) <= max(_NEAR, mark.height / 2)
    ]
    joined: dict[int, int] = {}
    for _, one, other in sorted(near):
        if one not in joined and other not in joined.values():
            joined[one] = other
    return len(joined)
