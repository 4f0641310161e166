"""Things from taps or boxes: finding each kind anywhere in a picture, and counting it.

For each kind, a ridge tells the cells at its marks from the cells far from them. The cells in
between teach nothing. Most of a picture is easy, so the ridge is fitted again with the cells
that it got most wrong. Each cell is mixed with its neighbours, since a thing is larger than a cell.
A squared error gives no single cell much weight, so a few things without marks do little harm.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.cells.counting import Counter, counter_for
from amr2_edge.tasks.cells.folds import FOLDS, folds_of, ridge_without_each_fold, scores_of
from amr2_edge.tasks.cells.maps import centre_of, check_width, highest, rows_at, smoothed
from amr2_edge.tasks.cells.oddness import sampled
from amr2_shared.cells import Cells, as_rows
from amr2_shared.errors import UsageError
from amr2_shared.features import Floats32

MOST_PICTURES, MOST_KINDS = 400, 20
_NEAR, _FAR = 1.0, 2.5  # in cells, from a mark
_NEAR_IN_BOX, _FAR_IN_BOX = 0.15, 0.6  # as shares of its sides
_SMOOTHING = 0.7
_CELLS_A_ROUND, _MOST_AT_MARKS = 1000, 3000
_PENALTY, _FIRST_PENALTY = 0.1, 0.3  # of a channel's mean square
_TARGET = 3.0  # so that scores are about as large as logits


class Mark(NamedTuple):
    """Its centre and sides are shares of the picture. A tap has no sides."""

    kind: int
    x: float
    y: float
    width: float = 0.0
    height: float = 0.0


class Thing(NamedTuple):
    kind: int
    x: float
    y: float
    confidence: float


@dataclass(frozen=True, eq=False)
class ThingHead:
    layer: Floats32
    """A column for each map: a weight for each channel, and then the bias."""
    counters: tuple[Counter, ...]
    """One for each map. Each kind has a map, and several kinds have a last one for any of them."""

    def maps(self, cells: Cells) -> Floats32:
        """Rows, columns and maps."""
        check_width(cells, len(self.layer) - 1)
        return _maps(cells, self.layer)

    def answer(self, cells: Cells) -> list[Thing]:
        """With the surest first."""
        return self.things_on(self.maps(cells))

    def things_on(self, maps: Floats32) -> list[Thing]:
        return _things(maps, self.counters)


class Taught(NamedTuple):
    head: ThingHead
    found: list[list[Thing]]
    """For each picture, what the head would find if it had not seen that picture's fold."""
    accuracy: float
    """How often those tell whether a kind is there, as a mean over kinds and over yes and no."""
    count_errors: tuple[float, ...]
    """For each kind, by how many those are out on average."""


class _Cast(NamedTuple):
    """The cells of one picture that teach one kind, by their places."""

    near: Indices
    far: Indices


def teach(
    pictures: Sequence[Cells], marks: Sequence[Sequence[Mark]], photos: Indices | None = None
) -> Taught:
    """``pictures`` are in the order of time. They are read a few times for each kind.

    A picture without marks has nothing in it. Those with one number in ``photos`` are copies.
    """
    kinds = 1 + max((mark.kind for own in marks for mark in own), default=0)
    if len(pictures) > MOST_PICTURES or kinds > MOST_KINDS:
        raise UsageError(
            f"at most {MOST_PICTURES} pictures and {MOST_KINDS} kinds can be taught; use fewer"
        )
    counts = _counts(marks, kinds)
    by_map = np.column_stack([counts, counts.sum(axis=1)]).T[: kinds + (kinds > 1)]
    folds = np.array([folds_of((own > 0).astype(np.intp), photos) for own in by_map])
    for kind in range(kinds):
        if len(set(folds[kind, counts[:, kind] > 0].tolist())) < 2:
            raise UsageError(
                "each kind needs marks in at least 2 different pictures; mark more",
                code="too_few_marks",
                kind=kind,
            )
    scale = float(np.square(sampled(pictures, _CELLS_A_ROUND)[0]).mean()) + 1e-9
    grids, by_kind = [cells.grid for cells in pictures], []
    for kind in range(len(by_map)):
        own = [[mark for mark in each if kind in (mark.kind, kinds)] for each in marks]
        by_kind.append(_layers(pictures, list(map(_cast, own, grids)), folds[kind], scale))
    layers = np.concatenate(by_kind, axis=2)
    maps = [
        _maps(cells, layers[own, :, np.arange(len(by_map))].T)
        for cells, own in zip(pictures, folds.T, strict=True)
    ]
    counters = tuple(counter_for([m[..., k] for m in maps], own) for k, own in enumerate(by_map))
    found = [_things(each, counters) for each in maps]
    said = _counts(found, kinds)
    rates = [
        ((said[:, kind] > 0) == is_there)[rows].mean()
        for kind in range(kinds)
        for is_there in (True, False)
        if (rows := (counts[:, kind] > 0) == is_there).any()
    ]
    errors = tuple(np.abs(said - counts).mean(axis=0).tolist())
    return Taught(ThingHead(layers[FOLDS], counters), found, float(np.mean(rates)), errors)


def _counts(pictures: Sequence[Sequence[Mark | Thing]], kinds: int) -> Indices:
    counts = np.zeros((len(pictures), kinds), np.intp)
    for row, own in enumerate(pictures):
        for each in own:
            counts[row, each.kind] += 1
    return counts


def _maps(cells: Cells, layer: Floats32) -> Floats32:
    return smoothed(scores_of(as_rows(cells.fine), layer, cells.grid), _SMOOTHING)


def _things(maps: Floats32, counters: Sequence[Counter]) -> list[Thing]:
    """As many of each kind as are counted, and no two side by side. The surest kind goes first.

    A thing that is between two kinds is missed by both. So the map for any kind makes up the
    total, with things of the kinds that are there already.
    """
    is_free, found = np.ones(maps.shape[:2], bool), list[Thing]()
    leads = maps - np.array([counter.limit for counter in counters], np.float32)

    def take(number: int, kinds: Sequence[int], counted: int = 0) -> None:
        counter, scores = counters[number], maps[..., number]
        free = (place for place in counter.candidates(scores).tolist() if is_free.flat[place])
        for place in itertools.islice(free, max(0, counter.count(scores) - counted)):
            row, column = divmod(place, scores.shape[1])
            is_free[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2] = False
            kind = kinds[int(leads[row, column, kinds].argmax())]
            confidence = float(counters[kind].confidence(maps[row, column, kind]))
            found.append(Thing(kind, *centre_of(scores, place), confidence))

    last = len(counters) - 1
    for kind in highest(leads.max(axis=(0, 1))[: max(last, 1)], len(counters)).tolist():
        take(kind, [kind])
    if last and found:
        take(last, sorted({thing.kind for thing in found}), len(found))
    return sorted(found, key=lambda thing: -thing.confidence)


def _cast(marks: Sequence[Mark], grid: tuple[int, int]) -> _Cast:
    (height, width), (rows, columns) = grid, np.indices(grid) + 0.5
    is_near, is_far = np.zeros(grid, bool), np.ones(grid, bool)
    for mark in marks:
        apart = np.array([columns - mark.x * width, rows - mark.y * height])
        sides = np.array([mark.width * width, mark.height * height])[:, None, None]
        is_near |= np.hypot(*apart / np.maximum(_NEAR, _NEAR_IN_BOX * sides)) < 1
        is_far &= (np.hypot(*apart) > _FAR) & (np.abs(apart) > _FAR_IN_BOX * sides).any(axis=0)
    return _Cast(np.flatnonzero(is_near), np.flatnonzero(is_far))


def _layers(
    pictures: Sequence[Cells], casts: Sequence[_Cast], folds: Indices, scale: float
) -> Floats32:
    """A layer for each fold, which has not seen that fold, and then one that has seen them all."""
    if not any(len(cast.far) for cast in casts):
        raise UsageError("the marks cover every picture; add pictures with nothing in them")
    chance, rows, origins = np.random.default_rng(0), list[Floats32](), list[Indices]()

    def add(places: Sequence[Indices]) -> None:
        rows.extend(rows_at(c, own, _SMOOTHING) for c, own in zip(pictures, places, strict=True))
        origins.append(folds.repeat([len(own) for own in places]))

    def fit(penalty: float, left_out: range) -> Floats32:
        sizes = np.array([len(origins[0]), sum(map(len, origins[1:]))])
        targets = np.array([[_TARGET], [-_TARGET]], np.float32).repeat(sizes, axis=0)
        weights = (0.5 / sizes).repeat(sizes).astype(np.float32)
        return ridge_without_each_fold(
            np.concatenate(rows),
            targets,
            weights,
            np.concatenate(origins),
            penalty * scale,
            left_out,
        )

    most = _MOST_AT_MARKS // sum(len(cast.near) > 0 for cast in casts)
    add([chance.permutation(cast.near)[:most] for cast in casts])
    unused, each = [chance.permutation(cast.far) for cast in casts], _CELLS_A_ROUND // len(casts)
    add([own[:each] for own in unused])
    unused = [own[each:] for own in unused]
    for penalty in (_FIRST_PENALTY, _PENALTY):
        (layer,) = fit(penalty, range(FOLDS, FOLDS + 1))
        scores = [_maps(c, layer).ravel()[own] for c, own in zip(pictures, unused, strict=True)]
        is_worst = np.zeros(sum(map(len, scores)), bool)
        is_worst[highest(np.concatenate(scores), _CELLS_A_ROUND)] = True
        chosen = np.split(is_worst, np.cumsum([len(own) for own in scores])[:-1])
        add([own[worst] for own, worst in zip(unused, chosen, strict=True)])
        unused = [own[~worst] for own, worst in zip(unused, chosen, strict=True)]
    return fit(_PENALTY, range(FOLDS + 1))
