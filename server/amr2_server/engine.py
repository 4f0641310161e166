"""The loaded models and the queue in front of them, shared by all request threads."""

import base64
import logging
import time
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray
from PIL import Image

from amr2_models import build
from amr2_models.catalogue import lookup
from amr2_models.choice import ModelChoice
from amr2_models.loading import ModelFile, describe, guessed_range, resolve
from amr2_server import runtimes
from amr2_server.admission import Gate
from amr2_server.config import ServerConfig
from amr2_server.metrics import Metrics
from amr2_server.pool import Pool
from amr2_shared.classifier import Classifier
from amr2_shared.cores import usable_cores
from amr2_shared.errors import UnknownModelError, how_to_install, reason
from amr2_shared.images import silence_decoder_warnings
from amr2_shared.preprocessing import Preprocessor
from amr2_shared.text import suggest
from amr2_shared.wire import BlockInfo, Candidate, Classification, FeatureReply, ModelInfo, Timings

log = logging.getLogger(__name__)
# Above what an edge assumes of its own, for a server's model is there to be the better one.
_ASSUMED_ACCURACY = 0.75
_MOST_THREADS = 8
T = TypeVar("T")
Work = Callable[[Classifier, NDArray[Any]], T]


class Caller(NamedTuple):
    identity: Hashable
    waits_until: float | None
    """On the monotonic clock."""


class _Hosted(NamedTuple):
    info: ModelInfo
    sample: Classifier
    """For its labels and preprocessing, which need no interpreter to themselves."""
    pool: Pool


class Engine:
    """Creating it loads and warms every model."""

    def __init__(self, config: ServerConfig, metrics: Metrics) -> None:
        silence_decoder_warnings()
        self._metrics = metrics
        self._cores = max(1, usable_cores() // config.workers)
        self._interpreters = config.interpreters or max(1, self._cores // (config.threads or 1))
        hosted = [self._load(choice, config) for choice in config.models]
        self._models = {model.info.name: model for model in hosted}
        service_s = {name: _inference_s(model.sample) for name, model in self._models.items()}
        # Each interpreter's next image is decoded while it is busy.
        self._gate = Gate(2 * self._interpreters, config.queue, service_s)

    @property
    def models(self) -> list[ModelInfo]:
        return [model.info for model in self._models.values()]

    def find(self, name: str | None) -> ModelInfo:
        """The named model, or the first."""
        if name is None:
            return self.models[0]
        if name not in self._models:
            raise UnknownModelError(
                f"no model '{name[:80]}' here; {suggest(name[:80], self._models)}"
            )
        return self._models[name].info

    def labels(self, name: str) -> tuple[str, ...]:
        return self._models[name].sample.labels

    def classify(
        self, name: str, data: bytes, caller: Caller, top: int | None = None
    ) -> Classification:
        sample = self._models[name].sample
        guesses, timings = self._serve(
            name, data, caller, sample.prepare, lambda own, tensor: own.infer(tensor, top or 1)
        )
        ranked = [Candidate(class_id=i, label=sample.labels[i], confidence=p) for i, p in guesses]
        return Classification(
            **dict(ranked[0]), model=name, timings=timings, top=ranked if top else None
        )

    def features(self, name: str, data: bytes, caller: Caller) -> FeatureReply:
        sample = self._models[name].sample
        found, timings = self._serve(name, data, caller, sample.prepare_whole, Classifier.features)
        return FeatureReply(
            model=name,
            features_id=str(sample.features_id),
            blocks=[BlockInfo(**block._asdict()) for block in found.blocks],
            values=base64.b64encode(found.packed()).decode(),
            timings=timings,
        )

    def _serve(
        self, name: str, data: bytes, caller: Caller, prepare: Preprocessor, work: Work[T]
    ) -> tuple[T, Timings]:
        arrived = time.monotonic()
        remaining_s = None if caller.waits_until is None else caller.waits_until - arrived
        with self._metrics.in_progress(), self._gate.admit(caller.identity, name, remaining_s):
            admitted = time.monotonic()
            tensor = prepare.from_file(data)
            resize_s = time.monotonic() - admitted
            answer, started, inference_s = self._models[name].pool.run(
                partial(_timed, work, tensor)
            )
        timings = Timings(
            queue_s=started - arrived - resize_s, resize_s=resize_s, inference_s=inference_s
        )
        self._metrics.count_image(name, timings)
        return answer, timings

    def _load(self, choice: ModelChoice, config: ServerConfig) -> _Hosted:
        if _uses_tensorflow(choice, config):
            try:
                return self._load_in_tensorflow(choice)
            except Exception as error:  # a GPU's libraries fail in many ways
                log.warning("TensorFlow fails (%s); another runtime is used", reason(error)[:200])
        file = _resolve(choice, config)
        runtime, _ = _choose_runtime(file, config)
        try:
            return self._load_in(runtime, file, config)
        except Exception as error:  # it passed its trial, perhaps long ago
            if runtime == runtimes.LITERT:
                raise
            log.warning("OpenVINO fails (%s); %s runs on litert", reason(error)[:200], file.name)
            return self._load_in(runtimes.LITERT, file, config)

    def _load_in(self, runtime: str, file: ModelFile, config: ServerConfig) -> _Hosted:
        narrow = runtimes.load(runtime, file, config.threads or 1, self._interpreters)
        free_to_choose = self._cores > 1 and not (config.threads or config.interpreters)
        wide = runtimes.load(runtime, file, _most_threads(config), 1)[0] if free_to_choose else None
        info = describe(narrow[0], file).model_copy(update={"runtime": runtime})
        return _Hosted(info, narrow[0], Pool(narrow, wide))

    def _load_in_tensorflow(self, choice: ModelChoice) -> _Hosted:
        from amr2_server import tensorflow_runtime

        entry = lookup(choice.title)
        shared = tensorflow_runtime.load(entry)
        info = describe(
            shared, entry.model_copy(update={"accuracy": choice.accuracy or entry.accuracy})
        )
        info.runtime = "tensorflow"
        return _Hosted(info, shared, Pool([shared] * self._interpreters))


def _timed(work: Work[T], tensor: NDArray[Any], classifier: Classifier) -> tuple[T, float, float]:
    """The answer, when it began, and how long it took."""
    started = time.monotonic()
    answer = work(classifier, tensor)
    return answer, started, time.monotonic() - started


def _inference_s(classifier: Classifier) -> float:
    return _timed(Classifier.infer, classifier.prepare(Image.new("RGB", (64, 64))), classifier)[2]


def _uses_tensorflow(choice: ModelChoice, config: ServerConfig) -> bool:
    """Not for models that exist only as TFLite files."""
    is_built = not choice.path and bool(lookup(choice.title).weights)
    return config.runtime == "tensorflow" and is_built and build.has_tensorflow()


def _resolve(choice: ModelChoice, config: ServerConfig) -> ModelFile:
    return resolve(choice, config.calibration_photos, _ASSUMED_ACCURACY)


def _most_threads(config: ServerConfig) -> int:
    return min(max(1, usable_cores() // config.workers), _MOST_THREADS)


def _choose_runtime(file: ModelFile, config: ServerConfig) -> tuple[str, str]:
    return runtimes.choose(config.runtime, file, _most_threads(config))


def prepare_models(config: ServerConfig) -> None:
    """Fetch, build and try each model before serving, where a failure can be told plainly."""
    if config.runtime == "tensorflow" and not build.has_tensorflow():
        log.warning(
            "TensorFlow is missing, so another runtime is used; %s", how_to_install("server")
        )
    for choice in config.models:
        if _uses_tensorflow(choice, config):
            log.info("%s runs on tensorflow: as configured", choice.title)
            continue
        (file := _resolve(choice, config)).load()
        if file.range_is_guessed:
            log.warning("%s", guessed_range(file))
        if not choice.path and build.is_outdated(lookup(choice.title), file.path):
            log.warning("%s is an earlier, slower build; run amr2 models pull %s", *[file.name] * 2)
        log.info("%s runs on %s: %s", file.name, *_choose_runtime(file, config))
