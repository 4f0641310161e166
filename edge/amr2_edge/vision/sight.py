"""Whether a fixed camera can see, judged on its whole frame.

It remembers its scene in each kind of light. A frame that matches one of them is in sight, however
odd its boxes look, unless it is damaged, misted or partly hidden. Only a frame that is none of
these is remembered. A frame that matches none is blind, with these exceptions:

- It is blank, and so are some of the task's examples. An unlit garage is black.
- One large box may have changed all of it. That box is familiar, or shows something from close by,
  such as a hen's feathers, and then its task says whether it knows that.
- It is dim and faint, as under snow, but sharp and not bare, and no such outline refutes it.
"""

import math
from collections.abc import Sequence
from statistics import fmean, median
from typing import NamedTuple

from amr2_edge.records.cause import Cause
from amr2_edge.records.heads import Likeness
from amr2_edge.records.view import Box, is_large
from amr2_edge.vision.bump import Bump
from amr2_edge.vision.focus import SHARP, Focus
from amr2_edge.vision.grid import places_of
from amr2_edge.vision.hidden import Comparison
from amr2_edge.vision.outline import BLACK_BELOW, NO_SHIFT, Outline, Shift

_MATCHES, _MATCHES_IN_PLACE = 6.5, 4.0  # strengths: at any shift, and where the scene last was
_PLACES = 12.0  # enough to tell the shift; rows of bays also match, more weakly, a bay further on
_UNMISTAKABLE, _MUCH_STRONGER = 20.0, 1.5  # a symmetrical scene also matches its mirror image
_FAINT = 0.7  # of the most detail that the scene has shown
_DARK_BELOW, _WHITE_ABOVE = 70, 215
_LEAST_SPREAD, _MOST_FADING = 10, 1.5
_MOST_ARE_ALIKE = 0.75
_MOST_REMOTE = 1.5
_PEERS = 4
# The stranger a frame's usual box is, the stranger any of its boxes may be.
_PEERS_COUNT_FROM, _PEERS_COUNT_FOR, _PEERS_COUNT_TO = 0.4, 3.0, 1.5
_LEEWAY_IF_FAINT = 2.0
# As shares of the least sharpness that is remembered.
_MISTED_BELOW, _MISTED_IN_NEW_DARK_BELOW, _SOFT_BELOW = 0.5, 0.35, 0.75
_SAME_SHAPES = 0.6  # a correlation of the coarse pictures
_HIDDEN_FROM, _STILL_HIDDEN_FROM = 0.25, 0.1  # of a box
_LEAST_DAMAGE, _DAMAGED_FROM = 0.02, 0.1  # of the frame's height, and of a box's
_TAUGHT_WITHIN = 0.5


class Remembered(NamedTuple):
    outline: Outline
    position: Shift
    focus: Focus | None = None
    """An earlier release did not store it."""


class Seen(NamedTuple):
    """One view of a frame."""

    region: str | None
    box: Box
    likeness: Likeness | None
    """None if it has no task."""


class Verdict(NamedTuple):
    cause: Cause | None = None
    leeway: float = 1.0
    """In new light, a box is unfamiliar only if it is stranger than this."""
    only: frozenset[str | None] | None = None
    """The regions that the cause concerns, if the others can be seen."""

    def cause_for(self, region: str | None) -> Cause | None:
        return self.cause if self.only is None or region in self.only else None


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
        self._spread = math.inf  # of the last frame that was not black
        self._hidden: frozenset[str | None] = frozenset()

    def see(self, outline: Outline, focus: Focus, views: Sequence[Seen], confirm: int) -> Verdict:
        """If no view has a task, nothing is ever blind."""
        likenesses = [view.likeness for view in views if view.likeness]
        if likenesses and outline.is_black and not self._is_fading(outline):
            return Verdict(None if _is_taught(outline, likenesses) else Cause.COVERED)
        self._spread = outline.spread
        if likenesses and self._is_damaged(outline, views):
            return Verdict(Cause.DAMAGED)
        leeway = self._leeway(outline, likenesses)
        strength, position = self._locate(outline)
        if likenesses and self._is_flipped(outline, strength):
            return Verdict(Cause.TURNED_AWAY)
        here = Remembered(outline, position or self._position, focus)
        if likenesses and self._is_misted(here, position is not None, views):
            return Verdict(Cause.MISTED)
        if position is None:
            cause = self._cause_without_a_match(here, views, likenesses)
            return Verdict(cause) if cause else Verdict(None, leeway)
        shift = self.bump.note(position, confirm) if strength >= _PLACES else self.bump.shift
        comparison = self._compare(outline, focus, position)
        hidden = comparison.hidden([view.box for view in views]) if comparison else None
        if hidden is None or not hidden.any():
            self._note_clear(
                here, strength >= _PLACES and bool(comparison and comparison.is_current)
            )
        if missed := self._missed(views, shift):
            return Verdict(Cause.MOVED, leeway, missed)
        self._hidden = frozenset(
            view.region
            for view in views
            if hidden is not None
            and self._is_hidden(view, float(hidden[places_of(view.box)].mean()))
        )
        return (
            Verdict(Cause.HIDDEN, leeway, self._hidden) if self._hidden else Verdict(None, leeway)
        )

    def _is_fading(self, outline: Outline) -> bool:
        """Light that goes slowly is followed a little further than a lamp that goes off."""
        return outline.spread >= max(_LEAST_SPREAD, self._spread / _MOST_FADING)

    def _is_damaged(self, outline: Outline, views: Sequence[Seen]) -> bool:
        """A grey bar that the camera always has is no damage."""
        usual = min((each.outline.whole_until for each in self.remembered), default=1.0)
        if outline.whole_until > usual - _LEAST_DAMAGE or (
            self._is_trusted and not self.remembered
        ):
            return False
        boxes = (view.box for view in views if view.likeness)
        return any(
            bottom - outline.whole_until >= _DAMAGED_FROM * (bottom - top)
            for _, top, _, bottom in boxes
        )

    def _locate(self, outline: Outline) -> tuple[float, Shift | None]:
        """The best match's strength, and the camera's position if the scene is recognised."""
        best, found, before = 0.0, None, self._position
        for known in (*self._alike_first(outline), *filter(None, [self._last])):
            match = known.outline.match(outline, before.minus(known.position))
            if match.strength >= _PLACES:
                return match.strength, known.position.plus(match.shift)
            if match.strength >= max(_MATCHES, best) or match.in_place >= _MATCHES_IN_PLACE:
                best, found = max(best, match.strength), before
        return best, found

    def _alike_first(self, outline: Outline) -> list[Remembered]:
        return sorted(self.remembered, key=lambda each: not outline.is_like(each.outline))

    @property
    def _position(self) -> Shift:
        return self._last.position if self._last else self.bump.settled or NO_SHIFT

    def _is_flipped(self, outline: Outline, strength: float) -> bool:
        if strength >= _UNMISTAKABLE or not self.remembered:
            return False
        flipped = self._alike_first(outline)[0].outline.match_if_flipped(outline)
        return flipped >= max(_PLACES, _MUCH_STRONGER * strength)

    def _softness(self, here: Remembered) -> float:
        """Its sharpness as a share of the least that is remembered."""
        known = [each.focus.sharpness for each in self.remembered if each.focus]
        return here.focus.sharpness / (min(*known, SHARP) + 1e-3) if here.focus and known else 1.0

    def _is_misted(self, here: Remembered, is_recognised: bool, views: Sequence[Seen]) -> bool:
        outline = here.outline
        if (outline.is_blank and not self.remembered) or any(map(_is_large_and_taught, views)):
            return False
        if not any(each.focus for each in self.remembered):
            return not self._is_trusted and _is_too_soft_for(here, views)
        is_new_dark = outline.is_dim and not any(each.outline.is_dim for each in self.remembered)
        if self._softness(here) >= (_MISTED_IN_NEW_DARK_BELOW if is_new_dark else _MISTED_BELOW):
            return False
        return is_recognised or any(
            each.outline.coarse_likeness(outline) > _SAME_SHAPES for each in self.remembered
        )

    def _compare(self, outline: Outline, focus: Focus, position: Shift) -> Comparison | None:
        """With the remembered frame that is most like this one, where both show the scene."""
        comparisons = (
            Comparison(each.outline, each.focus, outline, focus, position.minus(each.position))
            for each in self._alike_first(outline)
        )
        best = None
        for each in comparisons:
            if each.is_lit_alike:
                return each
            best = best or each
        return best

    def _is_hidden(self, view: Seen, share: float) -> bool:
        """A train that was taught fills its box and more, and hides nothing."""
        if view.likeness is None or view.likeness.novelty <= _TAUGHT_WITHIN:
            return False
        return share >= (_STILL_HIDDEN_FROM if view.region in self._hidden else _HIDDEN_FROM)

    def _note_clear(self, here: Remembered, is_known: bool) -> None:
        """A frame that is going soft is not learnt, so that a lens cannot mist over unnoticed."""
        if here.outline.is_blank:
            return
        self._last = here
        is_lit_anew = not any(here.outline.is_like(each.outline) for each in self.remembered)
        if (is_lit_anew or not is_known) and self._softness(here) >= _SOFT_BELOW:
            self._remember(here)

    def _missed(self, views: Sequence[Seen], shift: Shift | None) -> frozenset[str | None]:
        """Those that have shifted by more than half of the usual box."""
        boxes = {view.region: view.box for view in views if view.region is not None}
        behind = self.bump.left_behind(boxes, shift)
        if not behind:
            return frozenset()
        width, height = (median(box[n + 2] - box[n] for box in boxes.values()) for n in (0, 1))
        return frozenset(
            region
            for region, (right, down) in behind.items()
            if abs(right) > width / 2 or abs(down) > height / 2
        )

    def _cause_without_a_match(
        self, here: Remembered, views: Sequence[Seen], likenesses: Sequence[Likeness]
    ) -> Cause | None:
        outline = here.outline
        has_a_large_box = any(is_large(view.box) for view in views)
        if outline.is_blank:
            is_up_close = has_a_large_box and outline.is_shaded
            is_normal = not likenesses or is_up_close or _is_taught(outline, likenesses)
            return None if is_normal else _kind_of_blank(outline)
        if not likenesses:  # nothing says what the scene should be, so it is this
            self.remembered, self.bump, self._last = [here], Bump(boxes=self.bump.boxes), None
            self.bump.note(here.position, 1)
            return None
        is_refuted = any(outline.is_like(each.outline) for each in self.remembered)
        is_as_taught = _most_are_like_examples(likenesses)
        if self.remembered:
            is_the_scene = is_as_taught and has_a_large_box and not is_refuted
        else:
            usual = median(each.strangeness for each in likenesses)
            is_the_scene = is_as_taught or self._is_trusted or usual <= 1
        if is_the_scene:
            self._remember(here)
            if self.bump.anchor is None:
                self.bump.note(here.position, 1)
            return None
        is_known = (
            each.strangeness <= 1 and each.remoteness <= _MOST_REMOTE for each in likenesses
        )
        if has_a_large_box and any(is_known):
            return None
        is_plain = outline.is_bare or self._softness(here) < _MISTED_BELOW
        is_refuted |= is_plain and bool(self.remembered) and not has_a_large_box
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
            is_obscured = is_obscured and not outline.is_blank
            return _LEEWAY_IF_FAINT if is_obscured else 1.0
        usual = median(each.strangeness for each in likenesses)
        if usual > _PEERS_COUNT_TO and not outline.is_dim:
            return 1.0
        return max(1.0, 1 + _PEERS_COUNT_FOR * (usual - _PEERS_COUNT_FROM))


def _most_are_like_examples(likenesses: Sequence[Likeness]) -> bool:
    return fmean(each.is_like_an_example for each in likenesses) >= _MOST_ARE_ALIKE


def _is_large_and_taught(view: Seen) -> bool:
    """A blind that comes down may take all that was sharp out of the frame, as it was taught."""
    own = view.likeness
    return bool(own and is_large(view.box) and max(own.novelty, own.remoteness) <= _TAUGHT_WITHIN)


def _is_too_soft_for(here: Remembered, views: Sequence[Seen]) -> bool:
    """With no sharper frame to go by. Many small boxes need detail, unless they were taught so."""
    likenesses = [view.likeness for view in views if view.likeness and not is_large(view.box)]
    is_soft = here.focus is not None and here.focus.sharpness < _MISTED_IN_NEW_DARK_BELOW * SHARP
    return is_soft and len(likenesses) >= _PEERS and not _most_are_like_examples(likenesses)


def _is_taught(blank: Outline, likenesses: Sequence[Likeness]) -> bool:
    kind = "black" if blank.brightness < _DARK_BELOW else "plain"
    return fmean(each.blank == kind for each in likenesses) >= 0.5


def _kind_of_blank(outline: Outline) -> Cause:
    if outline.strongest_colour < BLACK_BELOW:
        return Cause.COVERED
    return Cause.BLINDED if outline.brightness > _WHITE_ABOVE else Cause.BLANK
