"""From a model as the configuration names it to a classifier."""

import contextlib
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from amr2_models import build, download
from amr2_models.catalogue import Entry, lookup
from amr2_models.choice import ModelChoice
from amr2_models.inspection import complete
from amr2_shared.calibration import Calibration
from amr2_shared.cell_network import CellNetwork, LiteMaps, cut, layout_of
from amr2_shared.classifier import Classifier
from amr2_shared.errors import UnusableModelError, reason
from amr2_shared.features import features_id
from amr2_shared.labels import embedded_labels, read_labels
from amr2_shared.preprocessing import Recipe
from amr2_shared.runtime import LiteRuntime, Runtime, with_feature_maps
from amr2_shared.wire import ASSUMED_ON_THE_EDGE, ModelInfo


@dataclass(frozen=True)
class ModelFile:
    """A model on disk and what it takes to run it."""

    name: str
    path: Path
    accuracy: float
    recipe: Recipe
    labels: Path | None = None
    calibration: Calibration | None = None
    range_is_guessed: bool = False
    """Neither the file nor the user says what its input should be."""

    @cached_property
    def network(self) -> tuple[bytes, int, str]:
        """The content with its feature maps, their number, and their id."""
        try:
            content = self.path.read_bytes()
        except OSError as error:
            raise UnusableModelError(
                f"cannot read {self.path} ({reason(error)}); check it"
            ) from None
        feeding = (self.recipe.interpolation, self.recipe.normalisation)
        return *with_feature_maps(content), features_id(content, *feeding)

    def load(self, threads: int = 1, needs_labels: bool = True) -> Classifier:
        """A new, warm classifier. One that only tasks will use needs no labels."""
        content, maps, _ = self.network
        return self.on(LiteRuntime(self.path, content, threads, maps), needs_labels)

    def on(self, runtime: Runtime, needs_labels: bool = True) -> Classifier:
        """As :meth:`load`, with a runtime that has this file loaded."""
        identity = self.network[2]
        try:
            return Classifier(self.name, runtime, self.recipe, self._labels(), identity)
        except UnusableModelError:
            if needs_labels:
                raise
            return Classifier(self.name, runtime, self.recipe, None, identity)

    def cell_network(self, copies: int = 1, threads: int = 1) -> CellNetwork | None:
        """It costs no memory until it is used. None if the model gives no cells."""
        content, _, identity = self.network
        if (layout := layout_of(content)) is None:
            return None
        shortened = cache(lambda: cut(content, layout))
        return CellNetwork(
            self.name, identity, layout, self.recipe, lambda: LiteMaps(shortened(), threads), copies
        )

    @property
    def has_labels(self) -> bool:
        with contextlib.suppress(UnusableModelError):
            return bool(self._labels())
        return False

    def _labels(self) -> list[str]:
        labels = read_labels(self.labels) if self.labels else embedded_labels(self.path)
        if labels is None:
            raise UnusableModelError(
                f"{self.path} holds no labels; name their file with --labels, or the key 'labels'"
            )
        return labels


def guessed_range(file: ModelFile) -> str:
    """What to tell the user of a file whose range is guessed."""
    return (
        f"model {file.name} does not say what range its input has, so -1 to 1 is assumed; if its "
        "labels are wrong, set input_range = [0, 1] or [0, 255], "
        "or run amr2 calibrate on labelled images"
    )


def describe(classifier: Classifier, model: ModelFile | Entry) -> ModelInfo:
    """The model as a scheduler sees it."""
    return ModelInfo(
        name=classifier.name,
        accuracy=model.accuracy,
        calibration=model.calibration,
        input_size=classifier.input_size,
        label_set=classifier.label_set,
        features_id=classifier.features_id,
    )


def cached(entry: Entry) -> Path | None:
    """The model's file, if it needs no download or build."""
    return download.cached(entry.download) if entry.download else build.cached(entry)


def pull(entry: Entry, calibration_photos: Path | None = None) -> ModelFile:
    """Make sure that the cache has the model. With photos, a built model is full int8."""
    if entry.download:
        path = download.fetch(entry.download)
    else:
        path = build.once(entry, calibration_photos)
    labels = download.fetch(entry.labels) if entry.labels else None
    return ModelFile(entry.name, path, entry.accuracy, entry.recipe, labels, entry.calibration)


def resolve(
    choice: ModelChoice | str,
    calibration_photos: Path | None = None,
    assumed_accuracy: float = ASSUMED_ON_THE_EDGE,
) -> ModelFile:
    """The model's file, pulled on first use. A user's own has no published accuracy to go by."""
    if isinstance(choice, str):
        return pull(lookup(choice), calibration_photos)
    if choice.path is None:
        file = pull(lookup(choice.title), calibration_photos)
    elif choice.path.is_file():
        recipe, is_guess = complete(choice, choice.path)
        file = ModelFile(
            choice.title, choice.path, assumed_accuracy, recipe, choice.labels, None, is_guess
        )
    else:
        raise UnusableModelError(f"model {choice.title}: no file {choice.path}; check its path")
    if choice.accuracy is None:
        return file
    calibration = file.calibration and file.calibration.model_copy(update={"accuracy": None})
    return replace(file, accuracy=choice.accuracy, calibration=calibration)
