"""What a report can truly say of descriptions. It never gives a figure that was not measured."""

from collections.abc import Sequence

import numpy as np

from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.classes.all_models import Fitted
from amr2_edge.tasks.classes.fitting import Fit, Truth
from amr2_edge.tasks.classes.inside import Closer
from amr2_edge.tasks.classes.report import ClassEstimate, ModelEstimate, TeachingReport
from amr2_edge.tasks.classes.sorting import Sorting
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.words import Words

_BETTER_THAN_GUESSING = 0.3  # of the way from guessing to always being right


def tell_apart(words: Words, table: FeatureTable, truth: Truth) -> bool:
    """Whether the words alone sort the examples, with the line drawn amid the classes."""
    cosines = table.means(range(len(truth.class_ids)), 1)[:, : words.width] @ words.vectors.T
    chance = 1 / len(words.classes)
    right = truth.accuracy(cosines - truth.shares @ cosines)
    return right >= chance + _BETTER_THAN_GUESSING * (1 - chance)


def of_closer(closer: Closer, sorting: Sorting) -> ModelEstimate:
    model, device = closer.fit.head.model, closer.backbone.device
    found = ModelEstimate(model=model, device=device, accuracy=None, low=None, high=None)
    found.agreement = _agreement(closer.fit, sorting)
    return found


def _agreement(fit: Fit, sorting: Sorting) -> float | None:
    if not sorting.tells_apart:
        return None
    agrees = fit.chances.argmax(axis=1) == (ids := sorting.class_ids)
    return round(float(np.mean([agrees[ids == each].mean() for each in np.unique(ids)])), 4)


def unmeasured(fitted: Fitted, sorting: Sorting, backbones: Sequence[Backbone]) -> TeachingReport:
    truth, classes, ids = fitted.truth, sorting.classes, sorting.class_ids
    examples, distinct, by_words = (
        np.bincount(own, minlength=len(classes)).tolist()
        for own in (truth.class_ids, truth.class_ids[truth.firsts], ids[len(truth.class_ids) :])
    )
    by_class = [
        ClassEstimate(label=label, examples=count, distinct=own, accuracy=None, model_labelled=more)
        for label, count, own, more in zip(classes, examples, distinct, by_words, strict=True)
    ]
    taught, models = {fit.head.features_id: fit for fit in fitted.taught.values()}, []
    for device, model, _ in backbones:
        models.append(
            ModelEstimate(model=model.name, device=device, accuracy=None, low=None, high=None)
        )
        if fit := taught.get(str(model.features_id)):
            models[-1].unlabelled, models[-1].agreement = fit.unlabelled, _agreement(fit, sorting)
    return TeachingReport(
        classes=list(classes),
        examples=len(truth.class_ids),
        models=models,
        by_class=by_class,
        needs_more=[each.label for each in by_class if each.distinct < 2],
        words_tell_apart=sorting.tells_apart if len(ids) else None,
    )
