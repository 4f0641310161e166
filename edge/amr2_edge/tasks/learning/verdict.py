"""Who may teach whom, which pictures a refit takes, and whether its heads are taken.

With five examples a class, one example moves an estimate by three points. So a teacher need only
seem no worse than its pupil, and the heads that it leads to must then prove themselves: each is
taken only if it gets as many held-out examples right as a head from the examples alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from amr2_edge.records.heads import Heads
from amr2_edge.tasks.table import evenly
from amr2_shared.wire import ModelInfo

_MOST_SKEW = 2.0


def noise_of(accuracy: float, examples: int) -> float:
    """The standard error of an estimate, and at least the weight of one example."""
    examples = max(examples, 1)
    return max(math.sqrt(accuracy * (1 - accuracy) / examples), 1 / examples) + 1e-3


def can_teach(heads: Heads, teacher: ModelInfo, pupil: ModelInfo, examples: int) -> bool:
    """A model that is better at large gets the benefit of the doubt. None teaches itself."""
    theirs, own = heads.rate(teacher), heads.rate(pupil)
    if not (theirs and own) or teacher.features_id == pupil.features_id:
        return False
    doubt = noise_of(own.accuracy, examples) if teacher.accuracy > pupil.accuracy else 0.0
    return theirs.accuracy + doubt > own.accuracy


def balanced(class_ids: Sequence[int], examples: Sequence[int]) -> list[int]:
    """Places among the pictures. ``examples`` counts each class's.

    A camera mostly shows one state, and a head that saw little else would find it everywhere. So a
    class has at most twice as many pictures and examples as the others have on average.
    """
    labels, given = np.array(class_ids, np.intp), np.array(examples)
    sizes = np.bincount(labels, minlength=len(given)) + given
    room = np.maximum(_MOST_SKEW * (sizes.sum() - sizes) / (len(given) - 1) - given, 0)
    own = (evenly(np.flatnonzero(labels == n), int(most)) for n, most in enumerate(room))
    return sorted(np.concatenate(list(own)).tolist())


def objection(taught: float, in_use: float | None, new: float, examples: int) -> str | None:
    """From held-out estimates. To beat the head in use too would keep the luckiest for ever."""
    if new < taught:
        return f"it did worse on your examples ({new:.0%}, against {taught:.0%} as taught)"
    if in_use is not None and new < in_use - noise_of(in_use, examples):
        return f"it did worse on your examples ({new:.0%}, against {in_use:.0%} now)"
    return None


def ratings(
    models: Sequence[ModelInfo], taught: Sequence[float], learnt: Sequence[float], teacher: float
) -> list[float]:
    """The accuracies by which the schedule is to choose among heads that have learnt.

    A pupil does not outrank its teacher by learning from it, nor a model that is better at large
    and has had the same lessons. A few examples could suggest either by luck.
    """
    own = [max(old, min(new, teacher)) for old, new in zip(taught, learnt, strict=True)]
    return [
        max([mine, *(r for m, r in zip(models, own, strict=True) if m.accuracy < model.accuracy)])
        for model, mine in zip(models, own, strict=True)
    ]
