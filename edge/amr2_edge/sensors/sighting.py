"""What a state needs of one result, and whether that result has come too late to count."""

from typing import NamedTuple, Self

from amr2_edge.records.event import UNKNOWN, state_for
from amr2_edge.records.findings import Findings
from amr2_edge.records.job import Job, Order, Result
from amr2_edge.records.sureness import doubt_about

_HOUR_S = 3600.0
_STEP_TOLERANCE_S = 900.0  # uploads are delayed, and not all by the same time


class Sighting(NamedTuple):
    order: Order
    region: str | None
    """Its id."""
    label: str
    is_backlog: bool
    details: tuple[str, float | None, str | None, str | None]
    """An event's source, confidence, taken and result_id."""
    cause: str | None = None
    taken_at: float | None = None
    findings: Findings | None = None
    seen_at: float = 0.0
    """When its file was found, on the monotonic clock."""
    is_repeat: bool = False
    """Its answer was reused. It confirms nothing, and only shows that photos keep coming."""

    @classmethod
    def of(cls, job: Job, result: Result, min_confidence: float | None) -> Self:
        cause = doubt_about(job, result, min_confidence)
        return cls(
            job.order,
            job.view.id.region if job.view else result.region,
            UNKNOWN if cause or result.label is None else state_for(result.label),
            job.is_backlog,
            (result.source, result.confidence, result.taken, result.id),
            cause,
            job.taken_at,
            result.findings,
            job.seen_at,
            bool(result.reused),
        )

    def straggles_behind(self, latest: "Sighting") -> bool:
        """Whether this file is passed over, because a later one has counted already.

        One that is more than an hour older comes from another card, or a clock was reset. One that
        is dated an hour before the time that it should have shows that summer time has ended.
        """
        behind_s = latest.order.taken - self.order.taken
        stepped_s = behind_s + max(0.0, self.seen_at - latest.seen_at)
        return (
            0 < behind_s < _HOUR_S
            and self.order.made < latest.order.made
            and abs(stepped_s - _HOUR_S) > _STEP_TOLERANCE_S
        )
