"""The few pictures of a task that are most worth the user's time.

Doubtful pictures gather in groups of lookalikes, and each group is one question. The questions that
are shown are the weightiest that differ from one another. A task asks a dozen a week, and only a
few at a time once those are answered. Checks, which are drawn at random, share that limit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from amr2_edge.records.findings import Findings
from amr2_edge.records.heads import Likeness
from amr2_edge.records.identity import ViewId, new_id
from amr2_edge.records.sureness import sure_from
from amr2_edge.vision.variety import ALIKE_WITHIN, distance
from amr2_shared.features import Floats32

Reason = Literal["both unsure", "unsure", "unusual", "unfamiliar", "new", "blind", "check"]
MOST_SHOWN, _LEAST_SHOWN = 12, 4
_MOST_GROUPS, _MOST_OPEN_CHECKS = 60, 6
_WEEK_S = 7 * 86_400
_WEIGHTS: dict[Reason, float] = {
    "both unsure": 5,  # the server is in doubt too, so only the user can tell
    "unsure": 3,
    "unusual": 3,
    "blind": 3,
    "unfamiliar": 1.5,
    "new": 1,
    "check": 1,
}
_NEW_FROM = 1.4  # another day's pictures often lie a little beyond the examples
_MOST_COUNTED = 30
_FAR = 3 * ALIKE_WITHIN


def reason_for(
    confidence: float, classes: int, likeness: Likeness, found: Findings | None = None
) -> Reason | None:
    """Why a picture is worth asking about, if it is."""
    if found and (found.score or 0) > 1:
        return "unusual"
    if confidence < sure_from(classes):
        return "unsure"
    if likeness.strangeness > 1:
        return "unfamiliar"
    is_far = max(likeness.novelty, likeness.remoteness) >= _NEW_FROM
    return "new" if is_far or likeness.is_in_shadow else None


@dataclass(eq=False)
class Question:
    view: ViewId
    guess: str
    """The id of a class, or a reading's value to one digit."""
    reason: Reason
    time: float
    sketch: Floats32
    count: int = 1
    """How many pictures like it were seen."""
    is_shown: bool = False
    closed_at: float | None = None
    """When it was answered or passed over. It then keeps its lookalikes from being asked."""
    id: str = field(default_factory=new_id)
    """Also its picture's."""
    findings: Findings | None = None
    """What the task found in it."""

    @property
    def weight(self) -> float:
        return _WEIGHTS[self.reason] * math.log1p(min(self.count, _MOST_COUNTED))


class Review:
    def __init__(self, questions: Iterable[Question] = ()) -> None:
        self.questions = list(questions)

    @property
    def shown(self) -> list[Question]:
        """The weightiest first."""
        return sorted((q for q in self.questions if q.is_shown), key=lambda q: -q.weight)

    def joins(self, guess: str, sketch: Floats32, reason: Reason) -> bool:
        """Count a picture with its lookalikes, if it has any. A server's doubt passes to them."""
        own = [
            q
            for q in self.questions
            if q.guess == guess or "both unsure" in (reason, q.reason)
            if (q.reason == "blind") == (reason == "blind") and q.reason != "check"
        ]
        if not own:
            return False
        distances = distance(np.array([q.sketch for q in own]), sketch)
        if is_alike := bool(distances.min() <= ALIKE_WITHIN):
            nearest = own[int(distances.argmin())]
            if reason == "both unsure":
                nearest.reason = reason
            else:
                nearest.count += 1
        return is_alike

    def add(self, question: Question) -> None:
        is_check = question.reason == "check"
        spare = [q for q in self._open(is_check) if is_check or not q.is_shown]
        if len(spare) >= (_MOST_OPEN_CHECKS if is_check else _MOST_GROUPS):
            self.questions.remove(min(spare, key=lambda q: (q.weight, q.time)))
        self.questions.append(question)

    def choose(self, now: float) -> None:
        """Those that are shown already are favoured, so that the list keeps still."""
        self.questions = [
            q for q in self.questions if q.closed_at is None or abs(now - q.closed_at) < _WEEK_S
        ]
        closed = [q for q in self.questions if q.closed_at is not None]
        left, checks = self._open(are_checks=False), self._open(are_checks=True)
        worth = np.array([q.weight * (1 + q.is_shown) for q in left])
        room = max(MOST_SHOWN - len(closed), min(_LEAST_SHOWN, 2 * MOST_SHOWN - len(closed)))
        for place, check in enumerate(checks):
            check.is_shown = place < max(room // 2, room - len(left))
        room -= sum(check.is_shown for check in checks)
        sketches, apart = np.array([q.sketch for q in left]), np.full(len(left), _FAR)
        for question in left:
            question.is_shown = False
        for _ in range(min(room, len(left))):
            chosen = left[place := int((worth * (apart + 1e-6)).argmax())]
            chosen.is_shown, worth[place] = True, -1
            rivals = np.array([q.guess == chosen.guess for q in left])
            apart[rivals] = np.minimum(apart, distance(sketches, chosen.sketch))[rivals]

    def _open(self, are_checks: bool) -> list[Question]:
        own = (q for q in self.questions if (q.reason == "check") == are_checks)
        return [q for q in own if q.closed_at is None]
