"""A task as the lanes use it: its classes, and a head for each model that knows them."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from amr2_edge.records.findings import Findings
from amr2_edge.records.framing import UNKNOWN_FRAMING, Framing
from amr2_edge.records.identity import CLASSES
from amr2_edge.records.steadying import BY_LABEL, Steadying
from amr2_shared.calibration import Calibration
from amr2_shared.cells import Cells
from amr2_shared.classifier import Guess
from amr2_shared.errors import ModelError, ServerError
from amr2_shared.features import Features, Floats32
from amr2_shared.sizes import at_size, side_in, side_of
from amr2_shared.wire import ModelInfo

_TIE_BREAK = 1e-3
_UNSURE_BELOW, _UNSURE_OF_TWO_BELOW = 0.4, 0.55
_BETWEEN_CLASSES = 0.03  # how far its confidence is below that which counts for a state


Blank = Literal["black", "plain"]


def least_confidence(classes: int) -> float:
    """That an answer needs by default, to count for a state."""
    return _UNSURE_OF_TWO_BELOW if classes == 2 else _UNSURE_BELOW


class Likeness(NamedTuple):
    """How far a picture is from a task's examples. Up to 1, it counts as one of their kind."""

    novelty: float = 0.0
    """From the nearest example. Where the classes are far apart, this is a lenient measure."""
    remoteness: float = 0.0
    """From all that the examples can look like in any light."""
    blank: Blank | None = None
    """It is like an example that shows this kind of nothing, as of an unlit garage."""
    is_in_shadow: bool = False
    """It is a box that can hardly be made out, in a frame that can."""

    @property
    def strangeness(self) -> float:
        return min(self.novelty, self.remoteness)

    @property
    def is_like_an_example(self) -> bool:
        return max(self.novelty, self.remoteness) <= 1


class Levels(NamedTuple):
    """How dark and how light a task's examples get, in levels of 255. Fog takes that away."""

    black: float
    """The darkest part of the examples that have one."""
    palest_black: float
    """The darkest part of the examples that have none, such as those of a white door."""
    white: float


class TaskGuess(Guess):
    likeness = Likeness()
    probabilities: tuple[float, ...] = ()
    """One for each class of the task."""
    findings: Findings | None = None
    """Its places are shares of the picture that the head was shown."""
    label: str | None = None
    """For an answer that is none of the task's classes, such as a number. It has no class id."""


class UnfamiliarGuess(TaskGuess):
    """The best guess for an image that is like none of the task's examples, in any light."""


def _no_cells() -> Cells:
    raise ModelError("only a model at a size gives cells; teach the task again")


class ModelOutputs:
    """What a head can ask of one model for one picture.

    Each takes a run of the model, which is made when it is first asked for and never again.
    """

    def __init__(
        self, features: Callable[[], Features], cells: Callable[[], Cells] = _no_cells
    ) -> None:
        self.features = cache(features)
        """For a model at a size, they are those of the model itself, at its own size."""
        self.cells = cache(cells)


class AnyHead(Protocol):
    """The part of a task that answers with one model. Each kind of task has its own sort."""

    @property
    def model(self) -> str: ...

    @property
    def features_id(self) -> str:
        """That of the model that it suits."""

    @property
    def accuracy(self) -> float:
        """From 0 to 1, on examples that were left out. The scheduler chooses models by it."""

    @property
    def weights(self) -> Floats32:
        """They tell it from any other head, and are all 0 if it has learnt nothing."""

    def answer(self, outputs: ModelOutputs, classes: Sequence[str]) -> TaskGuess:
        """``classes`` are the task's, by the names that they have now. Any thread may call it."""


def is_taught(model: ModelInfo, heads: Iterable[AnyHead]) -> bool:
    """Whether one of the heads suits the model itself, or the model at some size."""
    return any(
        head.features_id == model.features_id or side_in(head.features_id, model) for head in heads
    )


@dataclass(frozen=True, eq=False)
class AnyLight:
    """The space that one block of the features spans, over the examples and their relit copies."""

    start: int
    centre: Floats32
    span: Floats32
    within: float
    """A squared distance from that space."""

    def distance_of(self, features: Floats32) -> float:
        """As a multiple of ``within``."""
        return self.distance_of_part(features[self.start : self.start + len(self.centre)])

    def distance_of_part(self, part: Floats32) -> float:
        apart = part - self.centre
        along = self.span @ apart
        return float(apart @ apart - along @ along) / self.within


@dataclass(frozen=True, eq=False)
class Head:
    """The head of a task of classes. It is linear, and fits one model's pooled features."""

    model: str
    features_id: str
    accuracy: float
    """Estimated on held-out examples, as a mean over the classes."""
    weights: Floats32
    """A row for each class. With ``bias`` it gives calibrated logits."""
    bias: Floats32
    landmarks: Floats32
    """The start of some examples' features, a row each."""
    familiar_within: float
    """A squared distance from the nearest landmark."""
    any_light: AnyLight | None = None
    blanks: Mapping[int, Blank] = field(default_factory=dict)
    """The landmarks that show nothing, by their places."""
    leads: Floats32 | None = None
    """Three tables on how far the logit of each row's class leads that of each column's: usually;
    at the least while a picture is within the range of that class's examples; and the most
    :meth:`drift` that new light explains."""

    @property
    def has_learnt_nothing(self) -> bool:
        """It had too few pictures, and gives every class the same chance."""
        return not self.weights.any()

    @cached_property
    def _squares(self) -> Floats32:
        squares: Floats32 = np.square(self.landmarks).sum(axis=1)
        return squares

    def answer(self, outputs: ModelOutputs, classes: Sequence[str]) -> TaskGuess:
        return self.guess(outputs.features().values)

    def guess(self, features: Floats32) -> TaskGuess:
        if len(features) != self.weights.shape[1]:  # only a server can get this wrong
            raise ServerError(f"its features are not those of {self.model}; check what it runs")
        logits = self.weights @ features + self.bias
        best = int(logits.argmax())
        nearest, novelty = self._nearest(features)
        likeness = Likeness(
            novelty, self.any_light.distance_of(features) if self.any_light else novelty
        )
        if self.blanks and likeness.is_like_an_example:
            likeness = likeness._replace(blank=self.blanks.get(nearest))
        kind = TaskGuess if likeness.strangeness <= 1 else UnfamiliarGuess
        odds = np.exp(logits - logits[best])
        if self.leads is not None and (self.drift(features, best) > self.leads[2, best]).any():
            odds = _levelled(odds, least_confidence(len(odds)) - _BETWEEN_CLASSES)
        total = float(odds.sum())
        guess = kind(best, 1 / total)
        guess.likeness = likeness
        guess.probabilities = tuple(each / total for each in odds.tolist())
        return guess

    def drift(self, features: Floats32, own: int) -> Floats32:
        """How far it has gone from the class ``own`` towards each other one, as a door ajar has.

        It is 0 within the range of the examples, and beyond that a share of the way for each unit
        of novelty. New light lessens a lead too, but takes a picture further from every example.
        """
        if self.leads is None:
            return np.zeros_like(self.bias)
        logits = self.weights @ features + self.bias
        leads = logits[own] - logits
        if not (is_beyond := leads < self.leads[1, own]).any():
            return np.zeros_like(self.bias)
        usual, (_, novelty) = self.leads[0], self._nearest(features)
        way = np.maximum(novelty * (usual[own] + usual[:, own]), 1e-9)
        return np.asarray(is_beyond * (usual[own] - leads) / way, np.float32)

    def _nearest(self, features: Floats32) -> tuple[int, float]:
        """The place of the nearest landmark, and the novelty that its distance gives."""
        start = features[: self.landmarks.shape[1]]
        distances = self._squares - 2 * (self.landmarks @ start) + start @ start
        return int(distances.argmin()), float(distances.min()) / max(self.familiar_within, 1e-9)


def _levelled(odds: Floats32, most: float) -> Floats32:
    """The same order, with no chance above ``most``. The best class has the odds 1."""
    added = max(0.0, (1 - most * float(odds.sum())) / (most * len(odds) - 1))
    return (odds + added) / (1 + added)


class Heads:
    """``measured`` holds what ``amr2 calibrate`` found; it replaces the heads' own estimates."""

    def __init__(
        self,
        name: str,
        classes: Sequence[str],
        heads: Iterable[AnyHead],
        measured: Iterable[ModelInfo] = (),
        *,
        class_ids: Sequence[str] = (),
        lineage: str | None = None,
        is_measured: bool = True,
        steadying: Steadying = BY_LABEL,
        kind: str = CLASSES,
        framing: Framing = UNKNOWN_FRAMING,
        margin: float | None = 0.0,
        levels: Levels | None = None,
    ) -> None:
        self.name = name
        self.classes = tuple(classes)
        self.class_ids = tuple(class_ids or classes)
        """One for each class, which stays the same when the class is renamed."""
        self.lineage = lineage or name
        """The same for every teaching of one task, and for the page's copy of a task file."""
        self.is_measured = is_measured
        self.steadying = steadying
        self.kind = kind
        """Its name, by which the page knows how an answer is corrected."""
        self.framing = framing
        self.margin = margin
        """How much two accuracies may differ by chance. None if its report gives no figure."""
        self.levels = levels
        self._heads = {head.features_id: head for head in heads}
        self._measured = {model.label_set: model for model in measured}
        self._rated: dict[tuple[str, str | None], ModelInfo | None] = {}

    def known_as(
        self, name: str, classes: Sequence[str], class_ids: Sequence[str], lineage: str
    ) -> "Heads":
        """The same heads under other names."""
        return Heads(
            name,
            classes,
            self._heads.values(),
            self._measured.values(),
            class_ids=class_ids,
            lineage=lineage,
            is_measured=self.is_measured,
            steadying=self.steadying,
            kind=self.kind,
            framing=self.framing,
            margin=self.margin,
            levels=self.levels,
        )

    def is_assumed(self, rated: ModelInfo) -> bool:
        """Whether this accuracy from :meth:`rate` only orders the models, and must not be shown."""
        has_figures = self.is_measured and self.margin is not None
        return not has_figures and rated.label_set not in self._measured

    @property
    def can_learn(self) -> bool:
        """Whether it has heads of the sort that goes on learning from a server."""
        return any(isinstance(head, Head) for head in self._heads.values())

    def head_for(self, model: ModelInfo) -> Head | None:
        """Only a head of that sort. :meth:`any_head_for` gives every sort."""
        head = self._heads.get(model.features_id or "")
        return head if isinstance(head, Head) else None

    def any_head_for(self, model: ModelInfo) -> AnyHead | None:
        return self.head_for(model) or self._heads.get(model.features_id or "")

    @property
    def all(self) -> Collection[AnyHead]:
        return self._heads.values()

    @cached_property
    def largest_side(self) -> int:
        """Of the models at sizes that it has heads for. 0 if there are none."""
        return max((side_of(head.features_id) for head in self.all), default=0)

    def is_taught(self, model: ModelInfo) -> bool:
        return is_taught(model, self.all)

    def at_sizes(self, models: Iterable[ModelInfo]) -> list[ModelInfo]:
        """These models at each size that it has a head for."""
        return [
            at_size(model, side)
            for model in models
            for head in self.all
            if (side := side_in(head.features_id, model))
        ]

    def answer(self, model: ModelInfo, outputs: ModelOutputs) -> TaskGuess:
        """With a model that it has a head for."""
        head = self.any_head_for(model)
        assert head
        return head.answer(outputs, self.classes)

    def rate(self, model: ModelInfo) -> ModelInfo | None:
        """The model with its figures on this task; None if it has no head."""
        key = (model.name, model.features_id)
        if key not in self._rated:
            head = self.any_head_for(model)
            self._rated[key] = self._rate(model, head) if head else None
        return self._rated[key]

    def _rate(self, model: ModelInfo, head: AnyHead) -> ModelInfo:
        label_set = f"head:{hashlib.sha256(head.weights.tobytes()).hexdigest()[:16]}"
        known = self._measured.get(label_set)
        # Few examples often give equal estimates; then the model that is better at large wins.
        accuracy = (known or head).accuracy * (1 - _TIE_BREAK) + model.accuracy * _TIE_BREAK
        calibration = (known and known.calibration) or Calibration()
        figures = {
            "accuracy": accuracy,
            "calibration": calibration.model_copy(update={"accuracy": accuracy}),
            "label_set": label_set,
        }
        return model.model_copy(update=figures)
