"""Classes from folders alone, by looking at what differs from the class for "nothing there".

1. A cell's oddness is its distance from the cells of that class. Relit copies of those pictures
   count as ordinary too, since in a new light everything would differ.
2. The oddest cells of the other classes teach a ridge on cells what the subjects look like, against
   the oddest cells of empty pictures, such as patches of sun.
3. A picture is described by three means: of its oddest cells, of those most like a subject, and of
   all of them. A second ridge names the class from those and from the picture's oddness.
4. That ridge knows only what it was shown. So the odder a picture is than left-out empty ones, in
   any light, the more is taken from the chance that there is nothing.

Steps 1 and 2 describe each example as if its fold had never been seen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.cells.folds import FOLDS, folds_of, ridge_without_each_fold, scores_of
from amr2_edge.tasks.cells.maps import (
    Box,
    box_around_peak,
    check_width,
    highest,
    rows_at,
    smoothed,
)
from amr2_edge.tasks.cells.oddness import Ordinary, ordinary_of, sampled
from amr2_edge.tasks.ridge import softmax
from amr2_edge.tasks.table import evenly
from amr2_shared.cells import Cells, as_rows, resampled
from amr2_shared.errors import UsageError
from amr2_shared.features import Floats32

MOST_PICTURES = 400
_SHARE_POOLED, _LEAST_POOLED = 0.03, 12
_PLAIN_CELLS = 1200  # of empty pictures, beside their oddest
_PENALTY_FOR_CELLS = 1.0  # of a channel's variance
_PENALTY = 0.1
_SAMPLED_CELLS, _MOST_EMPTY = 2400, 60
_ODD_FROM, _LOGITS_A_DEVIATION = 1.0, 3.0  # in deviations of the empty pictures' oddness
_LEAST_DEVIATION = 0.1  # of their mean oddness
_FILLS_THE_PICTURE, _CLEARLY = 0.9, 0.08  # as accuracies
_SHARPNESSES = np.geomspace(0.5, 20, 40)


class Answer(NamedTuple):
    chances: Floats
    """One for each class."""
    where: Box | None
    """What decided it. None if the likeliest class is nothing."""


@dataclass(frozen=True, eq=False)
class DifferenceHead:
    nothing: list[int]
    """The numbers of the classes that mean it, such as one for the day and one for the night."""
    ordinary: Ordinary
    subjects: Floats32
    """A layer for cells, with a column for each class: how much more like it than like nothing."""
    weights: Floats32
    """A row for each class. With ``bias`` it gives calibrated logits."""
    bias: Floats32
    odd_from: float
    """The oddness above which the logit of nothing falls."""
    odd_slope: float

    def reordered(self, classes: Indices) -> "DifferenceHead":
        """``classes`` has the present number of each class, in the new order."""
        return replace(
            self,
            nothing=np.flatnonzero(np.isin(classes, self.nothing)).tolist(),
            subjects=self.subjects[:, classes],
            weights=self.weights[classes],
            bias=self.bias[classes],
        )

    def answer(self, cells: Cells, of_whole: Floats | None = None) -> Answer:
        """With the chances that another head gives, it answers :func:`together` with that."""
        width = len(self.subjects) - 1
        check_width(cells, width, (self.weights.shape[1] - 1) // 3 - width)
        rows = as_rows(cells.fine)
        oddness = smoothed(self.ordinary.oddness(rows).reshape(cells.grid))
        likeness = smoothed(scores_of(rows, self.subjects, cells.grid))
        description = _described(cells, rows, oddness, likeness, self.nothing)
        logits = (self.weights @ description + self.bias).astype(float)
        logits[self.nothing] -= self.odd_slope * max(0, description[-1] - self.odd_from)
        chances = softmax(logits) if of_whole is None else together(softmax(logits), of_whole)
        if (best := int(chances.argmax())) in self.nothing:
            return Answer(chances, None)
        if likeness[..., best].max() > 0:
            return Answer(chances, box_around_peak(likeness[..., best], 0))
        return Answer(chances, box_around_peak(oddness, float(np.median(oddness))))


class Taught(NamedTuple):
    head: DifferenceHead
    chances: Floats
    """For each example, what the head would give each class if it had not seen that fold."""
    accuracy: float
    """Of those chances, as a mean over the classes."""


def teach(
    pictures: Sequence[Cells],
    class_ids: Indices,
    nothing: list[int],
    relit: Sequence[tuple[int, Cells]] = (),
    photos: Indices | None = None,
) -> Taught:
    """``pictures`` are in the order of time. They are read a few times.

    ``relit`` has copies in other light of pictures of ``nothing``, each with its original's place.
    Pictures with one number in ``photos`` are copies of one photo.
    """
    folds, classes = folds_of(class_ids, photos), max(int(class_ids.max(initial=1)), *nothing) + 1
    if len(pictures) > MOST_PICTURES:
        raise UsageError(f"at most {MOST_PICTURES} pictures can teach cells; choose among them")
    if any(len(set(folds[class_ids == each].tolist())) < 2 for each in range(classes)):
        raise UsageError("each answer needs at least 2 different pictures; add some")
    empty = evenly(np.flatnonzero(np.isin(class_ids, nothing)), _MOST_EMPTY).tolist()
    usual = [*((place, pictures[place]) for place in empty), *relit]
    sample, _ = sampled(pictures, _SAMPLED_CELLS)
    ordinary, origins = ordinary_of([cells for _, cells in usual], sample)
    kept_folds = folds[[place for place, _ in usual]][origins]
    without = [replace(ordinary, kept=ordinary.kept[kept_folds != fold]) for fold in range(FOLDS)]

    def left_out_oddness(place: int, cells: Cells) -> Floats32:
        return smoothed(without[folds[place]].oddness(as_rows(cells.fine)).reshape(cells.grid))

    oddness = [left_out_oddness(*pair) for pair in enumerate(pictures)]
    of_usual = [*(oddness[place] for place in empty), *(left_out_oddness(*pair) for pair in relit)]
    levels = np.array([each.ravel()[_pooled(each)].mean() for each in of_usual])
    deviation = float(max(levels.std(), _LEAST_DEVIATION * levels.mean(), 1e-6))
    odd_from, odd_slope = (
        float(levels.mean()) + _ODD_FROM * deviation,
        _LOGITS_A_DEVIATION / deviation,
    )
    variance = float(sample.var(axis=0).mean()) + 1e-9
    layers = _subjects(pictures, oddness, class_ids, nothing, folds, variance)
    descriptions = []
    for cells, own, fold in zip(pictures, oddness, folds.tolist(), strict=True):
        rows = as_rows(cells.fine)
        likeness = smoothed(scores_of(rows, layers[fold], cells.grid))
        descriptions.append(_described(cells, rows, own, likeness, nothing))
    widths = [cells.fine.shape[2], cells.coarse.shape[2]] * 3
    weights, bias, logits = _fit(np.array(descriptions), widths, class_ids, folds)
    excess = np.maximum(0, [each[-1] - odd_from for each in descriptions])
    logits[:, nothing] -= odd_slope * excess[:, None]
    chances = softmax(logits)
    head = DifferenceHead(
        nothing, ordinary, layers.mean(axis=0), weights, bias, odd_from, odd_slope
    )
    return Taught(head, chances, accuracy_of(chances, class_ids))


def accuracy_of(chances: Floats, class_ids: Indices) -> float:
    """As a mean over the classes."""
    return min(1.0, float(_shares(class_ids) @ (chances.argmax(axis=1) == class_ids)))


def needs_whole_picture(accuracy: float, accuracy_of_whole: float) -> bool:
    """Whether to answer :func:`together` with the head for the whole picture, or alone.

    Where the subject fills the picture, both are nearly always right and their mistakes differ.
    Where it does not, the other head learns the light of the examples, and only does harm.
    """
    return accuracy_of_whole >= min(_FILLS_THE_PICTURE, accuracy + _CLEARLY) and (
        accuracy_of_whole > accuracy - _CLEARLY
    )


def together(chances: Floats, of_whole: Floats) -> Floats:
    """The two heads' chances as one, for a picture or for a row of each."""
    return softmax(np.log(chances + 1e-9) + np.log(of_whole + 1e-9))


def _pooled(scores: Floats32) -> Indices:
    """The few highest places. In a small picture they are at most a quarter of it."""
    count = max(round(_SHARE_POOLED * scores.size), min(_LEAST_POOLED, scores.size // 4), 1)
    return highest(scores, count)


def _shares(class_ids: Indices) -> Floats:
    """Each picture's weight in a mean over the classes."""
    sizes = np.bincount(class_ids)
    return np.asarray(1 / (len(sizes) * sizes[class_ids]))


def _subjects(
    pictures: Sequence[Cells],
    oddness: Sequence[Floats32],
    class_ids: Indices,
    nothing: list[int],
    folds: Indices,
    variance: float,
) -> Floats32:
    """A layer for each fold, which has not seen that fold."""
    chance, parts = np.random.default_rng(0), []
    plain = max(1, _PLAIN_CELLS // int(np.isin(class_ids, nothing).sum()))
    for cells, own, class_id in zip(pictures, oddness, class_ids.tolist(), strict=True):
        places = _pooled(own)
        if class_id in nothing:
            others = highest(own, 2 * len(places)), chance.permutation(own.size)[:plain]
            places = np.concatenate([places, *others])
        parts.append(rows_at(cells, places))
    sizes = np.array([len(part) for part in parts])
    targets = np.eye(int(class_ids.max()) + 1, dtype=np.float32)[class_ids.repeat(sizes)]
    layers = ridge_without_each_fold(
        np.concatenate(parts),
        targets,
        (_shares(class_ids) / sizes).repeat(sizes).astype(np.float32),
        folds.repeat(sizes),
        _PENALTY_FOR_CELLS * variance,
    )
    return np.asarray(layers - layers[..., nothing].sum(axis=-1, keepdims=True))


def _described(
    cells: Cells, rows: Floats32, oddness: Floats32, likeness: Floats32, nothing: list[int]
) -> Floats32:
    """Three means of the fine and of the coarse cells, each of length 1, and then the oddness."""
    oddest, likest = _pooled(oddness), _pooled(np.delete(likeness, nothing, axis=2).max(axis=2))
    chosen = np.zeros((len(rows), 3), np.float32)
    chosen[oddest, 0] = chosen[likest, 1] = chosen[:, 2] = 1
    coarsely = resampled(chosen.reshape(*cells.grid, 3), cells.coarse.shape[:2]).reshape(-1, 3)
    means = chosen.T @ rows, coarsely.T @ as_rows(cells.coarse)
    units = np.hstack([m / (np.linalg.norm(m, axis=1, keepdims=True) + 1e-9) for m in means])
    return np.append(units, oddness.ravel()[oddest].mean()).astype(np.float32)


def _fit(
    descriptions: Floats32, widths: Sequence[int], class_ids: Indices, folds: Indices
) -> tuple[Floats32, Floats32, Floats]:
    """Weights, bias and left-out logits, by a ridge in dual form in which blocks count alike."""
    centre, shares, classes = descriptions.mean(axis=0), _shares(class_ids), class_ids.max() + 1
    descriptions -= centre
    spreads = np.add.reduceat(np.square(descriptions).mean(axis=0), np.cumsum([0, *widths]))
    scale = np.sqrt(1 / len(spreads) / (spreads + 1e-9)).repeat([*widths, 1]).astype(np.float32)
    descriptions *= scale
    penalties = np.diag(_PENALTY / (shares * len(shares)))
    inverse = np.linalg.inv(descriptions @ descriptions.T + 1 + penalties)
    one_hot = np.eye(classes)[class_ids]
    scores = one_hot - 1 / classes
    solution = inverse @ scores
    for fold in np.unique(folds):
        own = folds == fold
        scores[own] -= np.linalg.solve(inverse[np.ix_(own, own)], solution[own])
    doubt = 1 / (len(shares) + 2)  # as in Platt's method, the targets stop short of certainty
    wanted = shares[:, None] * (one_hot * (1 - doubt) + doubt / classes)
    sharpness = max(
        _SHARPNESSES, key=lambda s: (wanted * np.log(softmax(s * scores) + 1e-12)).sum()
    )
    weights = (sharpness * solution.T @ descriptions * scale).astype(np.float32)
    bias = (sharpness * solution.sum(axis=0) - weights @ centre).astype(np.float32)
    return weights, bias, sharpness * scores
