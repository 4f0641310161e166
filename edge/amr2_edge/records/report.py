"""What a batch came to."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from amr2_edge.records.job import Job, Result

RESULTS_SHOWN = 12
"""How many of the latest results the status has."""


class Span(NamedTuple):
    """An attempt on the batch's timeline, in seconds from its start."""

    device: str
    model: str
    start_s: float
    end_s: float
    ok: bool


@dataclass
class Report:
    """Every job of the batch is in ``finished`` or in ``carried``, once."""

    deadline_s: float
    finished: list[tuple[Job, Result]] = field(default_factory=list)
    carried: list[Job] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    makespan_s: float = 0.0
    """When the last answer that counted came in."""
    expected_right: float = 0.0
    """The sum of the answering models' accuracies."""
    plans: int = 0
    # Of the first plan:
    solver: str | None = None
    lp_bound: float | None = None
    planned_makespan_s: float = 0.0
    overloaded: bool = False
    is_assumed: bool = False
    """Whether an accuracy in ``expected_right`` was never measured."""
    policy_fault: str | None = None
    """Why AMR² has planned in the place of the user's own policy, if it has."""

    def extend(self, rest: "Report", offset_s: float) -> None:
        """Take in a batch that began so long after this one, with all that this one carried."""
        self.finished += rest.finished
        self.carried = rest.carried
        self.expected_right += rest.expected_right
        self.is_assumed |= rest.is_assumed
        self.policy_fault = self.policy_fault or rest.policy_fault
        self.plans += rest.plans
        self.solver = self.solver or rest.solver
        self.makespan_s = offset_s + rest.makespan_s if rest.finished else self.makespan_s
        self.spans += [
            span._replace(start_s=offset_s + span.start_s, end_s=offset_s + span.end_s)
            for span in rest.spans
        ]

    @property
    def results(self) -> list[Result]:
        return [result for _, result in self.finished]

    @property
    def on_time(self) -> bool:
        return not self.carried and not any(result.late for result in self.results)

    @property
    def split(self) -> Counter[tuple[str, str]]:
        """How many images each device and model labelled."""
        return Counter((r.device, r.model) for r in self.results if r.device and r.model)
