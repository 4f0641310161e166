"""Comparing set-ups on the same batches. They take turns, so a busy spell hits all alike."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from amr2_edge.evaluation.experiment import Bench, Row, evaluate
from amr2_edge.execution.planner import Strategy
from amr2_edge.sources.labelled import Example
from harness.processes import wait_for


class Score(NamedTuple):
    right: float
    """In percent, as is ``on_time``."""
    on_time: float
    rows: list[Row]

    @property
    def expected(self) -> float:
        return 100 * fmean(row.expected_accuracy for row in self.rows)

    def share_of(self, model: str) -> float:
        return 100 * fmean(row.jobs_per_model.get(model, 0) / row.jobs for row in self.rows)


def compare(
    arms: Mapping[str, Bench],
    policy: str,
    batches: Sequence[Sequence[Example]],
    deadline_s: float,
) -> dict[str, Score]:
    rows: dict[str, list[Row]] = {name: [] for name in arms}
    for batch in batches:
        for name, bench in arms.items():
            rows[name] += evaluate(bench, batch, [Strategy(policy)], [len(batch)], [deadline_s], 1)
            for server in bench.lanes[1:]:  # its probe must not fall into the next one's batch
                wait_for(lambda server=server: not server.is_being_timed, "the end of a probe")
    return {
        name: Score(100 * fmean(r.top1 for r in own), 100 * fmean(r.on_time for r in own), own)
        for name, own in rows.items()
    }
