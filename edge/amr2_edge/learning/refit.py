"""Fitting the edge's heads anew, from the examples and the teacher's answers for the kept pictures.

It runs in a process of its own, and only reads. The teacher's head is fitted from the user's
examples alone, so no model ever learns from its own answers.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from amr2_edge.config import EdgeConfig
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.learning import verdict
from amr2_edge.learning.archive import DamagedError
from amr2_edge.learning.journal import Gain
from amr2_edge.learning.learnt import Learnt, Overlaid, teaching_of
from amr2_edge.learning.pool import (
    SAME_WITHIN,
    Picture,
    is_doubtful,
    read_picture,
    seen_in_example,
)
from amr2_edge.records.heads import Head
from amr2_edge.store.examples import Examples
from amr2_edge.teaching.examples import Example, small_copy
from amr2_edge.teaching.fitting import Fit, Truth, fit_head, fit_with_answers, steadied
from amr2_edge.teaching.table import FeatureTable
from amr2_edge.teaching.task import Task
from amr2_edge.teaching.trial import changes_of
from amr2_edge.teaching.variety import ALIKE_WITHIN, distance, sketch_of
from amr2_models.cache import unwritable
from amr2_shared.cores import one_blas_thread
from amr2_shared.errors import OutdatedError
from amr2_shared.features import Features, Floats32
from amr2_shared.images import decode
from amr2_shared.wire import ModelInfo

_MOST_WAVERING = 0.1  # of many regions, a few always have an answer that barely holds
_ENOUGH_TO_REPLACE = 300  # pictures, for a head that was taught from unlabelled ones too


class Order(NamedTuple):
    config: EdgeConfig
    file: Path
    learnt: Learnt
    teacher: ModelInfo
    pictures: Sequence[tuple[Path, int]] = ()
    """Those that the teacher is sure of, each with its class."""
    present: Sequence[Picture] = ()
    """What the cameras show now."""


class Outcome(NamedTuple):
    refusal: str | None
    heads: Sequence[Head] = ()
    gains: Sequence[Gain] = ()
    pictures: int = 0


class _Lesson(NamedTuple):
    """A kept picture with the teacher's answer."""

    picture: Picture
    path: Path
    class_id: int


class _Bench:
    """The task, and tables of what each model sees in its examples and then in the lessons."""

    def __init__(self, order: Order, stack: contextlib.ExitStack) -> None:
        self.order, self.task, self._stack = order, Task.load(order.file), stack
        if teaching_of(self.task) != order.learnt.journal.teaching:
            raise OutdatedError(f"{order.file} has changed")
        self.interpreters = Interpreters(order.config.model_files(), 1, False)
        self.files = [each.read() for each in self.task.examples]
        keys = [(each.class_id, each.group) for each in self.task.stored]
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        self.truth = Truth(np.array([class_id for class_id, _ in keys]), groups)

    def teachers_table(self, lessons: Sequence[_Lesson] = ()) -> FeatureTable:
        folder, identity = self.order.learnt.folder, str(self.order.teacher.features_id)
        table = self._table(seen_in_example(folder, identity, file) for file in self.files)
        for lesson in lessons:
            table.add(read_picture(lesson.path)[1].features)
        return table

    def pupils_table(self, model: ModelInfo, lessons: Sequence[_Lesson] = ()) -> FeatureTable:
        files = [*self.files, *(each.picture.file for each in lessons)]
        return self._table(self.interpreters.features(model.name, decode(file)) for file in files)

    def _table(self, rows: Iterator[Features]) -> FeatureTable:
        table = self._stack.enter_context(contextlib.closing(FeatureTable()))
        for row in rows:
            table.add(row)
        return table


@contextlib.contextmanager
def _bench(order: Order) -> Iterator[_Bench]:
    try:
        with contextlib.ExitStack() as stack, one_blas_thread():
            yield _Bench(order, stack)
    except OSError as error:
        raise unwritable(error) from None


def head_for_a_server(order: Order) -> Head:
    """For ``order.teacher``, from the examples. Its estimate is on the scale of the taught ones."""
    with _bench(order) as bench:
        own = max(bench.interpreters.models, key=lambda model: model.accuracy)
        models, taught = [order.teacher, own], order.learnt.taught.head_for(own)
        assert taught  # every local model has a head
        tables = bench.teachers_table(), bench.pupils_table(own)
        fits = [fit_head(m, t, bench.truth)[0] for m, t in zip(models, tables, strict=True)]
        theirs, ours = (fit.head for fit in steadied(fits, models, bench.truth))
    accuracy = min(max(taught.accuracy + theirs.accuracy - ours.accuracy, 0.0), 1.0)
    return replace(theirs, accuracy=round(accuracy, 4), blanks=taught.blanks)


def refit(order: Order) -> Outcome:
    """A model whose new head is refused keeps the one that it has."""
    learnt, teacher = order.learnt, order.teacher
    with _bench(order) as bench:
        allowed, truth = _allowed(bench), bench.truth
        counts = np.bincount(truth.class_ids).tolist()
        lessons = [allowed[n] for n in verdict.balanced([e.class_id for e in allowed], counts)]
        if not lessons:
            return Outcome("the server was sure of no picture that you have not labelled yourself")
        answers = fit_head(teacher, bench.teachers_table(lessons), truth)[1]
        in_use = {gain.model: gain for step in learnt.journal.steps[-1:] for gain in step.gains}
        heads, gains, refusals = dict[str, Head](), dict[str, Gain](), list[str]()
        for model in sorted(bench.interpreters.models, key=lambda each: -each.accuracy):
            if model.name in in_use and (head := learnt.heads.head_for(model)):
                heads[model.name], gains[model.name] = head, in_use[model.name]
            if not verdict.can_teach(learnt.from_examples, teacher, model, len(truth.groups)):
                continue
            table = bench.pupils_table(model, lessons)
            plain = fit_head(model, table, truth)[0]
            richer = fit_with_answers(model, table, truth, answers)
            gain = Gain(model=model.name, before=plain.head.accuracy, after=richer.head.accuracy)
            if refusal := _objection(bench, model, table, lessons, richer, gain, in_use):
                refusals.append(refusal)
            else:
                heads[model.name], gains[model.name] = richer.head, gain
        if all(gain is in_use.get(name) for name, gain in gains.items()):
            return Outcome(refusals[0] if refusals else "the server is no better than the edge")
        taken = _rated(bench, heads, gains)
        if _disturbs_a_state(bench, taken, allowed):
            return Outcome("it would have changed a state although the scene has not changed")
    return Outcome(None, taken, list(gains.values()), len(lessons))


def _allowed(bench: _Bench) -> list[_Lesson]:
    """Not a picture that the user has labelled, nor a lookalike of one in another class."""
    labelled = [*zip(map(_sketch, bench.files), bench.truth.class_ids.tolist(), strict=True)]
    labelled += _labelled_on_the_page(bench.order)
    sketches, class_ids = (np.array(column) for column in zip(*labelled, strict=True))
    found = []
    for path, class_id in bench.order.pictures:
        with contextlib.suppress(DamagedError):
            picture = read_picture(path)[0]
            limits = np.where(class_ids == class_id, 2 * SAME_WITHIN, ALIKE_WITHIN)
            if (distance(sketches, picture.sketch) > limits).all():
                found.append(_Lesson(picture, path, class_id))
    return found


def _sketch(file: bytes) -> Floats32:
    """As a kept picture's is made. One from a smaller decoding can be far from it."""
    return sketch_of(small_copy(file)[0])


def _labelled_on_the_page(order: Order) -> list[tuple[Floats32, int]]:
    """They count at once, even while their teaching has yet to come or to be accepted."""
    examples, heads = Examples(order.config.state_dir), order.learnt.taught
    places = {name: place for place, name in enumerate(heads.classes)}
    return [
        (_sketch(examples.image(each.image)), places.get(each.label, -1))
        for task in examples.tasks()
        if (task.origin or str(task.id)) == heads.lineage
        for each in examples.labelled(task)
    ]


def _objection(
    bench: _Bench,
    model: ModelInfo,
    table: FeatureTable,
    lessons: Sequence[_Lesson],
    fit: Fit,
    gain: Gain,
    in_use: dict[str, Gain],
) -> str | None:
    head, given = bench.order.learnt.heads.head_for(model), bench.truth.class_ids.tolist()
    assert head
    earlier = (each.unlabelled for each in bench.task.report.models if each.model == model.name)
    if len(lessons) < (needed := min(max(earlier, default=0), _ENOUGH_TO_REPLACE)):
        return f"it was taught from unlabelled pictures too, and needs {needed} to do as well"
    old = [head.guess(table.read([row])[0]) for row in range(table.rows)]
    pairs, classes = zip(old[len(given) :], lessons, strict=True), len(bench.task.classes)
    if all(own.class_id == each.class_id and not is_doubtful(own, classes) for own, each in pairs):
        return "the edge agrees with the server already"
    for row, class_id in enumerate(given):
        if old[row].class_id == class_id != fit.head.guess(table.read([row])[0]).class_id:
            return f"it would go against your label for {bench.task.stored[row].name}"
    now = in_use[model.name].after if model.name in in_use else None
    return verdict.objection(gain.before, now, gain.after, len(bench.truth.groups))


def _rated(bench: _Bench, heads: dict[str, Head], gains: dict[str, Gain]) -> list[Head]:
    def rating(model: ModelInfo) -> float:
        rated = bench.order.learnt.from_examples.rate(model)
        return rated.accuracy if rated else 0.0

    models = [model for model in bench.interpreters.models if model.name in heads]
    risen = [gains[model.name].after - gains[model.name].before for model in models]
    found = verdict.ratings(models, list(map(rating, models)), risen, rating(bench.order.teacher))
    return [replace(heads[m.name], accuracy=own) for m, own in zip(models, found, strict=True)]


def _disturbs_a_state(bench: _Bench, heads: Sequence[Head], lessons: Sequence[_Lesson]) -> bool:
    """A camera's present answer may change only to what the teacher says of that very scene."""
    learnt, present = bench.order.learnt, bench.order.present
    if not present:
        return False
    sketches = np.array([each.sketch for each in present])
    alike = [
        Example("", learnt.heads.classes[each.class_id], partial(bytes, each.picture.file))
        for each in lessons
        if distance(sketches, each.picture.sketch).min() <= ALIKE_WITHIN
    ]
    pictures, new = [(e.view, e.file) for e in present], Overlaid(learnt.from_examples, heads)
    changes = changes_of(learnt.heads, new, pictures, alike, bench.interpreters)
    return any(each.needs_a_look for each in changes) or len(changes) > _MOST_WAVERING * len(
        present
    )
