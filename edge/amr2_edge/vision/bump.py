"""Whether a camera has moved since each of its boxes was drawn.

A camera on a pole sways, and its picture wanders by most of a percent between warm and cold days.
So a sudden shift counts from just under one percent of the frame, and a gradual one from more.

A box that is changed during a bump fits the camera as it stands then. The others must still move.
"""

import math
from collections.abc import Mapping

from pydantic import BaseModel

from amr2_edge.records.view import Box
from amr2_edge.vision.outline import NO_SHIFT, Shift

_SUDDEN, _GRADUAL = 0.0092, 0.015
_STILL_AWAY = 0.006  # a bump ends at a smaller shift than begins one, so that it cannot flicker
_ANOTHER = 0.003
_SAME_BOX = 0.0005  # the page rounds what it sends


class Bump(BaseModel):
    """Positions are shifts from the first picture that the camera gave."""

    boxes: dict[str, Box] = {}
    """By the region's id."""
    anchor: Shift | None = None
    """The position for which the boxes were drawn."""
    settled: Shift | None = None
    """The last position that was no bump."""
    shift: Shift | None = None
    """How far the picture has moved."""
    run: int = 0
    drawn_at: dict[str, Shift] = {}
    """The shift that a box fits, if it was not drawn for the anchor."""
    earlier: dict[str, tuple[Box, Shift]] = {}
    """Where a box was before it was moved after a bump, and the shift that it fitted there."""

    @property
    def is_pending(self) -> bool:
        return self.run > 0 and self.shift is None

    def fits(self, boxes: Mapping[str, Box]) -> bool:
        """Most of the boxes are still where they were. If not, they are right as they are."""
        kept = sum(self.boxes.get(region) == box for region, box in boxes.items())
        return 2 * kept > min(len(boxes), len(self.boxes))

    def left_behind(self, boxes: Mapping[str, Box], shift: Shift | None) -> dict[str, Shift]:
        """How far each box should move, at this shift. One that has just been changed is right."""
        found = {
            region: (shift or NO_SHIFT).minus(self.drawn_at.get(region, NO_SHIFT))
            for region, box in boxes.items()
            if self.boxes.get(region) == box
        }
        return {region: own for region, own in found.items() if own.length >= _STILL_AWAY}

    def with_boxes(self, boxes: dict[str, Box]) -> "Bump":
        """After some were drawn, moved or deleted. One that is put back is left behind again."""
        now, drawn_at = self.shift or NO_SHIFT, {}
        earlier = {region: own for region, own in self.earlier.items() if region in boxes}
        for region, box in boxes.items():
            drawn_at[region] = fitted = self.drawn_at.get(region, NO_SHIFT)
            if (before := self.boxes.get(region)) == box:
                continue
            drawn_at[region] = now
            if region in earlier and math.dist(earlier[region][0], box) < _SAME_BOX:
                drawn_at[region] = earlier.pop(region)[1]
            elif before and now.minus(fitted).length >= _STILL_AWAY:
                earlier[region] = before, fitted
        changed = self.model_copy(update={"boxes": boxes, "drawn_at": drawn_at, "earlier": earlier})
        if changed.left_behind(boxes, now) or (self.shift is None and self.fits(boxes)):
            return changed
        return Bump(boxes=boxes, earlier={r: (b, at.minus(now)) for r, (b, at) in earlier.items()})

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
