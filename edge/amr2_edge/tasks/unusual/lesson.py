"""One run of teaching from ordinary pictures: a head and a limit for each model at each size."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from amr2_edge.scheduling import EDGE
from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.cells import scene
from amr2_edge.tasks.cells.folds import folds_of
from amr2_edge.tasks.classroom import Classroom, Material, Means
from amr2_edge.tasks.copies import originals
from amr2_edge.tasks.examples import Example, SamePictureError
from amr2_edge.tasks.kinds import UNUSUAL as KIND
from amr2_edge.tasks.table import evenly
from amr2_edge.tasks.task import Task
from amr2_edge.tasks.unusual.head import LABELS, UNUSUAL, USUAL, Inspector, score_of
from amr2_edge.tasks.unusual.limit import limit_for
from amr2_edge.tasks.unusual.memory import memory_of, oddness_of_picture
from amr2_edge.tasks.unusual.report import Tried, UnusualReport, pairs_in_order
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings
from amr2_shared.sizes import at_size

LEAST_USUAL, MOST = 5, {USUAL: 200, UNUSUAL: 100}
_BEST_SIDE, _LARGER_SIDE = 256, 384
_LOST_FOR_A_DOUBLING = 0.05
_LOST_ON_THE_WIRE = 0.08  # a server sends a bit for each value, which hides faint flaws
_ASSUMED_COUNTS_AS = 5  # bad examples


class Options(Settings):
    limit: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    """Times the limit that the examples give. With 1.1 there are fewer alarms, true and false."""


def check(examples: Sequence[Example]) -> None:
    for each in (each for each in examples if each.label not in LABELS):
        raise UsageError(f"{each.name} is in '{each.label}'; put it in '{USUAL}' or '{UNUSUAL}'")
    _check_enough(sum(each.label == USUAL for each in examples), "ordinary")


def _check_enough(count: int, which: str) -> None:
    if count < LEAST_USUAL:
        raise UsageError(
            f"it needs at least {LEAST_USUAL} {which} pictures, and has {count}; "
            "give it more, and better 20"
        )


def teach(material: Material[Options], means: Means) -> Task:
    with Classroom(material, means) as room:
        room.use_only_cells("in which unusual places are found")
        examples = [e for label in LABELS for e in _chosen(material.examples, label, room.notes)]
        means.expect(len(examples) * (1 + len(room.cell_backbones)))
        photos = _keep(room, examples)
        usual = len(photos)
        sizes = [
            (each, side)
            for each in room.cell_backbones
            for side in _sides(room, each, has_bad_examples=len(room.stored) > usual)
        ]
        means.expect(len(examples) + len(sizes) * (len(room.stored) + scene.MADE_UP))
        some = evenly(np.arange(usual), scene.MADE_UP).tolist()
        made_up = scene.made_up(list(map(room.draft.read_large, some)))
        fitted = (_fit(room, *each, photos, made_up, material.options) for each in sizes)
        heads, tried = zip(*fitted, strict=True)
        report = UnusualReport(
            classes=list(LABELS),
            examples=len(room.stored),
            models=[each.estimate for each in tried],
            tried=list(tried),
            names=[each.name for each in room.stored],
            limit=material.options.limit,
        )
        return room.finish(KIND, heads, report)


def _chosen(examples: Sequence[Example], label: str, notes: list[str]) -> list[Example]:
    """Of too many, the last half are kept, since on the page those are the latest corrections."""
    own, most = [each for each in examples if each.label == label], MOST[label]
    if len(own) <= most:
        return own
    notes.append(
        f"it has learnt from {most} of the {len(own):,} {label} pictures, which is the most"
    )
    earlier = evenly(np.arange(len(own) - most // 2), most // 2)
    return [*(own[row] for row in earlier.tolist()), *own[-(most // 2) :]]


def _keep(room: Classroom, examples: Sequence[Example]) -> Indices:
    """The ordinary ones come first. Gives a number for each, which copies of a photo share."""
    firsts: dict[int, Example] = {}
    rings = []
    for example, seen in room.look_at(examples):
        first = firsts.setdefault(seen.fingerprint, example)
        if first.label != example.label:
            raise SamePictureError(first, example)
        if first is example:
            room.keep(example, seen, LABELS.index(example.label))
            rings += [seen.rings] * (example.label == USUAL)
    _check_enough(len(rings), "readable, distinct ordinary")
    names = [each.name for each in room.stored[: len(rings)]]
    photos = originals(names, rings, np.zeros(len(rings), np.intp))
    return photos if len(set(photos.tolist())) >= LEAST_USUAL else np.arange(len(rings))


def _sides(room: Classroom, backbone: Backbone, has_bad_examples: bool) -> list[int]:
    """A larger size sees smaller flaws, but is upset by grain. Only bad examples can favour it."""
    first, *others = room.sides(backbone)
    return [first, *(side for side in others if has_bad_examples and side == _LARGER_SIDE)]


def _fit(
    room: Classroom,
    backbone: Backbone,
    side: int,
    photos: Indices,
    made_up: Sequence[bytes],
    options: Options,
) -> tuple[Inspector, Tried]:
    model, count = at_size(backbone.model, side), len(photos)
    blanks = [each.circumstances.blank for each in room.stored[:count]]
    with room.cells(backbone, side) as pictures, room.cells(backbone, side, made_up) as others:
        memory, usual = memory_of(pictures[:count], folds_of(photos * 0, photos))
        unusual = [oddness_of_picture(memory.oddness(cells)) for cells in pictures[count:]]
        known = scene.scene_of(pictures[:count], others, photos, blanks)
    limit = options.limit * limit_for(usual, unusual)
    # A bad example is judged by a limit that it had no part in.
    without = (limit_for(usual, unusual[:n] + unusual[n + 1 :]) for n in range(len(unusual)))
    # Until bad examples show otherwise, a model that is better at large is taken to be better.
    assumed = 0.5 + model.accuracy / 2
    assumed -= _LOST_FOR_A_DOUBLING * abs(math.log2(side / _BEST_SIDE))
    assumed -= _LOST_ON_THE_WIRE * (backbone.device != EDGE)
    shown = len(unusual) * pairs_in_order(usual, unusual) if unusual else 0
    tried = Tried(
        model=model.name,
        device=backbone.device,
        rank=(_ASSUMED_COUNTS_AS * assumed + shown) / (_ASSUMED_COUNTS_AS + len(unusual)),
        usual=[score_of(each, limit) for each in usual],
        unusual=[score_of(e, options.limit * own) for e, own in zip(unusual, without, strict=True)],
    )
    return Inspector(model.name, str(model.features_id), tried.rank, memory, limit, known), tried
