"""Whether a fixed camera can see, judged on its whole frame.

It remembers an outline of its scene in each kind of light. A frame that matches one of them is in
sight, however odd its boxes look. A frame that matches none is blind, with three exceptions:

- It looks like the task's examples. An unlit garage is black.
- One large box may have changed all of it, and that box is familiar.
- It is dim and faint, as in fog or snow, and no outline from such a time is there to refute it.
"""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from amr2_edge.records.cause import Cause
from amr2_edge.records.heads import Likeness
from amr2_edge.records.view import Box
from amr2_edge.vision.bump import Bump
from amr2_edge.vision.outline import Outline, Shift

_MATCHES, _MATCHES_IN_PLACE = 6.5, 4.0  # strengths: at any shift, and where the scene last was
_PLACES = 12.0  # enough to tell the shift; rows of bays also match, more weakly, a bay further on
_FAINT = 0.7  # of the most detail that the scene has shown
_BLACK_BELOW, _DARK_BELOW, _WHITE_ABOVE = 40, 70, 215
_MOST_ARE_ALIKE = 0.75
_LARGE_BOX = 0.15  # of the frame's area
_MOST_REMOTE = 1.5
_PEERS = 4
# The stranger a frame's usual box is, the stranger any of its boxes may be.
_PEERS_COUNT_FROM, _PEERS_COUNT_FOR, _PEERS_COUNT_TO = 0.4, 3.0, 1.5
_LEEWAY_IF_FAINT = 2.0


class Remembered(NamedTuple):
    outline: Outline
    position: Shift


class Verdict(NamedTuple):
    cause: Cause | None = None
    leeway: float = 1.0
    """In new light, a box is unfamiliar only if it is stranger than this."""


class Sight:
    def __init__(
        self,
        remembered: Sequence[Remembered] = (),
        bump: Bump | None = None,
        is_trusted: bool = False,
    ) -> None:
        """If ``is_trusted``, the first picture that is not blank is taken for the scene."""
        self._is_trusted = is_trusted
        self.remembered = list(remembered)
        self.bump = bump or Bump()
        self._last: Remembered | None = None  # which carries the scene through a gradual change

    def see(
        self, outline: Outline, boxes: Sequence[Box], likenesses: Sequence[Likeness], confirm: int
    ) -> Verdict:
        """``likenesses`` are of the boxes that have a task. With none, nothing is ever blind."""
        strength, position = self._locate(outline)
        if position is None:
            if cause := self._cause_without_a_match(outline, boxes, likenesses):
                return Verdict(cause)
            return Verdict(None, self._leeway(outline, likenesses))
        self._last = here = Remembered(outline, position)
        if strength < _PLACES or not any(outline.is_like(each.outline) for each in self.remembered):
            self._remember(here)
        shift = self.bump.note(position, confirm) if strength >= _PLACES else self.bump.shift
        if shift and _misses(boxes, shift):
            return Verdict(Cause.MOVED)
        return Verdict(None, self._leeway(outline, likenesses))

    def _locate(self, outline: Outline) -> tuple[float, Shift | None]:
        """The best match's strength, and the camera's position if the scene is recognised."""
        best, found, before = 0.0, None, self._position
        alike_first = sorted(self.remembered, key=lambda each: not outline.is_like(each.outline))
        for known in (*alike_first, *filter(None, [self._last])):
            match = known.outline.match(outline, before.minus(known.position))
            if match.strength >= _PLACES:
                return match.strength, known.position.plus(match.shift)
            if match.strength >= max(_MATCHES, best) or match.in_place >= _MATCHES_IN_PLACE:
                best, found = max(best, match.strength), before
        return best, found

    @property
    def _position(self) -> Shift:
        return self._last.position if self._last else self.bump.settled or Shift(0, 0)

    def _cause_without_a_match(
        self, outline: Outline, boxes: Sequence[Box], likenesses: Sequence[Likeness]
    ) -> Cause | None:
        if outline.is_blank:
            kind = "black" if outline.brightness < _DARK_BELOW else "plain"
            is_normal = not likenesses or fmean(each.blank == kind for each in likenesses) >= 0.5
            return None if is_normal else _kind_of_blank(outline)
        here = Remembered(outline, self._position)
        if not likenesses:  # nothing says what the scene should be, so it is this
            self.remembered, self.bump, self._last = [here], Bump(boxes=self.bump.boxes), None
            self.bump.note(here.position, 1)
            return None
        strangeness = [each.strangeness for each in likenesses]
        if fmean(each.is_like_an_example for each in likenesses) >= _MOST_ARE_ALIKE or (
            not self.remembered and (self._is_trusted or median(strangeness) <= 1)
        ):
            self._remember(here)
            if self.bump.anchor is None:
                self.bump.note(here.position, 1)
            return None
        has_a_large_box = max((r - x) * (b - y) for x, y, r, b in boxes) > _LARGE_BOX
        is_known = (
            each.strangeness <= 1 and each.remoteness <= _MOST_REMOTE for each in likenesses
        )
        if has_a_large_box and any(is_known):
            return None
        is_refuted = any(outline.is_like(each.outline) for each in self.remembered)
        if outline.is_dim and self._is_faint(outline) and not is_refuted:
            return None
        return Cause.TURNED_AWAY if self.remembered or len(likenesses) >= _PEERS else None

    def _remember(self, here: Remembered) -> None:
        """One for each kind of light, so there are never more than a dozen or so."""
        others = [each for each in self.remembered if not here.outline.is_like(each.outline)]
        self.remembered = [*others, here]

    def _is_faint(self, outline: Outline) -> bool:
        most = max((each.outline.detail for each in self.remembered), default=math.inf)
        return outline.detail < _FAINT * most

    def _leeway(self, outline: Outline, likenesses: Sequence[Likeness]) -> float:
        if len(likenesses) < _PEERS:
            is_obscured = self.remembered and outline.is_dim and self._is_faint(outline)
            return _LEEWAY_IF_FAINT if is_obscured else 1.0
        usual = median(each.strangeness for each in likenesses)
        if usual > _PEERS_COUNT_TO and not outline.is_dim:
            return 1.0
        return max(1.0, 1 + _PEERS_COUNT_FOR * (usual - _PEERS_COUNT_FROM))


def _kind_of_blank(outline: Outline) -> Cause:
    if outline.strongest_colour < _BLACK_BELOW:
        return Cause.COVERED
    return Cause.BLINDED if outline.brightness > _WHITE_ABOVE else Cause.BLANK


def _misses(boxes: Sequence[Box], shift: Shift) -> bool:
    """Whether the usual box now shows more of its surroundings than of what it was drawn on."""
    width, height = (median(box[n + 2] - box[n] for box in boxes) for n in (0, 1))
    return abs(shift.right) > width / 2 or abs(shift.down) > height / 2
