"""From a model as the configuration names it to a classifier."""

from dataclasses import dataclass
from pathlib import Path

from amr2_models import build, download
from amr2_models.catalogue import Entry, lookup
from amr2_shared.classifier import Classifier
from amr2_shared.errors import UnusableModelError
from amr2_shared.labels import embedded_labels, read_labels
from amr2_shared.preprocessing import Recipe
from amr2_shared.runtime import LiteRuntime
from amr2_shared.wire import ModelInfo


@dataclass(frozen=True)
class ModelFile:
    """A model on disk and what it takes to run it."""

    name: str
    path: Path
    accuracy: float
    recipe: Recipe
    labels: Path | None = None

    def load(self, threads: int = 1) -> Classifier:
        """A new, warm classifier."""
        runtime = LiteRuntime(self.path, threads)
        labels = read_labels(self.labels) if self.labels else embedded_labels(self.path)
        if labels is None:
            raise UnusableModelError(f"{self.path} holds no labels; name their file with 'labels'")
        return Classifier(self.name, runtime, self.recipe, labels)


def describe(classifier: Classifier, accuracy: float) -> ModelInfo:
    """The model as a scheduler sees it."""
    return ModelInfo(
        name=classifier.name,
        accuracy=accuracy,
        input_size=classifier.input_size,
        label_set=classifier.label_set,
    )


def cached(entry: Entry) -> Path | None:
    """The model's file, if it needs no download or build."""
    return download.cached(entry.download) if entry.download else build.cached(entry)


def pull(entry: Entry, calibration_photos: Path | None = None) -> ModelFile:
    """Make sure that the cache has the model. With photos, a built model is full int8."""
    if entry.download:
        path = download.fetch(entry.download)
    else:
        int8 = calibration_photos is not None
        path = build.cached(entry, int8) or build.build(entry, calibration_photos)
    labels = download.fetch(entry.labels) if entry.labels else None
    return ModelFile(entry.name, path, entry.accuracy, entry.recipe, labels)


def resolve(name: str, calibration_photos: Path | None = None) -> ModelFile:
    """The file for a catalogue name, pulled on first use."""
    return pull(lookup(name), calibration_photos)
