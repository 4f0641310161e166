"""From one model's features of the examples to its head, and how well that should do.

Every estimate comes from predictions for examples that were left out, together with their near
twins. Every class counts alike, however many examples it has, and so does every group of twins.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from amr2_edge.records.heads import Head
from amr2_edge.scheduling.problem import Floats, Indices
from amr2_edge.tasks.classes.ranges import leads_of
from amr2_edge.tasks.familiarity import landmarks
from amr2_edge.tasks.ridge import Ridge, Space, softmax
from amr2_edge.tasks.table import FeatureTable
from amr2_shared.features import Floats32
from amr2_shared.wire import ModelInfo

# What is assumed of the scores' sharpness and of the lift for rare classes, and how firmly.
_PRIOR, _PRIOR_SPREAD = np.array([5.0, 0.5]), np.array([10.0, 1.0])
_SHARPNESS_OF_ANSWERS = 20.0
WEIGHT_OF_ANSWERS = 0.5
# How far a difference of cosines is assumed to move a score, and how firmly that is assumed.
_WEIGHT_OF_WORDS, _FIRMNESS_OF_WORDS = 14.0, 0.003
_PULL_IN_EXAMPLES, _MOST_PULL = 20, 0.4


@dataclass(frozen=True)
class Truth:
    """Each example's class, and its group of near twins. Groups never mix classes."""

    class_ids: Indices
    group_ids: Indices

    @cached_property
    def groups(self) -> list[Indices]:
        order = self.group_ids.argsort(kind="stable")
        starts = np.flatnonzero(np.diff(self.group_ids[order])) + 1
        return np.split(order, starts) if len(order) else []

    @cached_property
    def firsts(self) -> Indices:
        """One example of each group."""
        return np.array([group[0] for group in self.groups], np.intp)

    @cached_property
    def distinct(self) -> Indices:
        """How many groups each class has."""
        return np.bincount(self.class_ids[self.firsts])

    @cached_property
    def shares(self) -> Floats:
        """Each example's weight in a mean over the classes."""
        twins = np.bincount(self.group_ids)[self.group_ids]
        return np.asarray(1 / (len(self.distinct) * self.distinct[self.class_ids] * twins))

    @cached_property
    def one_hot(self) -> Floats:
        return np.eye(len(self.distinct))[self.class_ids]

    @property
    def targets(self) -> Floats:
        return self.one_hot - 1 / len(self.distinct)

    def accuracy(self, chances: Floats) -> float:
        return min(1.0, float(self.shares @ (chances.argmax(axis=1) == self.class_ids)))


class Fit(NamedTuple):
    head: Head
    chances: Floats
    """For each example, what the head would give each class if it had not seen that example."""
    unlabelled: int = 0
    """How many unlabelled images it has learnt from."""


class Answers(NamedTuple):
    """One model's scores for the unlabelled images, and how they depend on the examples."""

    scores: Floats
    influence: Floats32
    shortfalls: Floats

    @property
    def chances(self) -> Floats:
        """Sharper than the head's own, as suits what others are to learn."""
        return softmax(_SHARPNESS_OF_ANSWERS * self.scores)

    def as_targets(self, without: Indices | None = None) -> Floats:
        """``without`` a group of examples, they are as if it had never seen that group."""
        scores = self.scores
        if without is not None:
            scores = scores - self.influence[:, without] @ self.shortfalls[without]
        return np.asarray(softmax(_SHARPNESS_OF_ANSWERS * scores) - 1 / scores.shape[1])


def fit_head(
    model: ModelInfo, table: FeatureTable, truth: Truth, texts: Floats32 | None = None
) -> tuple[Fit, Answers]:
    """Rows of ``table`` past the examples are unlabelled images; the answers are for those.

    With ``texts``, a description's vector for each class, the scores start from what the words say,
    and the ridge learns only where that is wrong. So words count for less as examples are added.
    """
    count = len(truth.class_ids)
    space = Space(table, truth.firsts, truth.targets[truth.firsts], model.knows_words)
    ridge = Ridge(space, truth.shares * len(truth.groups))
    said, start = _said_by_words(table, truth, ridge, texts)
    solution = ridge.solve(truth.targets - said[:count])
    shortfalls = np.empty_like(solution)
    for group in truth.groups:
        shortfalls[group] = ridge.shortfall(group, solution[group])
    (weights, bias), influence = (
        ridge.as_layer(solution),
        ridge.influence_on(range(count, len(said))),
    )
    del ridge  # by far the largest thing here
    weights[:, : start.shape[1]] += start
    bias -= start @ space.centre[: start.shape[1]]
    held_out = truth.targets - shortfalls
    sharpness, lift = _calibrate(held_out, truth)
    fit = _calibrated(model, table, truth, (weights, bias), held_out, sharpness, lift)
    scores = said[count:] + influence @ (truth.targets - said[:count]) + lift / sharpness
    return fit, Answers(scores, influence, shortfalls)


def _said_by_words(
    table: FeatureTable, truth: Truth, ridge: Ridge, texts: Floats32 | None
) -> tuple[Floats, Floats32]:
    """The words' scores for every row, and the weights that give them from centred features.

    The examples decide how much the words count, by generalised least squares.
    """
    classes = len(truth.distinct)
    if texts is None:
        return np.zeros((table.rows, classes)), np.zeros((classes, 0), np.float32)
    texts, width = texts - texts.mean(axis=0), texts.shape[1]
    leads = (table.means(range(table.rows), 1)[:, :width] - ridge.space.centre[:width]) @ texts.T
    solved = ridge.solve(own := leads[: len(truth.class_ids)])
    evidence = (solved * truth.targets).sum() + _FIRMNESS_OF_WORDS * _WEIGHT_OF_WORDS
    weight = max(0.0, float(evidence / ((solved * own).sum() + _FIRMNESS_OF_WORDS)))
    return (weight * leads).astype(float), weight * texts


def fit_with_answers(model: ModelInfo, table: FeatureTable, truth: Truth, answers: Answers) -> Fit:
    """Learn from another model's answers for the unlabelled rows too.

    That model saw the examples. So while a group is left out, the answers are replaced by those
    that it would have given without that group; otherwise they would give its class away.
    """
    count, extra = len(truth.class_ids), len(answers.scores)
    targets = np.vstack([truth.targets, answers.as_targets()])
    sample = np.concatenate([truth.firsts, np.arange(count, count + extra)])
    weights = np.concatenate([truth.shares * len(truth.groups), np.full(extra, WEIGHT_OF_ANSWERS)])
    ridge = Ridge(Space(table, sample, targets[sample]), weights)
    solution, held_out = ridge.solve(targets), truth.targets
    for group in truth.groups:
        change = answers.as_targets(without=group) - targets[count:]
        own = solution[group] + ridge.inverse[group, count:] @ change
        held_out[group] -= ridge.shortfall(group, own)
    layer = ridge.as_layer(solution)
    del ridge
    fit = _calibrated(model, table, truth, layer, held_out, *_calibrate(held_out, truth))
    return fit._replace(unlabelled=extra)


def steadied(fits: Sequence[Fit], models: Sequence[ModelInfo], truth: Truth) -> list[Fit]:
    """With few examples, one lucky guess would decide which model gets all the work.

    So each estimate moves a little toward what the others, and the models' standing at large,
    suggest.
    """
    measured = [fit.head.accuracy for fit in fits]
    accuracies = toward_the_usual(measured, list(map(usual_error, models)), len(truth.groups))
    return [
        fit._replace(head=replace(fit.head, accuracy=accuracy))
        for fit, accuracy in zip(fits, accuracies, strict=True)
    ]


def usual_error(model: ModelInfo) -> float:
    """Only its ratio to that of another model means anything."""
    return float(np.sqrt(1.01 - model.accuracy))


def toward_the_usual(
    accuracies: Sequence[float], usual_errors: Sequence[float], examples: int
) -> list[float]:
    errors, usual = 1 - np.array(accuracies), np.array(usual_errors)
    pull = min(_MOST_PULL, _PULL_IN_EXAMPLES / (_PULL_IN_EXAMPLES + examples))
    errors += pull * (errors.mean() * usual / usual.mean() - errors)
    return [round(max(0.0, 1 - error), 4) for error in errors.tolist()]


def _calibrated(
    model: ModelInfo,
    table: FeatureTable,
    truth: Truth,
    layer: tuple[Floats32, Floats32],
    held_out: Floats,
    sharpness: float,
    lift: Floats,
) -> Fit:
    # Leaving a group out makes its class rarer, which a head taught that way would make up for.
    # That must fade with the scores, or it alone would name the class.
    rarer = _PRIOR[1] * min(1, sharpness / 10) * np.log(truth.distinct / (truth.distinct - 1))
    chances = softmax(sharpness * held_out + lift + truth.one_hot * rarer)
    weights, bias = (
        layer[0] * np.float32(sharpness),
        (sharpness * layer[1] + lift).astype(np.float32),
    )
    accuracy, identity = round(truth.accuracy(chances), 4), str(model.features_id)
    familiar = landmarks(table, truth.class_ids, truth.group_ids, truth.firsts)
    leads = leads_of(sharpness * held_out + lift, truth.class_ids)
    return Fit(Head(model.name, identity, accuracy, weights, bias, *familiar, leads=leads), chances)


def _calibrate(scores: Floats, truth: Truth) -> tuple[float, Floats]:
    """A factor and a term for each class that turn held-out scores into logits.

    The terms lift the classes with few examples, whose scores run low. As in Platt's method the
    targets stop short of certainty, the more so the fewer the examples.
    """
    groups, classes = len(truth.groups), len(truth.distinct)
    rarity = np.log(truth.distinct).mean() - np.log(truth.distinct)
    inputs = np.stack([scores, np.broadcast_to(rarity, scores.shape)], axis=2)
    doubt = 1 / (groups + 2)
    wanted, weights = truth.one_hot * (1 - doubt) + doubt / classes, truth.shares * groups
    line = np.array([1.0, 0.0])
    for _ in range(30):  # Newton's method, with steps short enough not to overshoot
        chances = softmax(inputs @ line)
        apart = inputs - np.einsum("nc,nck->nk", chances, inputs)[:, None]
        slope = np.einsum("nc,nck->k", weights[:, None] * (chances - wanted), inputs)
        curve = np.einsum("nck,ncl->kl", (weights[:, None] * chances)[..., None] * apart, apart)
        step = np.linalg.solve(
            curve + np.diag(_PRIOR_SPREAD**-2), slope + (line - _PRIOR) / _PRIOR_SPREAD**2
        )
        line -= step / max(1.0, abs(step[0]) / 3, abs(step[1]) / 0.3)
        if np.abs(step).max() < 1e-3:
            break
    return max(float(line[0]), 0.1), line[1] * rarity
