"""The accuracies by which the schedule chooses among a task's heads, once some look inside.

Left-out estimates from a few dozen examples are often all 100%, or differ by luck. They also
flatter a head for the whole picture, which knows a fixed camera's examples by their light. So an
estimate decides only where it differs clearly, and otherwise what is known at large does:

1. A closer look is better than the whole picture, and a larger size than a smaller one.
2. A server's cells have lost detail on the way, so they must do better than the edge's to be used.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from amr2_edge.scheduling import EDGE
from amr2_shared.sizes import side_of

_STEP = 0.005  # more than the tie-break between models, so that the order holds
_OWN_SHARE = 0.2  # of how a size's estimate differs from the mean of that model's sizes
_ERRORS_A_SIZE = 0.1  # the share of its errors that the next larger size is assumed to avoid
_FLATTERY = 0.05  # the more examples of a day it has, the better it knows them by their light
_LEAST_CHANCE, _MOST_CHANCE = 0.03, 0.08


class Look(NamedTuple):
    """A model at a size."""

    device: str
    features_id: str
    accuracy: float
    """On left-out examples."""


def chance_difference(examples: int) -> float:
    """Up to this, two heads' estimates count as equal. It is about two examples."""
    return min(max(2.1 / examples, _LEAST_CHANCE), _MOST_CHANCE)


def clear_lead(examples: int) -> float:
    """By how much a head for the whole picture must beat the closer looks, to count as better."""
    return chance_difference(examples) + _FLATTERY


def just_below(rating: float) -> float:
    return max(0.0, rating - _STEP)


def of_looks(looks: Sequence[Look], examples: int) -> list[float]:
    errors = {}
    for device in {look.device for look in looks}:
        own = sorted((e for e in looks if e.device == device), key=lambda e: side_of(e.features_id))
        mean = fmean(1 - look.accuracy for look in own)
        for place, look in enumerate(own):
            error = mean + _OWN_SHARE * (1 - look.accuracy - mean)
            error *= 1 + _ERRORS_A_SIZE * ((len(own) - 1) / 2 - place)
            error += _STEP * (len(own) - 1 - place) + (device != EDGE) * (1 / examples + _STEP / 2)
            errors[look] = min(error, 1.0)
    return [1 - errors[look] for look in looks]


def of_whole_pictures(
    heads: Sequence[tuple[float, float | None]], looks: Sequence[Look], lowest: float, examples: int
) -> list[float]:
    """Each head is given by its rating and its left-out accuracy, if it has one.

    Those that are not clearly better than every look go below ``lowest``, in their present order.
    """
    bar = max(look.accuracy for look in looks) + clear_lead(examples)
    goes_below = [own is not None and own <= bar for _, own in heads]
    ratings = [rating for rating, _ in heads]
    highest = max((r for r, goes in zip(ratings, goes_below, strict=True) if goes), default=0.0)
    share = min(1.0, just_below(lowest) / max(highest, _STEP))
    return [r * share if goes else r for r, goes in zip(ratings, goes_below, strict=True)]
