"""What is kept of a period."""

from typing import Self

from pydantic import BaseModel

from amr2_edge.records.job import Result
from amr2_edge.records.report import Report, Span
from amr2_shared.text import counted

_MOST_BARS_FOR_A_LANE = 24


class Share(BaseModel):
    device: str
    model: str
    images: int


class Bar(BaseModel):
    """A stretch of a lane's timeline on one model, in seconds from the period's start."""

    device: str
    model: str
    start_s: float
    end_s: float
    images: int = 1
    ok: bool = True


class Period(BaseModel):
    number: int = 0
    time: float
    """When the batch closed, in Unix seconds."""
    deadline_s: float
    makespan_s: float
    images: int
    errors: int
    reused: int = 0
    late: int
    backlog: int
    """Images that were carried over."""
    backlog_s: float | None = None
    """How long they should take, if they are getting fewer."""
    policy: str
    solver: str | None
    plans: int
    expected_accuracy: float | None
    split: list[Share]
    timeline: list[Bar]

    @property
    def on_time(self) -> bool:
        return not self.late and not self.backlog

    @property
    def had_work(self) -> bool:
        """A period is also stored for an event alone, such as an alert or the end of a visit."""
        return bool(self.images or self.split or self.backlog)

    def describe(self) -> str:
        """One line for the log."""
        counts = [f"{share.images} {share.model} on {share.device}" for share in self.split]
        troubles = {
            "unchanged": self.reused,
            "failed": self.errors,
            "late": self.late,
            "carried over": self.backlog,
        }
        counts += [f"{count} {trouble}" for trouble, count in troubles.items() if count]
        return (
            f"period {self.number}: {counted(self.images, 'image')} in {self.makespan_s:.2f} s "
            f"of {round(self.deadline_s, 3):g} s ({', '.join(counts)})"
        )

    @classmethod
    def of(
        cls, report: Report, results: list[Result], policy: str, time: float, backlog: int
    ) -> Self:
        rated = 0 if report.is_assumed else sum(report.split.values())
        return cls(
            time=time,
            deadline_s=report.deadline_s,
            makespan_s=round(report.makespan_s, 4),
            images=len(results),
            errors=sum(result.error is not None for result in results),
            reused=sum(bool(result.reused) for result in results),
            late=sum(result.late for result in results),
            backlog=backlog,
            policy="amr2" if report.policy_fault else str(policy),
            solver=report.solver,
            plans=report.plans,
            expected_accuracy=round(report.expected_right / rated, 4) if rated else None,
            split=[
                Share(device=d, model=m, images=n) for (d, m), n in sorted(report.split.items())
            ],
            timeline=_timeline(report.spans, report.deadline_s / _MOST_BARS_FOR_A_LANE),
        )


def _timeline(spans: list[Span], least_gap_s: float) -> list[Bar]:
    """Join a model's attempts unless a visible gap parts them, which bounds a period's size."""
    bars: list[Bar] = []
    latest: dict[tuple[str, str, bool], Bar] = {}
    for span in sorted(spans, key=lambda span: span.start_s):
        start_s, end_s = round(span.start_s, 4), round(span.end_s, 4)
        bar = latest.get((span.device, span.model, span.ok))
        if bar and start_s - bar.end_s < least_gap_s:
            bar.end_s = max(bar.end_s, end_s)
            bar.images += 1
        else:
            bar = Bar(
                device=span.device, model=span.model, start_s=start_s, end_s=end_s, ok=span.ok
            )
            latest[span.device, span.model, span.ok] = bar
            bars.append(bar)
    return bars
