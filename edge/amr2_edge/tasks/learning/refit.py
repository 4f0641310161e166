"""Fitting the edge's heads anew, from the examples and the teacher's answers for the kept pictures.

It runs in a process of its own, and only reads. The teacher's head is fitted from the user's
examples and words, so no model ever learns from its own answers.

A task with too few examples to measure has its pictures sorted by its words, the kept ones with the
rest. More pictures draw that line better, so the teacher's new head is taken along with the edge's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from amr2_edge.records.heads import Head, Heads, TaskGuess
from amr2_edge.tasks.any_light import with_any_light
from amr2_edge.tasks.backbones import on_edge
from amr2_edge.tasks.classes import ranking
from amr2_edge.tasks.classes.all_models import fit_all
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.examples import Example
from amr2_edge.tasks.learning import inside, verdict
from amr2_edge.tasks.learning.journal import Gain
from amr2_edge.tasks.learning.learnt import Overlaid, only_weights
from amr2_edge.tasks.learning.pool import is_doubtful
from amr2_edge.tasks.learning.refit_inputs import Lesson, Order, RefitInputs, open_bench
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.trial import changes_of
from amr2_edge.vision.variety import ALIKE_WITHIN, distance
from amr2_shared.wire import ModelInfo

_MOST_WAVERING = 0.1  # of many regions, a few always have an answer that barely holds
_ENOUGH_TO_REPLACE = 300  # pictures, for a head whose unlabelled ones are not in the task's file
_LEAST_TO_SORT = 5


class Refitted(NamedTuple):
    refusal: str | None
    heads: Sequence[Head | InsideHead] = ()
    """To be laid over the taught ones."""
    gains: Sequence[Gain] = ()
    pictures: int = 0


def head_for_a_server(order: Order) -> Head:
    """For ``order.teacher``, from the examples. Its estimate is on the scale of the taught ones."""
    with open_bench(order) as bench:
        own = max(bench.interpreters.models, key=lambda model: model.accuracy)
        tables = bench.teachers_table(), bench.pupils_table(own)
        fitted = fit_all([order.teacher, own], tables, bench.truth, [0], bench.task.words)
    (theirs, ours), taught = (fit.head for fit in fitted.best()), _head(order.learnt.taught, own)
    accuracy = min(max(taught.accuracy + theirs.accuracy - ours.accuracy, 0.0), 1.0)
    heads = order.learnt.taught
    closer = [head.accuracy for head in heads.all if isinstance(head, InsideHead)]
    if closer and accuracy <= max(closer) + ranking.clear_lead(len(bench.files)):
        accuracy = min(accuracy, ranking.just_below(min(closer)))
    return replace(theirs, accuracy=round(accuracy, 4), blanks=taught.blanks)


def refit(order: Order) -> Refitted:
    with open_bench(order) as bench:
        lessons = allowed = bench.lessons()
        if bench.task.is_measured:
            counts = np.bincount(bench.truth.class_ids).tolist()
            lessons = [allowed[n] for n in verdict.balanced([e.class_id for e in allowed], counts)]
        if not lessons:
            return Refitted("the server was sure of no picture that you have not labelled yourself")
        if not bench.task.is_measured and len(bench.files) + len(lessons) < _LEAST_TO_SORT:
            return Refitted(f"words need at least {_LEAST_TO_SORT} different pictures to sort")
        return _Trial(bench, lessons).outcome(allowed)


class _Trial:
    """Creating it fits the heads. A model whose new head is refused keeps the one that it has."""

    def __init__(self, bench: RefitInputs, lessons: Sequence[Lesson]) -> None:
        self._bench, self._learnt, teacher = bench, bench.order.learnt, bench.order.teacher
        self._edge = sorted(bench.interpreters.models, key=lambda model: -model.accuracy)
        taught, examples = self._learnt.from_examples, len(bench.truth.groups)
        pupils = [m for m in self._edge if verdict.can_teach(taught, teacher, m, examples)]
        tables = [bench.teachers_table(lessons), *(bench.pupils_table(m, lessons) for m in pupils)]
        self._fitted = fit_all([teacher, *pupils], tables, bench.truth, [0], bench.task.words)
        self._tables, self._lessons = tables, lessons
        self._answers = self._fitted.answers[-len(lessons) :].argmax(axis=1)
        steps = self._learnt.journal.steps[-1:]
        self._in_use = {gain.model: gain for step in steps for gain in step.gains}

    def outcome(self, allowed: Sequence[Lesson]) -> Refitted:
        """``allowed`` has the lessons, and those that were left out to balance the classes."""
        learnt, fitted = self._learnt, self._fitted
        gains = {m.name: self._in_use[m.name] for m in self._edge if m.name in self._in_use}
        heads = {e.model: e for e in learnt.newest if isinstance(e, Head) and e.model in gains}
        refusals = []
        for place, model in enumerate(fitted.models[1:], 1):
            gain = self._gain(place)
            if refusal := self._objection(place, gain):
                refusals.append(refusal)
            else:
                heads[model.name], gains[model.name] = self._overlay(place, gain), gain
        if len(refusals) == len(fitted.taught):
            return Refitted(refusals[0] if refusals else "the server is no better than the edge")
        taken: list[Head | InsideHead] = [*self._ranked(heads)]
        lessons, class_ids = self._lessons, self._bench.truth.class_ids
        if fitted.sorting:
            own = _head(learnt.from_examples, fitted.models[0])
            taken.append(replace(only_weights(fitted.alone[0].head), accuracy=own.accuracy))
            pairs = zip(self._lessons, self._answers.tolist(), strict=True)
            lessons = allowed = [lesson._replace(class_id=class_id) for lesson, class_id in pairs]
            class_ids = fitted.sorting.class_ids[: len(self._bench.files)]
        new = Overlaid(learnt.from_examples, taken)
        taken += inside.refitted(self._bench, lessons, class_ids, new)
        if self._disturbs_a_state(taken, allowed):
            return Refitted("it would have changed a state although the scene has not changed")
        return Refitted(None, taken, list(gains.values()), len(self._lessons))

    def _gain(self, place: int) -> Gain:
        model, fit = self._fitted.models[place], self._fitted.taught[place]
        if self._bench.task.is_measured:
            before = self._fitted.alone[place].head.accuracy
            return Gain(model=model.name, before=before, after=fit.head.accuracy)
        count, taught = len(self._lessons), _head(self._learnt.taught, model)
        old = [each.class_id for each in _guesses(taught, self._tables[place])[-count:]]
        new = fit.chances[-count:].argmax(axis=1)
        before, after = (round(float(np.mean(self._answers == own)), 4) for own in (old, new))
        return Gain(model=model.name, before=before, after=after, is_on_examples=False)

    def _objection(self, place: int, gain: Gain) -> str | None:
        task, model, table = self._bench.task, self._fitted.models[place], self._tables[place]
        earlier = (each.unlabelled for each in task.report.models if each.model == model.name)
        needed = min(max(earlier, default=0), _ENOUGH_TO_REPLACE)
        if task.is_measured and len(self._lessons) < needed:
            return f"it was taught from unlabelled pictures too, and needs {needed} to do as well"
        old = _guesses(_head(self._learnt.heads, model), table)
        pairs = zip(old[-len(self._lessons) :], self._answers, strict=True)
        if all(own.class_id == wanted and not self._doubts(own) for own, wanted in pairs):
            return "the edge agrees with the server already"
        new = _guesses(self._fitted.taught[place].head, table)
        for example, before, after in zip(task.stored, old, new, strict=False):
            if before.class_id == example.class_id != after.class_id:
                return f"it would go against your label for {example.name}"
        if not task.is_measured:
            return "it agreed with the server less often" if gain.after < gain.before else None
        now = self._in_use[model.name].after if model.name in self._in_use else None
        return verdict.objection(gain.before, now, gain.after, len(self._bench.truth.groups))

    def _doubts(self, guess: TaskGuess) -> bool:
        """A measured task's learning makes nothing familiar, so only its confidence counts."""
        task = self._bench.task
        return is_doubtful(TaskGuess(*guess) if task.is_measured else guess, len(task.classes))

    def _overlay(self, place: int, gain: Gain) -> Head:
        """Its accuracy is on the scale of the taught ones."""
        model, head = self._fitted.models[place], self._fitted.taught[place].head
        if not (sorting := self._fitted.sorting):
            accuracy = self._rating(model) + gain.after - gain.before
            return replace(only_weights(head), accuracy=accuracy)
        if not _head(self._learnt.taught, model).has_learnt_nothing:
            return head
        files = [*self._bench.files, *(each.picture.file for each in self._lessons)]
        taught = [(head, each) for each in on_edge(self._bench.interpreters) if each.model is model]
        return with_any_light(taught, files.__getitem__, sorting.class_ids.tolist())[0]

    def _ranked(self, heads: Mapping[str, Head]) -> list[Head]:
        models = [model for model in self._edge if model.name in heads]
        taught, new = list(map(self._rating, models)), [heads[m.name].accuracy for m in models]
        closer = map(self._rating, self._learnt.taught.at_sizes(self._edge))
        most = min([self._rating(self._fitted.models[0]), *map(ranking.just_below, closer)])
        found = verdict.ratings(models, taught, new, most)
        return [replace(heads[m.name], accuracy=own) for m, own in zip(models, found, strict=True)]

    def _rating(self, model: ModelInfo) -> float:
        rated = self._learnt.from_examples.rate(model)
        return rated.accuracy if rated else 0.0

    def _disturbs_a_state(
        self, heads: Sequence[Head | InsideHead], lessons: Sequence[Lesson]
    ) -> bool:
        """A camera's present answer may change only to what the teacher says of that very scene."""
        learnt, present = self._learnt, self._bench.order.present
        if not present:
            return False
        sketches = np.array([each.sketch for each in present])
        alike = [
            Example("", learnt.heads.classes[each.class_id], partial(bytes, each.picture.file))
            for each in lessons
            if distance(sketches, each.picture.sketch).min() <= ALIKE_WITHIN
        ]
        pictures, new = [(e.view, e.file) for e in present], Overlaid(learnt.from_examples, heads)
        changes = changes_of(learnt.heads, new, pictures, alike, self._bench.interpreters)
        return any(e.needs_a_look for e in changes) or len(changes) > _MOST_WAVERING * len(present)


def _head(heads: Heads, model: ModelInfo) -> Head:
    head = heads.head_for(model)
    assert head  # every local model has one, and so has a teacher
    return head


def _guesses(head: Head, table: FeatureTable) -> list[TaskGuess]:
    return [head.guess(table.read([row])[0]) for row in range(table.rows)]
