"""The camera's pictures that the user has not labelled: a bounded and varied choice of them."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeVar

from amr2_edge.pictures.gallery import Gallery
from amr2_edge.records.identity import ViewId
from amr2_edge.setup.setup import Setup
from amr2_edge.store.example_rows import digest_of
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.store.pictures import view_of
from amr2_edge.vision.variety import most_varied, sketch

T = TypeVar("T")
CONSIDERED = 300
_A_ROUND, _FEW = 10, 12


class Unconfirmed(NamedTuple):
    result_id: str
    view: ViewId
    time: float
    digest: bytes


def in_turn(lists: Iterable[Sequence[T]]) -> list[T]:
    """The first of each list, then the second of each, and so on."""
    return [each for row in itertools.zip_longest(*lists) for each in row if each is not None]


def views_of(task: PageTask, setup: Setup) -> list[ViewId]:
    """Those whose pictures may become its examples."""
    return [v.id for v in setup.views if {v.id, ViewId(v.id.source, None)} & set(task.views)]


def thinned(result_ids: list[str]) -> list[str]:
    """Of those, which come newest first: the newest, and an even sample of the rest."""
    half = CONSIDERED // 2
    return result_ids[:half] + result_ids[half :: 1 + len(result_ids) // half]


def unconfirmed(
    task: PageTask, setup: Setup, gallery: Gallery, examples: Examples, most: int
) -> list[Unconfirmed]:
    """Those least like the others come first, so a rare state is among the first few."""
    views = {view_of(view): view for view in views_of(task, setup)}
    present = gallery.places.of(setup).present(gallery.pictures.of(views.values()))
    kept = {each.result_id: each for each in present if not each.is_blind}
    by_file: dict[bytes, Unconfirmed] = {}
    for each in map(kept.__getitem__, thinned(list(kept))):
        if file := gallery.pictures.read(each.result_id):
            found = Unconfirmed(each.result_id, views[each.view], each.time, digest_of(file))
            by_file.setdefault(file, found)
    labels = examples.labels_of(task, (each.digest for each in by_file.values()))
    files = [file for file, label in zip(by_file, labels, strict=True) if label is None]
    sketches = {by_file[file]: sketch(file) for file in files}
    left = list(sketches)
    chosen: list[Unconfirmed] = []
    while left and len(chosen) < most:
        known, count = (sketches[each] for each in chosen), min(_A_ROUND, most - len(chosen))
        places = most_varied([sketches[each] for each in left], known, count)
        chosen += [left[place] for place in places]
        left = [each for place, each in enumerate(left) if place not in places]
    return chosen


def a_few_examples(task: PageTask, examples: Examples, among: Sequence[bytes]) -> dict[bytes, str]:
    """Classes by file: of each class's newest examples, and of all examples ``among`` these."""
    newest_first = examples.labelled(task)[::-1]
    by_class = ([each for each in newest_first if each.label == name] for name in task.classes)
    found = {examples.image(each.image): each.label for each in in_turn(by_class)[:_FEW]}
    labels = zip(among, examples.labels_of(task, map(digest_of, among)), strict=True)
    return found | {file: label for file, label in labels if label is not None}
