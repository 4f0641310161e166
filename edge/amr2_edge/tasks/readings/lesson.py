"""One run of teaching a reading: a head for each model, at one size."""

import random
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from PIL import Image
from pydantic import Field, StringConstraints

from amr2_edge.scheduling import EDGE
from amr2_edge.sources.labels.reading_tables import LONGEST_UNIT, MOST_VALUE, one_unit
from amr2_edge.tasks.classroom import Classroom, Material, Means
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.kinds import READINGS
from amr2_edge.tasks.readings.fitting import Shown, error_of_a_guess, fit
from amr2_edge.tasks.readings.head import vector_of
from amr2_edge.tasks.readings.report import LeftOut, ReadingsReport, Tried
from amr2_edge.tasks.readings.scale import Scale
from amr2_edge.tasks.relighting import in_other_light, strangers
from amr2_edge.tasks.table import evenly
from amr2_edge.tasks.task import Task
from amr2_shared.errors import UsageError
from amr2_shared.images import as_jpeg
from amr2_shared.settings import Settings
from amr2_shared.sizes import at_size, decode_for, sides_worth_teaching

MOST_PICTURES = 500
_LEAST_VALUES = 3
_MOST_COPIED = 100
_LARGEST_SIDE, _ENLARGED = 256, 1.5
_MOST_SHIFT = 0.03  # of the picture
_STRANGERS, _PLAIN = 4, ("black", "grey", "white")
_Unit = StringConstraints(strip_whitespace=True, max_length=LONGEST_UNIT, pattern=r"^\P{Cc}*$")


class Options(Settings):
    unit: Annotated[str, _Unit] | None = None
    """Unset: the one that the examples have, if any."""
    wraps_at: Annotated[float, Field(ge=1e-6, le=MOST_VALUE)] | None = None
    """The value at which the scale is back at 0."""


def value_of(example: Example, wraps_at: float | None) -> float:
    if example.findings is None or (value := example.findings.value) is None:
        raise UsageError(f"{example.name} has no value; give it one, or take it out")
    if abs(value) > MOST_VALUE:
        raise UsageError(f"{example.name} has a value of over a billion; use a larger unit")
    if wraps_at and not 0 <= value <= wraps_at:
        raise UsageError(
            f"{example.name} has the value {value:g}, but the scale goes round from 0 to "
            f"{wraps_at:g}; correct the one or the other"
        )
    return value % wraps_at if wraps_at else value


def unit_of(examples: Sequence[Example], unit: str | None) -> str | None:
    return one_unit([(e.findings.unit, e.name) for e in examples if e.findings], unit)


def scale_of(examples: Sequence[Example], options: Options) -> Scale:
    """Raises UsageError if they cannot be taught."""
    values = sorted({value_of(each, options.wraps_at) for each in examples})
    if len(values) < _LEAST_VALUES:
        raise UsageError(
            f"a reading needs pictures of at least {_LEAST_VALUES} different values, and there "
            f"are {len(values)}; give about 20, from all over the scale",
            code="too_few_values",
        )
    unit = unit_of(examples, options.unit)
    return Scale(values=tuple(values), unit=unit, wraps_at=options.wraps_at)


def teach(material: Material[Options], means: Means) -> Task:
    with Classroom(material, means) as room:
        room.use_only_cells("from which a number is read")
        examples = _chosen(material, room.notes)
        looks = len(examples) + 2 * min(len(examples), _MOST_COPIED) + _STRANGERS + len(_PLAIN)
        means.expect(len(examples) + looks * len(room.cell_backbones))
        readable = []
        for example, seen in room.look_at(examples):
            room.keep(example, seen)
            readable.append(example)
        if not readable:
            raise UsageError("none of the pictures can be read; check their paths and files")
        scale = scale_of(readable, material.options)
        values = [value_of(each, scale.wraps_at) for each in readable]
        copied = evenly(np.arange(len(values)), _MOST_COPIED)
        originals = np.concatenate([np.arange(len(values)), copied, copied])
        is_relit = np.arange(len(originals)) >= len(values) + len(copied)
        files = list(map(room.draft.read_large, range(len(values))))
        for relit in (False, True):
            files += [_copy(files[row], turn, relit) for turn, row in enumerate(copied.tolist())]
        files += strangers()[:_STRANGERS]
        files += [as_jpeg(Image.new("RGB", room.sizes[0], colour)) for colour in _PLAIN]
        heads, tried, found = [], [], []
        enlarged = [(round(_ENLARGED * x), round(_ENLARGED * y)) for x, y in room.sizes]
        for backbone in room.cell_backbones:
            sides = sides_worth_teaching(backbone.model, enlarged)
            side = max((each for each in sides if each <= _LARGEST_SIDE), default=sides[0])
            with room.cells(backbone, side, files) as cells:
                vectors, others = np.split(np.array(list(map(vector_of, cells))), [len(originals)])
            shown = Shown(values, vectors, originals, is_relit, others)
            head, read = fit(at_size(backbone.model, side), shown, scale)
            heads.append(head)
            found.append(read)
            tried.append(Tried.of(head, backbone.device))
        best = max(tried, key=lambda each: (each.device == EDGE, -each.mean_error))
        report = ReadingsReport(
            classes=[],
            examples=len(values),
            models=list(tried),
            scale=scale,
            mean_error=best.mean_error,
            error_of_a_guess=error_of_a_guess(values, scale),
            gaps=scale.gaps,
            left_out=[
                LeftOut(example=example.name, value=value, read=scale.rounded(read))
                for example, value, read in zip(
                    readable, values, found[tried.index(best)], strict=True
                )
            ],
        )
        return room.finish(READINGS, heads, report)


def _chosen(material: Material[Options], notes: list[str]) -> list[Example]:
    """In the order of their values. Of too many, some are taken from all over the scale."""
    ordered = sorted(material.examples, key=lambda e: value_of(e, material.options.wraps_at))
    if len(ordered) > MOST_PICTURES:
        notes.append(
            f"it has learnt from {MOST_PICTURES} of the {len(ordered):,} pictures, "
            "which is the most"
        )
    return [ordered[row] for row in evenly(np.arange(len(ordered)), MOST_PICTURES)]


def _copy(file: bytes, number: int, is_relit: bool) -> bytes:
    """It is moved a little, as by a camera that shakes."""
    picture, chance = decode_for(file, _LARGEST_SIDE), random.Random(2 * number + is_relit)
    across, down = (chance.uniform(-_MOST_SHIFT, _MOST_SHIFT) * side for side in picture.size)
    (width, height), edge = picture.size, int(max(abs(across), abs(down))) + 1
    padded = np.pad(np.asarray(picture), ((edge, edge), (edge, edge), (0, 0)), "edge")
    box = edge + across, edge + down, edge + across + width, edge + down + height
    moved = Image.fromarray(padded).resize(picture.size, Image.Resampling.BILINEAR, box)
    return as_jpeg(in_other_light(moved, number) if is_relit else moved)
