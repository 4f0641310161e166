"""Both sorts of head of a task of classes, as its file holds them."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BaseModel, Field

from amr2_edge.records.heads import AnyLight, Blank, Head
from amr2_edge.tasks.cells.differences import DifferenceHead
from amr2_edge.tasks.cells.oddness import Ordinary
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.task import StoredHead
from amr2_shared.features import Floats32
from amr2_shared.wire import Probability

_ARRAYS, _ARRAYS_OF_LIGHT = ("weights", "bias", "landmarks"), ("centre", "span")
_OF_DIFFERENCES, _OF_ORDINARY = ("subjects", "weights", "bias"), ("centre", "directions", "kept")


class _NotesOfLight(BaseModel):
    start: Annotated[int, Field(ge=0)]
    within: Annotated[float, Field(gt=0)]


class _Notes(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    familiar_within: Annotated[float, Field(ge=0)]
    any_light: _NotesOfLight | None = None


class _NotesOfDifferences(BaseModel, allow_inf_nan=False):
    nothing: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)]
    odd_from: float
    odd_slope: float


class _NotesOfInside(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    differences: _NotesOfDifferences
    whole: _Notes
    is_together: bool
    blanks: dict[int, Blank] = {}


def stored(head: Head | InsideHead) -> StoredHead:
    if isinstance(head, Head):
        arrays = {part: getattr(head, part) for part in _ARRAYS}
        arrays |= {p: getattr(head.any_light, p) for p in _ARRAYS_OF_LIGHT if head.any_light}
        arrays |= {} if head.leads is None else {"leads": head.leads}
        return StoredHead(_Notes.model_validate(head, from_attributes=True).model_dump(), arrays)
    own = {f"cells_{part}": getattr(head.differences, part) for part in _OF_DIFFERENCES}
    own |= {f"ordinary_{part}": getattr(head.differences.ordinary, part) for part in _OF_ORDINARY}
    notes = _NotesOfInside.model_validate(head, from_attributes=True)
    notes.blanks = dict(head.whole.blanks)
    return StoredHead(notes.model_dump(mode="json"), {**stored(head.whole).arrays, **own})


def read(head: StoredHead, classes: int) -> Head | InsideHead:
    """Any error that it raises means that the file is damaged."""
    if "differences" not in head.notes:
        return _whole(_Notes.model_validate(head.notes), head.arrays, classes, {})
    notes = _NotesOfInside.model_validate(head.notes)
    return InsideHead(
        *(notes.model, notes.features_id, notes.accuracy),
        _differences(notes.differences, head.arrays, classes),
        _whole(notes.whole, head.arrays, classes, notes.blanks),
        notes.is_together,
    )


def _whole(
    notes: _Notes, arrays: Mapping[str, Floats32], classes: int, blanks: Mapping[int, Blank]
) -> Head:
    weights, bias, landmarks = (arrays[part] for part in _ARRAYS)
    (rows, width), (count, length) = weights.shape, landmarks.shape
    if not (bias.shape == (rows,) == (classes,) and count and length <= width):
        raise ValueError
    light = None
    if notes.any_light:
        centre, span = (arrays[part] for part in _ARRAYS_OF_LIGHT)
        light = AnyLight(notes.any_light.start, centre, span, notes.any_light.within)
        has_shape = span.ndim == 2 and centre.shape == span.shape[1:]
        if not has_shape or light.start + len(centre) > width:
            raise ValueError
    if (leads := arrays.get("leads")) is not None and leads.shape != (3, rows, rows):
        raise ValueError
    identity = notes.model, notes.features_id, notes.accuracy
    return Head(*identity, weights, bias, landmarks, notes.familiar_within, light, blanks, leads)


def _differences(
    notes: _NotesOfDifferences, arrays: Mapping[str, Floats32], classes: int
) -> DifferenceHead:
    subjects, weights, bias = (arrays[f"cells_{part}"] for part in _OF_DIFFERENCES)
    centre, directions, kept = (arrays[f"ordinary_{part}"] for part in _OF_ORDINARY)
    (width, narrow), (count, along), (rows, _) = directions.shape, kept.shape, weights.shape
    shapes = subjects.shape, centre.shape, bias.shape, rows, along
    if shapes != ((width + 1, classes), (width,), (classes,), classes, narrow):
        raise ValueError
    if not count or max(notes.nothing) >= classes:
        raise ValueError
    ordinary = Ordinary(centre, directions, kept)
    return DifferenceHead(
        notes.nothing, ordinary, subjects, weights, bias, notes.odd_from, notes.odd_slope
    )
