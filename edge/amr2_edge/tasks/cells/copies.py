"""Copies of examples, at their full size, that heads on cells are taught with."""

from collections.abc import Sequence

from PIL import Image, ImageOps

from amr2_edge.tasks.cells.things import Mark
from amr2_edge.tasks.relighting import SUN_AND_SHADOW, in_other_light


def for_things(
    picture: Image.Image, marks: Sequence[Mark], number: int
) -> list[tuple[Image.Image, Sequence[Mark]]]:
    """A mirrored copy, and one in sun and shadow. Without them, later days are counted too low."""
    mirrored = [mark._replace(x=1 - mark.x) for mark in marks]
    return [
        (ImageOps.mirror(picture), mirrored),
        (in_other_light(picture, number, SUN_AND_SHADOW), marks),
    ]
