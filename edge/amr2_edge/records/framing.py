"""Which part of a frame a task was taught on, and whether a picture plainly shows another.

Only shapes and sizes are compared. A picture's shape is its width over its height. Where they do
not tell a crop from a frame, a picture is taken for a frame.
"""

from typing import NamedTuple

from amr2_edge.records.findings import WHOLE, Box

Size = tuple[int, int]
_CAMERA_SHAPES = (1, 11 / 9, 5 / 4, 4 / 3, 22 / 15, 3 / 2, 16 / 10, 16 / 9, 32 / 9)
_AS_A_CAMERA, _SAME, _PLAINLY_OTHER = 1.015, 1.04, 1.15  # as ratios of two shapes
_COPIED_AS_IT_IS_BELOW = 200  # a task keeps a smaller copy of any larger example
_PLAINLY_LARGER = 2.5
_CROPS = (
    "seems to have been taught on whole frames, but is shown crops; "
    "teach it again on the page or with --box or --region, or show it whole frames"
)
_FRAMES = (
    "seems to have been taught on crops, but is shown whole frames; "
    "give the source a region, which the page can draw, "
    "or tell the task its box with amr2 teach TASK --box"
)
_OTHER_FRAMES = (
    "has a box, but these pictures have another shape than the frames that it was taught on; "
    "give it frames of that camera, or teach it again"
)


class Framing(NamedTuple):
    box: Box | None = None
    """Of the frames that its examples were cut from, if that is known."""
    shapes: tuple[float, float] | None = None
    """The narrowest and the widest of its examples."""
    side: int = 0
    """The longest of their shorter sides."""

    def is_cut_already(self, size: Size, box: Box) -> bool:
        """Whether a picture of this size is plainly a crop, which must not be cut to ``box``."""
        shape = size[0] / size[1]
        if not self._fits(shape, _SAME):
            return False
        if self._fits(shape * _stretch(self.box or box), _SAME):  # only its size can tell
            return self.side < _COPIED_AS_IT_IS_BELOW and abs(min(size) - self.side) <= 1
        return self.box is not None or _is_a_cameras(shape / _stretch(box))

    @property
    def may_be_of_frames(self) -> bool:
        """Whether all of its examples have one shape, which a camera gives."""
        if self.box or self.shapes is None:
            return False
        return self.shapes[1] / self.shapes[0] < _SAME and _is_a_cameras(self.shapes[1])

    def misfit(self, size: Size, box: Box) -> str | None:
        """Why the task should not be shown a picture of this size, which was cut to ``box``."""
        if self.shapes is None:
            return None
        shape, is_cut = size[0] / size[1], box != WHOLE
        fits, is_small = self._fits(shape, _PLAINLY_OTHER), self.side < _COPIED_AS_IT_IS_BELOW
        from_frames = self.may_be_of_frames and not is_small
        if from_frames and not fits and (is_cut or not _is_a_cameras(shape)):
            return _CROPS
        if self.box and is_cut:
            return _OTHER_FRAMES if box == self.box and not fits else None
        is_larger = is_small and min(size) > _PLAINLY_LARGER * self.side
        if not (is_cut or from_frames) and _is_a_cameras(shape) and (is_larger or not fits):
            return _FRAMES
        return None

    def _fits(self, shape: float, within: float) -> bool:
        return bool(self.shapes and self.shapes[0] / within <= shape <= self.shapes[1] * within)


UNKNOWN_FRAMING = Framing()


def looks_cut(size: Size, box: Box) -> bool:
    """Whether no camera gives this shape, and one gives the frame of which it is ``box``."""
    shape = size[0] / size[1]
    return not _is_a_cameras(shape) and _is_a_cameras(shape / _stretch(box))


def looks_whole(size: Size, box: Box) -> bool:
    """The reverse of :func:`looks_cut`."""
    shape = size[0] / size[1]
    return _is_a_cameras(shape) and not _is_a_cameras(shape / _stretch(box))


def _stretch(box: Box) -> float:
    """The shape of a crop over the shape of its frame."""
    return (box[2] - box[0]) / (box[3] - box[1])


def _is_a_cameras(shape: float) -> bool:
    wide = max(shape, 1 / shape)
    return any(usual / _AS_A_CAMERA <= wide <= usual * _AS_A_CAMERA for usual in _CAMERA_SHAPES)
