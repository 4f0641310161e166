"""How right a sensor has been, by the user's answers for pictures that were drawn at random.

Each state is checked equally often, so a rare one has more than its share of the checks. The
counts are given as they are, and ``share`` weighs each state by how often the sensor was in it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel, PositiveInt

from amr2_edge.records.identity import ViewId
from amr2_shared.text import counted

MONTH_S = 30 * 86_400
_LATEST, _TOO_MANY_WRONG = 10, 3
_LEAST_FOR_A_SHARE = 10
_LEAST_COVERED = 0.9  # of the time must have been in states that were checked


class Check(BaseModel, frozen=True):
    """A picture that was drawn. Its answer is kept with the examples, under the same id."""

    id: str
    lineage: str
    view: ViewId
    state: str
    """The id of the class that was the view's state when the picture was taken."""
    time: float
    """When it was drawn."""
    seen: dict[str, PositiveInt]
    """How often its sensor was in each state while it was being drawn."""


@dataclass(frozen=True)
class TrackRecord:
    """Of the last 30 days."""

    right: int = 0
    checks: int = 0
    share: float | None = None
    """Of the time in which it had a state. None if the checks are too few to tell."""
    warning: str | None = None

    @property
    def summary(self) -> str:
        if not self.checks:
            return "no checks this month"
        return f"right in {self.right} of {counted(self.checks, 'check')} this month"

    def __str__(self) -> str:
        if self.share is None:
            return self.summary
        return f"{self.summary}, or about {self.share:.0%} of the time"


def record_of(drawn: Sequence[Check], answers: Mapping[str, str]) -> TrackRecord:
    """``drawn`` are one sensor's, oldest first. ``answers`` has a class's id by a check's id."""
    judged = [(each, answers[each.id] == each.state) for each in drawn if each.id in answers]
    seen, checked, right = Counter[str](), Counter[str](), Counter[str]()
    for each in drawn:
        seen.update(each.seen)
    for each, is_right in judged:
        checked[each.state] += (weight := each.seen.get(each.state, 1))
        right[each.state] += weight * is_right
    covered, share = sum(seen[state] for state in checked), None
    if len(judged) >= _LEAST_FOR_A_SHARE and covered >= _LEAST_COVERED * seen.total() > 0:
        share = sum(seen[state] * right[state] / checked[state] for state in checked) / covered
    latest, warning = [is_right for _, is_right in judged[-_LATEST:]], None
    if (wrong := latest.count(False)) >= _TOO_MANY_WRONG:
        warning = f"wrong in {wrong} of its last {len(latest)} checks"
    return TrackRecord(sum(is_right for _, is_right in judged), len(judged), share, warning)


def together(records: Iterable[TrackRecord]) -> TrackRecord:
    """Of a source's tasks. It warns if any of them does."""
    if len(own := list(records)) == 1:
        return own[0]
    warning = next((each.warning for each in own if each.warning), None)
    return TrackRecord(sum(e.right for e in own), sum(e.checks for e in own), None, warning)
