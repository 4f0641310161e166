"""What a source or region shows from one moment on."""

from typing import NamedTuple


class Step(NamedTuple):
    time: float
    run: int
    """The id of the daemon's run. The step holds until the next one, or until that run ends."""
    state: str | None
    """None once the view is removed."""
    class_id: str | None = None
    is_change: bool = False
    """It stands for an event that went from one state to another."""
