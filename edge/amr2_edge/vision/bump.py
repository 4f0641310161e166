"""Whether a camera has moved since its boxes were drawn.

A camera on a pole sways, and its picture wanders by most of a percent between warm and cold days.
So a sudden shift counts from just under one percent of the frame, and a gradual one from more.
"""

from collections.abc import Mapping

from pydantic import BaseModel

from amr2_edge.records.view import Box
from amr2_edge.vision.outline import Shift

_SUDDEN, _GRADUAL = 0.0092, 0.015
_STILL_AWAY = 0.006  # a bump ends at a smaller shift than begins one, so that it cannot flicker
_ANOTHER = 0.003


class Bump(BaseModel):
    """Positions are shifts from the first picture that the camera gave."""

    boxes: dict[str, Box] = {}
    """By the region's id."""
    anchor: Shift | None = None
    """The position for which the boxes were drawn."""
    settled: Shift | None = None
    """The last position that was no bump."""
    shift: Shift | None = None
    """How far the boxes should move."""
    run: int = 0

    @property
    def is_pending(self) -> bool:
        return self.run > 0 and self.shift is None

    def fits(self, boxes: Mapping[str, Box]) -> bool:
        """Most of the boxes are still where they were. If not, they are right as they are."""
        kept = sum(self.boxes.get(region) == box for region, box in boxes.items())
        return 2 * kept > min(len(boxes), len(self.boxes))

    def note(self, position: Shift, confirm: int) -> Shift | None:
        """Returns this frame's own shift, if it is one to mind."""
        self.anchor = self.anchor or position
        away, drift = position.minus(self.settled or position), position.minus(self.anchor)
        is_sudden = away.length >= (_STILL_AWAY if self.shift else _SUDDEN)
        if not is_sudden and drift.length < _GRADUAL:
            self.settled, self.shift, self.run = position, None, 0
            return None
        seen = away if is_sudden else drift
        self.run = min(self.run + 1, confirm)
        if self.run == confirm and not (self.shift and seen.minus(self.shift).length < _ANOTHER):
            self.shift = Shift(round(seen.right, 4), round(seen.down, 4))
        return seen


def described(shift: Shift) -> str:
    ways = (shift.right, "to the right", "to the left"), (shift.down, "down", "up")
    parts = (
        f"{abs(by):.1%} {way if by > 0 else back}" for by, way, back in ways if abs(by) > 0.002
    )
    return " and ".join(parts)
