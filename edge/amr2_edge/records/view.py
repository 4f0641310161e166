"""What has a task and a state: a region, or the whole frame of a source that has none."""

from dataclasses import dataclass, field

from amr2_edge.records.event import Key
from amr2_edge.records.findings import WHOLE as WHOLE
from amr2_edge.records.findings import Box as Box
from amr2_edge.records.identity import TaskId, ViewId


@dataclass(frozen=True)
class View:
    key: Key
    box: Box
    task: TaskId | None
    id: ViewId = field(default=ViewId("", None), kw_only=True)
    """It stays the same when the source or region is renamed. By default it is ``key``."""
    is_drawn: bool = field(default=False, kw_only=True)
    """It was drawn on the page, which may therefore change it."""

    def __post_init__(self) -> None:
        if not self.id.source:
            object.__setattr__(self, "id", ViewId(*self.key))

    def asks_the_same(self, other: "View") -> bool:
        """Whether an answer for one is an answer for the other."""
        return (self.id, self.box, self.task) == (other.id, other.box, other.task)


def area_of(box: Box) -> float:
    return (box[2] - box[0]) * (box[3] - box[1])


def is_large(box: Box) -> bool:
    """What happens in such a box may change how the whole frame looks."""
    return area_of(box) > 0.15
