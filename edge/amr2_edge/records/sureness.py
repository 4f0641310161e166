"""When an answer is to be trusted."""

from amr2_edge.records.cause import Cause
from amr2_edge.records.job import Job, Result

SURE_OF_NOTHING = 0.8
_UNSURE_BELOW, _UNSURE_OF_TWO_BELOW = 0.4, 0.55


def least_confidence(classes: int) -> float:
    """That an answer needs by default, to count for a state."""
    return _UNSURE_OF_TWO_BELOW if classes == 2 else _UNSURE_BELOW


def doubt_about(job: Job, result: Result, least: float | None) -> Cause | None:
    """Why a result does not count for a state. ``least`` is the source's ``min_confidence``."""
    if least is None:
        least = least_confidence(len(job.heads.classes) if job.heads else 0)
    if result.cause or result.unfamiliar:
        return result.cause or Cause.UNFAMILIAR
    return Cause.UNSURE if (result.confidence or 0) < least else None
