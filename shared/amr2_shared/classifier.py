"""The one classifier class: a runtime, a recipe and class names."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from amr2_shared.errors import ModelError, UnusableModelError
from amr2_shared.features import Features
from amr2_shared.labels import IMAGENET, first_name, label_set
from amr2_shared.preprocessing import Preprocessor, Recipe
from amr2_shared.runtime import FeatureRuntime, Runtime

_IMAGENET_AND_ONE = 1001
_BACKGROUND_NAMES = ("background", "__background__", "dummy", "???")


class Guess(NamedTuple):
    """A class and the probability that a model gives it."""

    class_id: int
    confidence: float


class Classifier:
    """Labels pictures with one model. ``infer`` serves one thread at a time, ``prepare`` many.

    Creating it runs the model once, which warms it and shows what its output is like. Without
    ``labels`` its classes are numbered, which will do for a model that only tasks use.
    """

    def __init__(
        self,
        name: str,
        runtime: Runtime,
        recipe: Recipe,
        labels: Sequence[str] | None,
        features_id: str | None = None,
    ) -> None:
        self.name = name
        self.features_id = features_id
        self.input_size = max(runtime.size)
        feeding = (recipe, runtime.size, runtime.dtype, runtime.quantization, runtime.channels)
        self.prepare = Preprocessor(*feeding)
        self.prepare_whole = Preprocessor(*feeding, whole=True)
        self._runtime = runtime
        self._has_features = isinstance(runtime, FeatureRuntime)
        scores = runtime(self.prepare(Image.radial_gradient("L").convert("RGB")))
        looks_like_logits = bool(scores.min() < 0 or scores.max() > 1.001)
        self._logits = looks_like_logits if recipe.output == "auto" else recipe.output == "logits"
        self._is_binary = len(scores) == 1
        if self._is_binary:
            scores = np.zeros(2, np.float32)
            labels = [f"not {labels[0]}", *labels] if labels and len(labels) == 1 else labels
        if labels is None:
            labels = [f"class {number}" for number in range(len(scores))]
        self._classes, names = _without_background(name, recipe, list(labels), len(scores))
        self.label_set = label_set(names)
        self.labels = tuple(map(first_name, names) if self.label_set == IMAGENET else names)

    def infer(self, tensor: NDArray[Any], top: int = 1) -> tuple[Guess, ...]:
        """The ``top`` likeliest classes for a prepared tensor, best first."""
        scores = self._runtime(tensor)
        if self._is_binary:  # the one output is for the second class
            scores = np.append(np.float32(0) if self._logits else 1 - scores, scores)
        if self._logits:
            scores = np.exp(scores - scores.max())
            scores /= scores.sum()
        scores = scores[self._classes]
        guesses = []
        for _ in range(min(top, len(scores))):
            best = int(scores.argmax())
            confidence = float(scores[best])
            if confidence != confidence:
                raise ModelError(f"model {self.name} answered NaN; check its mean and std")
            guesses.append(Guess(best, max(0.0, min(1.0, confidence))))
            scores[best] = -np.inf
        return tuple(guesses)

    def features(self, tensor: NDArray[Any]) -> Features:
        """For a task's head, from a tensor of ``prepare_whole``."""
        runtime: Any = self._runtime
        if not self._has_features:
            raise ModelError(f"model {self.name} gives no features; teach another")
        found: Features = runtime.features(tensor)
        if not np.isfinite(found.values.sum()):
            raise ModelError(f"model {self.name} answered NaN; check its mean and std")
        return found

    def classify(self, data: bytes, top: int = 1) -> tuple[Guess, ...]:
        """The ``top`` likeliest classes for an image file's bytes."""
        return self.infer(self.prepare.from_file(data), top)


def _without_background(
    name: str, recipe: Recipe, labels: list[str], outputs: int
) -> tuple[slice, list[str]]:
    where = recipe.background
    named = _where_background_is_named(labels)
    if where == "auto":
        # Only ImageNet's is unused. In any other model, "background" is a class like the rest.
        only_omitted = outputs == len(labels) + 1 and label_set(labels) == IMAGENET
        where = "first" if only_omitted else named if outputs == _IMAGENET_AND_ONE else "none"
    elif "none" not in (where, named) and where != named:
        raise UnusableModelError(
            f"model {name} has its background label {named}, not {where}; remove 'background'"
        )
    classes = {"first": slice(1, None), "last": slice(-1), "none": slice(None)}[where]
    if len(labels) == outputs:
        return classes, labels[classes]
    if where != "none" and len(labels) == outputs - 1 and named == "none":
        return classes, labels
    raise UnusableModelError(
        f"model {name} has {outputs} outputs but {len(labels)} labels; "
        "name the label file that it was trained with"
    )


def _where_background_is_named(labels: list[str]) -> Literal["first", "last", "none"]:
    if labels and labels[0].lower() in _BACKGROUND_NAMES:
        return "first"
    return "last" if labels and labels[-1].lower() in _BACKGROUND_NAMES else "none"
