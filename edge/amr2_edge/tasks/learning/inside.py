"""The heads that look inside the picture learn from the teacher's answers too.

They keep their sizes and their ratings. Their new weights are taken only if, with the lessons, they
get as many of the task's own pictures right as without, each being left out in turn.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from amr2_edge.records.heads import Heads
from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.backbones import Backbone, on_edge
from amr2_edge.tasks.cells.differences import MOST_PICTURES
from amr2_edge.tasks.classes import inside
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.learning.refit_inputs import Lesson, RefitInputs
from amr2_edge.tasks.table import evenly

_MOST_LESSONS = 150  # each takes a run of the model at every size


def heads_of(heads: Heads, backbone: Backbone) -> list[InsideHead]:
    found = map(heads.any_head_for, heads.at_sizes([backbone.model]))
    return [head for head in found if isinstance(head, InsideHead)]


def refitted(
    bench: RefitInputs, lessons: Sequence[Lesson], class_ids: Indices, new: Heads
) -> list[InsideHead]:
    """``class_ids`` are for the task's own pictures, and ``new`` has the other new heads."""
    found = []
    for backbone in on_edge(bench.interpreters):
        if heads := heads_of(bench.order.learnt.heads, backbone):
            whole = new.head_for(backbone.model)
            found += [
                replace(head, whole=whole) if whole and head.is_together else head
                for head in _with_lessons(bench, lessons, class_ids, backbone, heads)
            ]
    return found


def _with_lessons(
    bench: RefitInputs,
    lessons: Sequence[Lesson],
    class_ids: Indices,
    backbone: Backbone,
    heads: list[InsideHead],
) -> list[InsideHead]:
    task, count = bench.task, len(class_ids)
    room = min(_MOST_LESSONS, max(0, MOST_PICTURES - count))
    chosen = [lessons[place] for place in evenly(np.arange(len(lessons)), room).tolist()]
    own = [*task.examples, *task.unlabelled]

    def pictures(ids: Indices) -> inside.Pictures:
        return inside.Pictures(
            lambda row: own[row].largest() if row < count else chosen[row - count].picture.file,
            *(ids, np.arange(len(ids)), len(task.classes), heads[0].differences.nothing),
            [each.circumstances for each in task.stored],
        )

    without = pictures(class_ids)
    if not chosen or without.lack:
        return heads
    with_them = pictures(np.array([*class_ids, *(each.class_id for each in chosen)], np.intp))
    before, after = (inside.again(e, backbone, heads, count) for e in (without, with_them))
    if fmean(right for _, right in after) < fmean(right for _, right in before):
        return heads
    if task.is_measured:  # its learning makes nothing familiar
        return [replace(new, whole=old.whole) for (new, _), old in zip(after, heads, strict=True)]
    return [new for new, _ in after]
