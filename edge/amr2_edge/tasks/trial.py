"""Trying a new teaching on the camera's recent pictures, before it takes the old one's place.

The user has corrected some answers, and expects those and their lookalikes to change. If answers
of which the old teaching was sure change too, the user should see them first.
"""

import contextlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.heads import Heads, TaskGuess
from amr2_edge.records.identity import ViewId
from amr2_edge.records.sureness import least_confidence, sure_from
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.in_use import best_guess
from amr2_edge.vision.variety import ALIKE_WITHIN, distance, sketch, sketch_of
from amr2_shared.errors import ImageError
from amr2_shared.images import decode

_MOST_COMPARED = 300
_MOST_LOST = 0.1  # of the answers; a few that turn unknown come up in the review instead


class Changed(NamedTuple):
    view: ViewId
    picture: bytes
    before: str
    after: str | None
    """None if the new teaching would not know the picture."""
    needs_a_look: bool


def changes_of(
    old: Heads,
    new: Heads,
    pictures: Iterable[tuple[ViewId, bytes]],
    examples: Sequence[Example],
    interpreters: Interpreters,
) -> list[Changed]:
    """One of each set of lookalikes, those that need a look first."""
    taught = [(each.label, sketch(each.read())) for each in examples[-_MOST_COMPARED:]]
    found: list[Changed] = []
    answered = lost = 0
    for view, file in pictures:
        with contextlib.suppress(ImageError):
            picture = decode(file)
            was, now = (best_guess(heads, interpreters, picture) for heads in (old, new))
            before, after = _answer(old, was), _answer(new, now)
            answered += before is not None
            lost += before is not None and after is None
            if before is None or before == after:
                continue
            outline = sketch_of(picture)
            known = [each for own, each in taught if own == after]
            known += [sketch(each.picture) for each in found if each.after == after]
            if known and distance(np.array(known), outline).min() <= ALIKE_WITHIN:
                continue
            was_sure = was.confidence >= sure_from(len(old.classes))
            # A class that was added or removed is meant to change answers.
            is_meant = before not in new.classes or after not in (None, *old.classes)
            found.append(Changed(view, file, before, after, was_sure and not is_meant))
    if lost <= _MOST_LOST * answered:
        found = [each if each.after else each._replace(needs_a_look=False) for each in found]
    return sorted(found, key=lambda each: not each.needs_a_look)


def _answer(heads: Heads, guess: TaskGuess) -> str | None:
    if guess.label is not None:  # a number is expected to change a little
        return None
    counts = guess.confidence >= least_confidence(len(heads.classes))
    return heads.classes[guess.class_id] if counts and guess.likeness.strangeness <= 1 else None
