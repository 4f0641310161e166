"""Fitting the heads of all models together: the best one answers, and the others learn from it.

The user's labels outrank that judge's answers, and those outrank words. The judge itself learns
only from examples and words, and never from answers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from amr2_edge.scheduling.problem import Floats
from amr2_edge.tasks.classes import unmeasured
from amr2_edge.tasks.classes.fitting import Fit, Truth, fit_head, fit_with_answers, steadied
from amr2_edge.tasks.classes.sorting import Sorting
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.words import Words
from amr2_shared.wire import ModelInfo


@dataclass(frozen=True)
class Fitted:
    """``alone`` and ``taught`` have a fit for each model, by its place."""

    models: Sequence[ModelInfo]
    truth: Truth
    judge: int
    alone: dict[int, Fit]
    """Without the unlabelled pictures. If nothing is measured, only the judge has one."""
    taught: dict[int, Fit]
    """With the judge's answers for those pictures, if there are any."""
    answers: Floats
    """What the judge gives each class, for each unlabelled picture."""
    sorting: Sorting | None = None
    """If the examples were too few to measure anything. Its first rows are the examples."""

    @property
    def did_worse(self) -> list[int]:
        """The models that did worse on the examples once they had learnt from the answers."""
        alone = self.alone
        return [
            place
            for place, fit in self.taught.items()
            if place in alone and fit.head.accuracy < alone[place].head.accuracy
        ]

    def best(self) -> list[Fit]:
        fits = self.alone | self.taught | {place: self.alone[place] for place in self.did_worse}
        ordered = [fits[place] for place in range(len(self.models))]
        return ordered if self.sorting else steadied(ordered, self.models, self.truth)


def is_measurable(class_ids: Sequence[int], classes: int) -> bool:
    """An example can be left out and tried only if its class has another."""
    return bool(np.bincount(np.array(class_ids, np.intp), minlength=classes).min() >= 2)


def fit_all(
    models: Sequence[ModelInfo],
    tables: Sequence[FeatureTable],
    truth: Truth,
    judges: Sequence[int],
    words: Words | None = None,
) -> Fitted:
    """Each table has the examples first, and then the same unlabelled pictures.

    The judge is the best of ``judges``, which are places among the models. If a class has fewer
    than two examples, it is the model that ``words`` suit, which must be among the models.
    """
    if words and not is_measurable(truth.class_ids[truth.firsts].tolist(), len(words.classes)):
        judge = next(place for place, model in enumerate(models) if words.suit(model))
        sorting, fits = unmeasured.fit(models, tables, truth, judge, words)
        answers = sorting.chances[len(truth.class_ids) :]
        return Fitted(models, truth, judge, {judge: fits.pop(judge)}, fits, answers, sorting)
    pairs = [
        fit_head(model, table, truth, words.vectors if words and words.suit(model) else None)
        for model, table in zip(models, tables, strict=True)
    ]
    alone = {place: fit for place, (fit, _) in enumerate(pairs)}
    standing = steadied(list(alone.values()), models, truth)
    judge = max(judges, key=lambda place: (standing[place].head.accuracy, models[place].accuracy))
    found = pairs[judge][1]
    taught = {
        place: fit_with_answers(model, tables[place], truth, found)
        for place, model in enumerate(models)
        if place != judge and len(found.scores) and not model.knows_words
    }
    return Fitted(models, truth, judge, alone, taught, found.chances)
