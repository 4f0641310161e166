"""What a source or region shows from one moment on."""

import json
from typing import NamedTuple

from amr2_edge.records.findings import Quantity

_OF_A_SCALE = "\t"  # no class's id begins with it


def scale_id(quantity: Quantity) -> str:
    """What the step of a reading has in place of a class's id."""
    return _OF_A_SCALE + json.dumps([quantity.unit, quantity.wraps_at])


class Step(NamedTuple):
    time: float
    run: int
    """The id of the daemon's run. The step holds until the next one, or until that run ends."""
    state: str | None
    """None once the view is removed."""
    class_id: str | None = None
    is_change: bool = False
    """It stands for an event that went from one state to another."""

    @property
    def scale(self) -> Quantity | None:
        """If it has one, its state is a value on that scale."""
        if not (self.class_id and self.class_id.startswith(_OF_A_SCALE)):
            return None
        unit, wraps_at = json.loads(self.class_id)
        return Quantity("value", unit, wraps_at=wraps_at)
