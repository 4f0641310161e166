"""The loaded models, shared by all request threads."""

import queue
import time
from collections.abc import Sequence

from amr2_models.build import require_tensorflow
from amr2_models.catalogue import lookup
from amr2_models.loading import describe, resolve
from amr2_server.config import ServerConfig
from amr2_shared.classifier import Classifier
from amr2_shared.cores import usable_cores
from amr2_shared.errors import UnknownModelError
from amr2_shared.images import decode, silence_decoder_warnings
from amr2_shared.text import suggest
from amr2_shared.wire import Candidate, Classification, ModelInfo, Timings


class HostedModel:
    """One model and its pool of warm classifiers."""

    def __init__(self, info: ModelInfo, classifiers: Sequence[Classifier]) -> None:
        self.info = info
        self._prepare = classifiers[0].prepare
        self._labels = classifiers[0].labels
        self._idle: queue.LifoQueue[Classifier] = queue.LifoQueue()
        for classifier in classifiers:
            self._idle.put(classifier)

    def classify(self, data: bytes, top: int | None = None) -> Classification:
        """Decoding needs no classifier, so it overlaps another request's inference."""
        started = time.perf_counter()
        tensor = self._prepare(decode(data, self._prepare.min_side))
        prepared = time.perf_counter()
        classifier = self._idle.get()
        try:
            taken = time.perf_counter()
            guesses = classifier.infer(tensor, top or 1)
        finally:
            self._idle.put(classifier)
        timings = Timings(
            queue_s=taken - prepared,
            resize_s=prepared - started,
            inference_s=time.perf_counter() - taken,
        )
        ranked = [Candidate(class_id=i, label=self._labels[i], confidence=p) for i, p in guesses]
        return Classification(
            **dict(ranked[0]), model=self.info.name, timings=timings, top=ranked if top else None
        )


class Engine:
    """Creating it loads and warms every model."""

    def __init__(self, config: ServerConfig) -> None:
        silence_decoder_warnings()
        self.interpreters = config.interpreters or max(1, usable_cores() // config.threads)
        hosted = [self._load(name, config) for name in config.models]
        self.models = {model.info.name: model for model in hosted}

    def find(self, name: str | None) -> HostedModel:
        """The named model, or the first."""
        if name is None:
            return next(iter(self.models.values()))
        if name not in self.models:
            raise UnknownModelError(
                f"no model '{name[:80]}' here; {suggest(name[:80], self.models)}"
            )
        return self.models[name]

    def _load(self, name: str, config: ServerConfig) -> HostedModel:
        if _uses_tensorflow(name, config):
            from amr2_server import tensorflow_runtime

            entry = lookup(name)
            shared = tensorflow_runtime.load(entry)
            return HostedModel(describe(shared, entry.accuracy), [shared] * self.interpreters)
        file = resolve(name, config.calibration_photos)
        classifiers = [file.load(config.threads) for _ in range(self.interpreters)]
        return HostedModel(describe(classifiers[0], file.accuracy), classifiers)


def _uses_tensorflow(name: str, config: ServerConfig) -> bool:
    """Models that exist only as TFLite files stay with LiteRT."""
    return config.runtime == "tensorflow" and lookup(name).weights is not None


def prepare_models(config: ServerConfig) -> None:
    """Fetch, build and try each model before serving, where a failure can be told plainly."""
    for name in config.models:
        if _uses_tensorflow(name, config):
            require_tensorflow('runtime = "tensorflow"')
        else:
            resolve(name, config.calibration_photos).load()
