"""How every sensor stands, as one value that never changes.

The loop publishes a new one whenever something in it has changed. The outputs, the page and
``status`` read that, and never the parts that the loop works on.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from amr2_edge.records.cause import Cause
from amr2_edge.records.event import SensorState
from amr2_edge.vision.watching import Watching


class CameraState(NamedTuple):
    cause: Cause | None = None
    """What keeps it from seeing as it should."""
    problem: str | None = None
    """Why some or all of its frames are not labelled, or tell nothing."""
    note: str | None = None
    """Why its answers may be wrong, though nothing is broken."""


@dataclass(frozen=True)
class Snapshot:
    states: tuple[SensorState, ...] = ()
    watching: Mapping[str, Watching] = field(default_factory=dict)
    """The sources that the states are of, by their names."""
    cameras: Mapping[str, CameraState] = field(default_factory=dict)
    """By the source's id."""
    alert_problems: Mapping[str, str | None] = field(default_factory=dict)
    """By the name of each alert."""
    backlog: int = 0
    """How many images and regions the last period carried over."""

    def camera(self, source_id: str) -> CameraState:
        return self.cameras.get(source_id, CameraState())
