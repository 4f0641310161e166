"""Teaching a task of classes to look inside the picture, if it has a class for "nothing there".

The best model of each device is tried at every size that is worth it. Its heads then answer

- alone, if they do better on left-out examples than its head for the whole picture;
- together with that head, if the subject fills the picture or the cells alone do no better. That
  adds a place to the answer, and catches what is unlike every example;
- not at all, if even together they do clearly worse.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np
from PIL import Image

from amr2_edge.records.heads import Head
from amr2_edge.scheduling import EDGE
from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.any_light import fit_any_light
from amr2_edge.tasks.backbones import Backbone, in_order
from amr2_edge.tasks.cell_table import CellTable
from amr2_edge.tasks.cells import differences
from amr2_edge.tasks.cells.differences import DifferenceHead, accuracy_of
from amr2_edge.tasks.circumstances import Circumstances
from amr2_edge.tasks.classes import ranking
from amr2_edge.tasks.classes.fitting import Fit
from amr2_edge.tasks.classes.inside_head import InsideHead, means_of
from amr2_edge.tasks.familiarity import landmark_rows, landmarks_among
from amr2_edge.tasks.relighting import in_other_light, strangers
from amr2_edge.tasks.table import evenly
from amr2_shared.cells import size_at
from amr2_shared.images import as_jpeg, read_header
from amr2_shared.sizes import at_size, decode_for, side_of, sides_worth_teaching

MOST_CLASSES, LEAST_OF_NOTHING = 20, 5
_LEAST_RELIT, _MOST_RELIT = 8, 40
_MOST_MEASURED = 20
_SURE_FROM = 0.6
_SIDE_ON_A_SERVER = 384


@dataclass(frozen=True, eq=False)
class Pictures:
    """Those that a task's heads were fitted on. Each sequence has an entry for every one."""

    read: Callable[[int], bytes]
    """It gives the largest copy."""
    class_ids: Indices
    photos: Indices
    """Copies of one photo have the same number."""
    classes: int
    nothing: list[int]
    circumstances: Sequence[Circumstances] = ()
    """Of the first ones, which are the user's examples."""
    doubtful: Collection[int] = ()
    """The places of those whose class is not known well enough."""

    @classmethod
    def sorted_by_words(
        cls,
        read: Callable[[int], bytes],
        chances: Floats,
        nothing: list[int],
        circumstances: Sequence[Circumstances] = (),
    ) -> Self:
        """A subject among the empty pictures would pass as ordinary, so only sure ones teach."""
        (count, classes), ids = chances.shape, chances.argmax(axis=1)
        doubtful = set(np.flatnonzero(chances.max(axis=1) < _SURE_FROM).tolist())
        return cls(read, ids, np.arange(count), classes, nothing, circumstances, doubtful)

    @cached_property
    def rows(self) -> Indices:
        """The places of those that teach the cells. Of very many, equally many of each class.

        A class's examples are in the order of time, and its other pictures are spread among them.
        """
        times, turns = [each.time or math.inf for each in self.circumstances], dict[int, float]()
        examples = sorted(range(len(times)), key=times.__getitem__)
        for class_id in range(self.classes):
            for part in (examples, range(len(times), len(self.class_ids))):
                own = [r for r in part if self.class_ids[r] == class_id and r not in self.doubtful]
                turns |= {row: (place + 0.5) / len(own) for place, row in enumerate(own)}
        usable = np.array(sorted(turns, key=turns.__getitem__), np.intp)
        most = differences.MOST_PICTURES
        if len(usable) <= most:
            return usable
        of_class = (usable[self.class_ids[usable] == each] for each in range(self.classes))
        return np.concatenate([evenly(own, most // self.classes) for own in of_class])

    @property
    def lack(self) -> str | None:
        """Why they cannot teach the cells, if they cannot."""
        if self.classes > MOST_CLASSES:
            return f"it has over {MOST_CLASSES} answers"
        ids, photos = self.class_ids[self.rows], self.photos[self.rows]
        counts = np.array([len(set(photos[ids == each].tolist())) for each in range(self.classes)])
        if counts.min() < 2 or counts[self.nothing].sum() < LEAST_OF_NOTHING:
            return (
                f"that needs {LEAST_OF_NOTHING} different pictures with nothing there, "
                "and 2 of every answer"
            )
        return None

    @cached_property
    def sizes(self) -> list[tuple[int, int]]:
        rows = evenly(self.rows, _MOST_MEASURED).tolist()
        return [read_header(self.read(row)).upright_size for row in rows]


class Closer(NamedTuple):
    """What a model at a size has learnt."""

    backbone: Backbone
    fit: Fit
    """For the report. Its head has only the name, the id and the accuracy of the one to use."""
    differences: DifferenceHead
    familiar: Head | None
    """For the means of the cells. None if it answers together with the model's own head."""

    def head(self, own: Iterable[Head]) -> InsideHead:
        """``own`` are the finished heads for whole pictures."""
        named, base = self.fit.head, self.backbone.model.features_id
        whole = self.familiar or next(head for head in own if head.features_id == base)
        return InsideHead(
            named.model,
            named.features_id,
            named.accuracy,
            self.differences,
            whole,
            not self.familiar,
        )


def teach(
    pictures: Pictures,
    backbones: Sequence[Backbone],
    fits: Sequence[Fit],
    threads: int = 1,
    scale: Callable[[float], float] = float,
    on_size: Callable[[float], object] = lambda share_done: None,
) -> tuple[list[Fit], list[Closer]]:
    """``fits`` are for whole pictures. They come back with the closer looks, rated among them.

    ``scale`` turns a share of right answers into the kind of accuracy that the fits' heads have.
    """
    by_id = {fit.head.features_id: fit for fit in fits if len(fit.chances)}
    giving = (e for e in backbones if e.model.cells_id and e.model.features_id in by_id)
    best = {each.device: each for each in sorted(giving, key=lambda each: each.model.accuracy)}
    chosen = {each.model.cells_id: each for each in best.values()}.values()
    sides = [_sides(each, pictures) for each in chosen]
    if not sides:
        return list(fits), []
    study, closers = _Study(pictures, max(map(max, sides)), threads), list[Closer]()
    done = iter(np.linspace(0, 1, sum(map(len, sides)) + 1)[1:].tolist())
    for backbone, own in zip(chosen, sides, strict=True):
        whole = by_id[str(backbone.model.features_id)]
        closers += study.closers(backbone, own, whole, lambda: on_size(next(done)))
    if not closers:
        return list(fits), []
    looks = [
        ranking.Look(each.backbone.device, each.fit.head.features_id, study.accuracy(each.fit))
        for each in closers
    ]
    rated = list(map(scale, ranking.of_looks(looks, len(pictures.rows))))
    rivals = [
        (fit.head.accuracy, study.accuracy(fit) if len(fit.chances) else None) for fit in fits
    ]
    others = ranking.of_whole_pictures(rivals, looks, min(rated), len(pictures.rows))
    closers = [e._replace(fit=_rated(e.fit, own)) for e, own in zip(closers, rated, strict=True)]
    return list(map(_rated, fits, others)), closers


def _sides(backbone: Backbone, pictures: Pictures) -> list[int]:
    """A server's model is slow, and its cells must travel, so it is taught at one size."""
    sides = sides_worth_teaching(backbone.model, pictures.sizes)
    if backbone.device == EDGE:
        return sides
    return [min(sides, key=lambda side: abs(side - _SIDE_ON_A_SERVER))]


def again(
    pictures: Pictures, backbone: Backbone, heads: Sequence[InsideHead], judged: int
) -> list[tuple[InsideHead, float]]:
    """Each head fitted anew, with its cells' left-out accuracy on the first ``judged`` pictures."""
    sides, found = [side_of(head.features_id) for head in heads], []
    study, own = _Study(pictures, max(sides), 1), pictures.rows < judged
    for head, side in zip(heads, sides, strict=True):
        taught, means = study.teach(backbone, side)
        whole = (
            head.whole if head.is_together else study.familiar(head.whole, backbone, side, means)
        )
        right = accuracy_of(taught.chances[own], pictures.class_ids[pictures.rows[own]])
        found.append((replace(head, differences=taught.head, whole=whole), right))
    return found


def _rated(fit: Fit, accuracy: float) -> Fit:
    return fit._replace(head=replace(fit.head, accuracy=round(accuracy, 4)))


class _Study:
    """The same pictures and relit copies, for each model and size in turn."""

    def __init__(self, pictures: Pictures, largest_side: int, threads: int) -> None:
        self._pictures, self._threads, self._rows = pictures, threads, pictures.rows
        self._class_ids, self._photos = pictures.class_ids[self._rows], pictures.photos[self._rows]
        empty = evenly(np.flatnonzero(np.isin(self._class_ids, pictures.nothing)), _MOST_RELIT)
        self._originals: list[int] = np.resize(empty, max(len(empty), _LEAST_RELIT)).tolist()
        relight = partial(self._relit_copy, largest_side)
        self._relit = list(in_order(relight, range(len(self._originals)), threads))

    def _relit_copy(self, side: int, number: int) -> bytes:
        picture = decode_for(self._pictures.read(int(self._rows[self._originals[number]])), side)
        if (size := size_at(picture.size, side))[0] < picture.width:
            shape = size[0], max(1, round(picture.height * size[0] / picture.width))
            picture = picture.resize(shape, Image.Resampling.BILINEAR)
        return as_jpeg(in_other_light(picture, number))

    def accuracy(self, fit: Fit) -> float:
        return accuracy_of(fit.chances[self._rows], self._class_ids)

    def closers(
        self, backbone: Backbone, sides: Sequence[int], whole: Fit, on_size: Callable[[], object]
    ) -> list[Closer]:
        """One choice is made for all the sizes, since each one's estimate is noisy."""
        found = []
        for side in sides:
            found.append((side, *self.teach(backbone, side)))
            on_size()
        own, of_whole = fmean(taught.accuracy for _, taught, _ in found), self.accuracy(whole)
        is_alone = own > of_whole and not differences.needs_whole_picture(own, of_whole)
        closers = []
        for side, taught, means in found:
            model, chances = at_size(backbone.model, side), whole.chances.copy()
            chances[self._rows] = (
                taught.chances
                if is_alone
                else differences.together(taught.chances, chances[self._rows])
            )
            named = replace(whole.head, model=model.name, features_id=str(model.features_id))
            familiar = self.familiar(named, backbone, side, means) if is_alone else None
            closers.append(Closer(backbone, Fit(named, chances), taught.head, familiar))
        loss = of_whole - fmean(self.accuracy(each.fit) for each in closers)
        return closers if loss <= ranking.clear_lead(len(self._rows)) else []

    def teach(self, backbone: Backbone, side: int) -> tuple[differences.Taught, Floats]:
        """Also the means of the cells, of the pictures and then of the relit copies."""
        count, look = len(self._rows), partial(backbone.cells, side=side)
        with CellTable() as table:
            for files in (map(self._pictures.read, self._rows.tolist()), self._relit):
                for cells in in_order(look, files, self._threads, ahead=1):
                    table.add(cells)
            relit = list(zip(self._originals, table[count:], strict=True))
            taught = differences.teach(
                table[:count], self._class_ids, self._pictures.nothing, relit, self._photos
            )
            return taught, np.array([means_of(cells) for cells in table])

    def familiar(self, named: Head, backbone: Backbone, side: int, means: Floats) -> Head:
        """It spares each picture the second run of the model."""
        known, count = means.astype(np.float32), len(self._rows)
        strange = [backbone.cells(file, side) for file in strangers()]
        start = strange[0].coarse.shape[2]
        firsts = np.unique(self._photos, return_index=True)[1]
        marks = landmark_rows(self._class_ids, firsts)
        values, within = landmarks_among(known.__getitem__, self._class_ids, self._photos, firsts)
        usual = np.vstack([values, known[count:]])[:, start:]
        light = fit_any_light(start, usual, np.array([means_of(each)[start:] for each in strange]))
        shown = {row: each.blank for row, each in enumerate(self._pictures.circumstances)}
        places = enumerate(self._rows[marks].tolist())
        blanks = {n: blank for n, row in places if (blank := shown.get(row))}
        zeros = np.zeros((self._pictures.classes, known.shape[1]), np.float32)
        identity = named.model, named.features_id, 0.0
        return Head(*identity, zeros, zeros[:, 0], values, within, light, blanks)
