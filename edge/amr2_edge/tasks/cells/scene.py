"""Whether a picture is like a task's examples, judged by the mean of its cells.

A head finds no thing in a black frame, or in another street, and would be sure of that. This tells
such a picture from an empty scene, and needs no second run of the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from amr2_edge.records.heads import AnyLight, Blank, Likeness
from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.any_light import fit_any_light
from amr2_edge.tasks.familiarity import squared_distances
from amr2_edge.tasks.relighting import in_other_light, strangers
from amr2_edge.tasks.table import evenly
from amr2_edge.tasks.task import StoredHead
from amr2_shared.cells import Cells
from amr2_shared.errors import ServerError
from amr2_shared.features import Floats32
from amr2_shared.images import as_jpeg, decode

_RELIT, _STRANGERS = 4, 4
MADE_UP = _RELIT + _STRANGERS
_MOST_LANDMARKS = 48
_FAMILIAR_SHARE = 0.95
_SHARE_OF_A_STRANGER = 0.15
_ARRAYS = ("landmarks", "centre", "span")
_Distance = Annotated[FiniteFloat, Field(gt=0)]


class _Notes(BaseModel):
    familiar_within: _Distance
    in_any_light_within: _Distance
    blanks: dict[int, Blank]


@dataclass(frozen=True, eq=False)
class Scene:
    landmarks: Floats32
    """The summaries of some examples, a row each."""
    familiar_within: float
    """A squared distance from the nearest landmark."""
    any_light: AnyLight
    blanks: Mapping[int, Blank]
    """The landmarks that show nothing, as of an unlit shed, by their places."""

    def likeness(self, cells: Cells) -> Likeness:
        if len(own := summary(cells)) != self.landmarks.shape[1]:
            raise ServerError("its cells are not those that were taught; check what it runs")
        distances = np.square(self.landmarks - own).sum(axis=1)
        found = Likeness(
            float(distances.min()) / self.familiar_within, self.any_light.distance_of(own)
        )
        blank = self.blanks.get(int(distances.argmin())) if found.is_like_an_example else None
        return found._replace(blank=blank)

    def stored_with(self, notes: BaseModel, arrays: Mapping[str, Floats32]) -> StoredHead:
        """The stored form of a head that has this scene, and these parts besides."""
        light = self.any_light
        own = _Notes(
            familiar_within=self.familiar_within,
            in_any_light_within=light.within,
            blanks=dict(self.blanks),
        )
        parts = zip(_ARRAYS, (self.landmarks, light.centre, light.span), strict=True)
        return StoredHead(
            notes.model_dump(mode="json") | own.model_dump(mode="json"), {**arrays, **dict(parts)}
        )

    @classmethod
    def read(cls, stored: StoredHead) -> Self:
        notes = _Notes.model_validate(stored.notes)
        landmarks, centre, span = (stored.arrays[part] for part in _ARRAYS)
        if not (len(landmarks) and centre.ndim == 1):
            raise ValueError
        if not landmarks.shape[1:] == span.shape[1:] == centre.shape:
            raise ValueError
        light = AnyLight(0, centre, span, notes.in_any_light_within)
        return cls(landmarks, notes.familiar_within, light, notes.blanks)


def summary(cells: Cells) -> Floats32:
    means = [level.mean(axis=(0, 1), dtype=np.float32) for level in cells]
    return np.concatenate([mean / (np.linalg.norm(mean) + 1e-6) for mean in means])


def made_up(examples: Sequence[bytes]) -> list[bytes]:
    """Some of these image files in other light, and then pictures of something else."""
    relit = (
        in_other_light(decode(examples[number * len(examples) // _RELIT]), number)
        for number in range(_RELIT)
    )
    return [*map(as_jpeg, relit), *strangers()[:_STRANGERS]]


def scene_of(
    pictures: Sequence[Cells],
    others: Sequence[Cells],
    photos: Indices,
    blanks: Sequence[Blank | None],
) -> Scene:
    """``others`` are of :func:`made_up`. Pictures with one number in ``photos`` are copies."""
    own, other = (np.array(list(map(summary, each))) for each in (pictures, others))
    rows = evenly(np.arange(len(own)), _MOST_LANDMARKS)
    distances = squared_distances(own, landmarks := own[rows])
    distances[photos[:, None] == photos[rows]] = np.inf
    nearest = distances.min(axis=1)
    usual = np.quantile(nearest[np.isfinite(nearest)], _FAMILIAR_SHARE)
    # A fixed camera's examples may be so alike that a cloud would count as unfamiliar.
    strange = np.median(squared_distances(other[_RELIT:], landmarks).min(axis=1))
    return Scene(
        landmarks,
        float(max(usual, _SHARE_OF_A_STRANGER * strange, 1e-9)),
        fit_any_light(0, np.vstack([landmarks, other[:_RELIT]]), other[_RELIT:]),
        {place: blank for place, row in enumerate(rows.tolist()) if (blank := blanks[row])},
    )
