"""When an answer is to be trusted.

There are two steps. An answer *counts* for a state from :func:`least_confidence`, which a source's
``min_confidence`` replaces. It is *sure* from :func:`sure_from`, which is higher. An answer that is
not sure is worth another look, a kept picture or a question to the user.
"""

from amr2_edge.records.cause import Cause
from amr2_edge.records.heads import least_confidence as least_confidence
from amr2_edge.records.job import Job, Result

SURE_OF_NOTHING = 0.8
"""A photo is set aside as empty only from this chance, because a missed animal costs the most."""
_SURE_FROM = 0.45  # of the way from chance to certainty


def sure_from(classes: int) -> float:
    """For example 0.725 for two classes and 0.56 for five. Give 0 where there are none."""
    chance = 1 / classes if classes > 1 else 0.0
    return chance + _SURE_FROM * (1 - chance)


def is_sure(job: Job, result: Result) -> bool:
    return not result.unfamiliar and (result.confidence or 0) >= sure_from(classes_of(job))


def classes_of(job: Job) -> int:
    """How many its task has."""
    return len(job.heads.classes) if job.heads else 0


def doubt_about(job: Job, result: Result, least: float | None) -> Cause | None:
    """Why a result does not count for a state. ``least`` is the source's ``min_confidence``."""
    if least is None:
        least = least_confidence(classes_of(job))
    if result.cause or result.unfamiliar:
        return result.cause or Cause.UNFAMILIAR
    return Cause.UNSURE if (result.confidence or 0) < least else None
