"""When examples were taken, and how far an estimate from so few occasions can be believed.

An *occasion* is half an hour. Pictures of one occasion share their light and much of their scene,
and so do those of one day, though less. Every kind of task can use these functions.
"""

import contextlib
import math
import os
from collections.abc import Sequence

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.sources.times import moment_in_name

Times = Sequence[float | None]
"""For each example, in seconds since 1970. None where it is not known."""
OCCASION_S, DAY_S = 1800.0, 18 * 3600.0
LEAST_OCCASIONS, LEAST_FROM_ONE_OCCASION = 3, 10
_Z = 1.96
_MOST_TRIALS_IN_A_DAY = 10
_DAYS_IF_UNKNOWN, _DISTINCT_IN_A_DAY = 3.0, 10
_WRITTEN_TOGETHER_S = 2.0


def time_in_name(name: str) -> float | None:
    """As in ``IMG_20240506_070809.jpg``, ``2024-05-06.jpg`` or ``1714979289.jpg``."""
    return found.timestamp() if (found := moment_in_name(name, or_day=True)) else None


def times_of(names: Sequence[str], known: Times) -> list[float | None]:
    """``known`` is from EXIF or the page. A file's name stands in for it, or else its date.

    Copying a folder gives its files one date, so dates count only if they span several occasions,
    and most files were written apart from the others.
    """
    times = [time or time_in_name(name) for name, time in zip(names, known, strict=True)]
    dates: dict[int, float] = {}
    for row in (row for row, time in enumerate(times) if time is None):
        with contextlib.suppress(OSError, ValueError):
            dates[row] = os.stat(names[row]).st_mtime  # noqa: PTH116
    gaps = np.diff(sorted(dates.values()))
    if len(gaps) and gaps.sum() > OCCASION_S and np.median(gaps) > _WRITTEN_TOGETHER_S:
        return [dates.get(row, time) for row, time in enumerate(times)]
    return times


def occasions_of(times: Times, length_s: float = OCCASION_S) -> Indices:
    """A number for each example, from 0. One with no time is an occasion of its own."""
    numbers, number, began = np.empty(len(times), np.intp), -1, -math.inf
    for time, row in sorted((math.inf if t is None else t, row) for row, t in enumerate(times)):
        if math.isinf(time) or time - began > length_s:
            number, began = number + 1, time
        numbers[row] = number
    return numbers


def can_be_judged(distinct: int, times: Times) -> bool:
    """Whether examples with these times, of which so many are no near twins, can give a figure."""
    occasions = len(set(occasions_of(times).tolist()))
    return min(distinct, occasions) >= LEAST_OCCASIONS or distinct >= LEAST_FROM_ONE_OCCASION


def days_of(distinct: int, times: Times) -> float:
    """On how many days they were taken. That is a guess if most of them have no time."""
    known = [time for time in times if time is not None]
    if 2 * len(known) <= len(times):
        return max(_DAYS_IF_UNKNOWN, distinct / _DISTINCT_IN_A_DAY)
    return float(occasions_of(known, DAY_S).max() + 1)


def likely_range(share: float, trials: float, days: float = math.inf) -> tuple[float, float]:
    """What later days should get, if this share of ``trials`` from so many ``days`` was right.

    It is Wilson's range, for fewer trials: the pictures of one day tend to fail together, so a day
    is worth ten trials at most. The top is half a trial higher, since each trial was made with a
    head that lacked an example.
    """
    pull = _Z**2 * (1 / trials + 1 / (_MOST_TRIALS_IN_A_DAY * days))
    middle = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return round(max(0.0, middle - half), 4), round(min(1.0, middle + half + 0.5 / trials), 4)


def what_would_give_a_figure(lacking: str) -> str:
    """``lacking`` names the examples that cannot be judged, as in "the examples of 'open'"."""
    return (
        f"No accuracy is given, because {lacking} are too few, too alike or all from one or two "
        f"occasions. Add pictures from {LEAST_OCCASIONS} occasions or more, at least half an hour "
        "apart and best on different days."
    )
