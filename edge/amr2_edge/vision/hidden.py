"""Which places of a recognised frame are hidden by something on the lens, or near it.

Such a thing is large in the picture, and nothing of the scene shows through it. That alone is also
true of a row of cars, of snow and of a deep shadow. So a patch counts only if it reaches beyond the
boxes and shows one of these signs:

- It is out of focus, where the scene had fine texture.
- It has a strong colour that the scene did not have there.
- It is plain and unlike the ground that was there, and many of the scene's edges have gone.

Drops of water are small. They count once there are several blurred spots that were sharp before.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from amr2_edge.records.view import Box, area_of
from amr2_edge.vision.focus import SHARP, Focus
from amr2_edge.vision.grid import COLUMNS, ROWS, Mask, mean_around, places_of, spread, widened
from amr2_edge.vision.outline import Outline, Shift
from amr2_shared.features import Floats32

_SEEN_FROM, _UNSEEN_BELOW, _NOTHING_SHOWS_BELOW = 0.35, 0.35, 0.09  # correlations
_LEAST_SEEN = 20  # places
_MOST_GAIN, _MOST_TINT = 1.7, 0.12  # within which the light counts as the same
_PLAIN_BELOW, _PLAIN_IF_COLOURED_BELOW, _EDGE_FROM = 0.07, 0.16, 0.035  # contrast over brightness
_OTHER_COLOUR, _SAME_COLOUR, _OTHER_LEVEL = 0.27, 0.15, 1.4
_BLURRED_BELOW, _AS_SHARP_FROM = 0.5, 0.7  # of the fine detail that the place had
_BLACK_BELOW, _SNOW_FROM, _SNOW_GAIN = 45, 150, 1.1
_DARK = 20  # added to a level, so that the ratios of dark places mean something
_LEAST_PLACES, _LEAST_BOXES, _LEAST_OUTSIDE, _MANY_EDGES = 80, 1.5, 6, 70
_SOFT_BELOW, _LEAST_COARSE, _LEAST_DROPS = 0.42, 6.0, 2
_HALF, _MOSTLY, _NEARLY_ALL = 0.5, 0.7, 0.88  # of the places around one


class Comparison:
    """A frame against a remembered one, place by place."""

    def __init__(
        self,
        known: Outline,
        known_focus: Focus | None,
        outline: Outline,
        focus: Focus,
        shift: Shift,
    ) -> None:
        def moved(values: Floats32) -> Floats32:
            return np.roll(values, (round(shift.down * ROWS), round(shift.right * COLUMNS)), (0, 1))

        self._focus, self._agreement = focus, known.agreement(outline, shift)
        seen = mean_around(self._agreement, 2) > _SEEN_FROM  # one place may agree by chance
        self.seen = int(seen.sum())
        """How many places plainly show the scene."""
        seen |= self.seen == 0
        before, self._levels = moved(known.colours), outline.colours.mean(axis=2)
        levels_before = before.mean(axis=2) + _DARK
        self._gains = (self._levels + _DARK) / levels_before
        self._contrasts = outline.contrasts / (self._levels + _DARK)
        self._had_edges = moved(known.contrasts) / levels_before > _EDGE_FROM
        tints, tints_before = _tints(outline.colours), _tints(before)
        gain, tint = np.median(self._gains[seen]), np.median((tints - tints_before)[seen], axis=0)
        retinted = np.median(_length(tints - tints_before)[seen])
        self.is_lit_alike = bool(1 / _MOST_GAIN < gain < _MOST_GAIN and retinted < _MOST_TINT)
        self.is_current = self.is_lit_alike and known_focus is not None
        """The remembered frame still serves to compare with."""
        self._gains /= gain
        self._recoloured = _length(tints - tint - tints_before)
        self._is_more_vivid = _length(tints - tint) > _length(tints_before)
        self._fine, self._was_soft = np.ones_like(self._gains), np.ones_like(seen)
        if known_focus:
            self._fine = np.sqrt((focus.fine + 1) / (moved(known_focus.fine) + 1)) / self._gains
            self._fine /= np.median(self._fine[seen])
            self._was_soft = moved(mean_around(_soft(known_focus), 1)) > _HALF

    def hidden(self, boxes: Sequence[Box]) -> Mask:
        covered, in_boxes = np.zeros((2, ROWS, COLUMNS), bool)
        for box in boxes:
            in_boxes[places_of(box)] = True
        outside, unseen = ~widened(in_boxes, 1), self._agreement < _UNSEEN_BELOW
        if self.seen < _LEAST_SEEN or not outside.any():
            return covered
        least = max(_LEAST_PLACES, _LEAST_BOXES * COLUMNS * ROWS * min(map(area_of, boxes)))
        least = min(least, COLUMNS * ROWS / 4)
        plain = unseen & (self._contrasts < _PLAIN_BELOW)
        coloured = (self._recoloured > _OTHER_COLOUR) & self._is_more_vivid & self.is_lit_alike
        coloured &= self._contrasts < _PLAIN_IF_COLOURED_BELOW
        for patch in (*_patches(plain, least), *_patches(coloured, least)):
            if self._is_in_front(patch, outside):
                covered |= widened(patch, 1)
        return covered | self._under_drops()

    def _is_in_front(self, patch: Mask, outside: Mask) -> bool:
        def usual(values: Floats32 | Mask, places: Mask = patch) -> float:
            return float(np.median(values[places]))

        if (shows := self._agreement[patch].mean()) > 2 * _NOTHING_SHOWS_BELOW:
            return False
        level, recoloured = usual(self._levels), usual(self._recoloured)
        if level > _SNOW_FROM and usual(self._gains) > _SNOW_GAIN and recoloured < _SAME_COLOUR:
            return False  # snow, or sunlight that burns the picture out
        # A place that had edges may have had a car, whose leaving takes detail away too.
        ground = patch & ~self._had_edges
        ground = ground if ground.sum() >= _LEAST_OUTSIDE else patch & outside
        if ground.sum() < _LEAST_OUTSIDE:
            return False
        is_blurred = (fine := usual(self._fine, ground)) < _BLURRED_BELOW
        has_lost_edges = bool((patch & outside & self._had_edges).sum() >= _MANY_EDGES)
        if not self.is_lit_alike:
            return is_blurred and has_lost_edges and level > _BLACK_BELOW
        is_coloured = recoloured > _OTHER_COLOUR and bool(usual(self._is_more_vivid))
        if shows > _NOTHING_SHOWS_BELOW or (patch & outside).sum() < _LEAST_OUTSIDE:
            return is_blurred and is_coloured
        is_as_bright = 1 / _OTHER_LEVEL < usual(self._gains, ground) < _OTHER_LEVEL
        is_as_coloured = usual(self._recoloured, ground) < _SAME_COLOUR
        is_as_before = is_as_bright and is_as_coloured and fine > _AS_SHARP_FROM
        return is_blurred or is_coloured or (has_lost_edges and not is_as_before)

    def _under_drops(self) -> Mask:
        soft = _soft(self._focus)
        middles = (mean_around(soft, 1) > _MOSTLY) & ~self._was_soft
        if len(list(itertools.islice(_parts(middles), _LEAST_DROPS))) < _LEAST_DROPS:
            return np.zeros_like(soft)
        middles = (mean_around(soft, 1) > _HALF) & ~self._was_soft
        return widened(middles, 1) | (widened(middles, 2) & soft)


def _soft(focus: Focus) -> Mask:
    """The places that have an edge, but far less fine detail than the frame's other edges."""
    limit = _SOFT_BELOW * min(focus.sharpness, SHARP)
    soft: Mask = (focus.fine < limit**2 * focus.coarse) & (focus.coarse > _LEAST_COARSE**2)
    return soft


def _parts(mask: Mask) -> Iterator[Mask]:
    """Its connected parts."""
    while mask.any():
        seed = np.zeros_like(mask)
        seed.flat[mask.argmax()] = True
        yield (part := spread(seed, mask))
        mask = mask & ~part


def _patches(mask: Mask, least: float) -> Iterator[Mask]:
    """Its connected parts that are several places thick, and have at least that many."""
    for core in _parts(mean_around(mask, 3) > _NEARLY_ALL):
        if (patch := spread(core, widened(core, 5) & mask)).sum() >= least:
            yield patch


def _tints(colours: Floats32) -> Floats32:
    """Zero for grey."""
    tints: Floats32 = (colours + 12) / (colours.mean(axis=2, keepdims=True) + 12) - 1
    return tints


def _length(vectors: Floats32) -> Floats32:
    lengths: Floats32 = np.linalg.norm(vectors, axis=-1)
    return lengths
