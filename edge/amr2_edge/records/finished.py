"""What a period came to: the value that its last stage gives to the store and to the observers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from amr2_edge.records.event import Change
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Frame, Job, Result
from amr2_edge.records.report import Report

Pairs = Sequence[tuple[Job, Result]]


@dataclass(frozen=True)
class FinishedPeriod:
    """Observers see it before the store does, so the files of its frames are still there."""

    wall_time: float
    report: Report
    pairs: Pairs = ()
    """The job of each view, with its result as that will be stored. Each result has its id."""
    changes: Sequence[Change] = ()
    foreseen: Sequence[Change] = ()
    """The events that these results may make once the earlier frames have theirs."""
    newest: Mapping[str, Frame] = field(default_factory=dict)
    """By the id of each source that gave one, its newest frame, whether labelled or not."""
    states: Mapping[ViewId, str] = field(default_factory=dict)
    """The state that each view had at that frame, wherever that can be told."""
    is_extra: bool = False
    """It is no period of the schedule, but an answer on demand, perhaps in the middle of one."""
