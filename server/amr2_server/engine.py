"""The loaded models and the queue in front of them, shared by all request threads."""

import base64
import logging
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray
from PIL import Image

from amr2_models import build, embedders
from amr2_models.catalogue import lookup
from amr2_models.choice import ModelChoice
from amr2_models.loading import ModelFile, describe, guessed_range, resolve
from amr2_server import runtimes
from amr2_server.admission import Gate
from amr2_server.config import ServerConfig
from amr2_server.hosted import Hosted, Looker
from amr2_server.metrics import Metrics
from amr2_server.pool import Pool
from amr2_shared.cells import LEAST_SIDE, MOST_SIDE
from amr2_shared.classifier import Classifier
from amr2_shared.cores import usable_cores
from amr2_shared.errors import UnknownModelError, UsageError, how_to_install, reason
from amr2_shared.images import silence_decoder_warnings
from amr2_shared.memory import give_back_free_memory
from amr2_shared.sizes import at_size, decode_for
from amr2_shared.text import suggest
from amr2_shared.wire import (
    ASSUMED_ON_A_SERVER,
    BlockInfo,
    Candidate,
    CellReply,
    Classification,
    FeatureReply,
    ModelInfo,
    TextReply,
    Timings,
)

log = logging.getLogger(__name__)
_MOST_THREADS = 8
_TEXT = ""  # its name at a gate, which no model can have
_SIDES = range(LEAST_SIDE, MOST_SIDE + 1, 32)  # few, since each has metrics of its own
T = TypeVar("T")
Work = Callable[[Any, NDArray[Any]], T]


class Caller(NamedTuple):
    identity: Hashable
    waits_until: float | None
    """On the monotonic clock."""

    def remaining_s(self) -> float | None:
        return None if self.waits_until is None else self.waits_until - time.monotonic()


class Engine:
    """Creating it loads and warms every model."""

    def __init__(self, config: ServerConfig, metrics: Metrics) -> None:
        silence_decoder_warnings()
        self._metrics = metrics
        self._cores = max(1, usable_cores() // config.workers)
        self._interpreters = _copies(config, self._cores, config.threads or 1)
        # Loading an embedder takes the most memory for a moment, so it goes before the others.
        by_size = sorted(config.models, key=embedders.is_embedder, reverse=True)
        loaded = {choice.title: self._load(choice, config) for choice in by_size}
        self._models = {choice.title: loaded[choice.title] for choice in config.models}
        service_s = {name: _inference_s(m.sample) for name, m in loaded.items() if not m.gate}
        # Each interpreter's next image is decoded while it is busy.
        self._gate = Gate(2 * self._interpreters, config.queue, service_s)
        give_back_free_memory()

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
        return self._classifier(name).labels

    def classify(
        self, name: str, data: bytes, caller: Caller, top: int | None = None
    ) -> Classification:
        sample = self._classifier(name)
        guesses, timings = self._serve(
            name,
            data,
            caller,
            sample.prepare.from_file,
            lambda own, tensor: own.infer(tensor, top or 1),
        )
        ranked = [Candidate(class_id=i, label=sample.labels[i], confidence=p) for i, p in guesses]
        return Classification(
            **dict(ranked[0]), model=name, timings=timings, top=ranked if top else None
        )

    def features(self, name: str, data: bytes, caller: Caller) -> FeatureReply:
        sample = self._models[name].sample
        found, timings = self._serve(
            name,
            data,
            caller,
            sample.prepare_whole.from_file,
            lambda own, tensor: own.features(tensor),
        )
        return FeatureReply(
            model=name,
            features_id=str(self._models[name].info.features_id),
            blocks=[BlockInfo(**block._asdict()) for block in found.blocks],
            values=base64.b64encode(found.packed()).decode(),
            timings=timings,
        )

    def cells(self, name: str, data: bytes, side: int, caller: Caller) -> CellReply:
        """They take a turn and an interpreter's core, as features do."""
        info, network = self._models[name].info, self._models[name].cell_network
        if network is None:
            raise UsageError(f"model {name} gives no cells; ask one with a cells_id in /v1/models")
        if side != network.fixed_side and side not in _SIDES:
            raise UsageError(
                f"side must be a multiple of {_SIDES.step} from {LEAST_SIDE} to {MOST_SIDE}; "
                "add one like ?side=384"
            )
        sized = at_size(info, network.fixed_side or side)
        self._gate.expect(sized.name, name, (sized.input_size / info.input_size) ** 2)
        packed, timings = self._serve(
            name,
            data,
            caller,
            lambda file: network.prepare(decode_for(file, sized.input_size), side),
            lambda _, tensor: network.infer(tensor).packed(),
            sized.name,
        )
        values = base64.b64encode(packed).decode()
        return CellReply(model=name, cells_id=network.packed_id, values=values, timings=timings)

    def text(self, name: str, texts: Sequence[str], caller: Caller) -> TextReply:
        """Each text waits for a turn of its own, so that many do not keep other clients waiting."""
        info, reader = self._models[name].info, self._models[name].reader
        if reader is None:
            raise UnknownModelError(
                f"model {name} knows no words; ask siglip2, on a server started with "
                "amr2-server --model resnet50 --model siglip2"
            )
        vectors, total = [], Timings()
        for tokens in [reader.tokens(text) for text in texts]:
            arrived = time.monotonic()
            with self._turn(name, _TEXT, caller):
                started = time.monotonic()
                vectors.append(reader.embed(tokens).tolist())
                taken_s = time.monotonic() - started
            self._metrics.count_text(name, taken_s)
            total.queue_s += started - arrived
            total.inference_s += taken_s
        return TextReply(
            model=name, features_id=str(info.features_id), vectors=vectors, timings=total
        )

    def _classifier(self, name: str) -> Classifier:
        if not isinstance(sample := self._models[name].sample, Classifier):
            raise UsageError(  # 400, since an earlier edge then shows these words
                f"model {name} has no classes of its own, and serves only the tasks of a recent "
                "amr2; start the server with --model resnet50 too"
            )
        return sample

    def _turn(self, name: str, kind: str, caller: Caller) -> AbstractContextManager[None]:
        gate = self._models[name].gate or self._gate
        return gate.admit(caller.identity, kind, caller.remaining_s())

    def _serve(
        self,
        name: str,
        data: bytes,
        caller: Caller,
        prepare: Callable[[bytes], NDArray[Any]],
        work: Work[T],
        sized: str | None = None,
    ) -> tuple[T, Timings]:
        """``sized`` names the model at a size, whose times are kept apart from the model's own."""
        arrived = time.monotonic()
        with self._metrics.in_progress(), self._turn(name, sized or name, caller):
            admitted = time.monotonic()
            tensor = prepare(data)
            resize_s = time.monotonic() - admitted
            answer, started, inference_s = self._models[name].pool.run(
                partial(_timed, work, tensor), is_usual=not sized
            )
        timings = Timings(
            queue_s=started - arrived - resize_s, resize_s=resize_s, inference_s=inference_s
        )
        self._metrics.count_image(sized or name, timings)
        return answer, timings

    def _load(self, choice: ModelChoice, config: ServerConfig) -> Hosted:
        if embedders.is_embedder(choice):
            return self._load_embedder(choice, config)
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

    def _load_embedder(self, choice: ModelChoice, config: ServerConfig) -> Hosted:
        """Its large matrices divide well among cores, so pictures go one at a time on all."""
        file = embedders.resolve(choice, ASSUMED_ON_A_SERVER)
        from amr2_server import siglip_runtime

        threads = config.threads or (1 if config.interpreters else _most_threads(config))
        copies = _copies(config, self._cores, threads)
        hosted = siglip_runtime.host(file, threads, copies)
        picture_s = _inference_s(hosted.sample)
        service_s = {file.name: picture_s, _TEXT: picture_s}
        # No spare slots: whoever holds one is ahead of every other client, for a long time.
        return hosted._replace(gate=Gate(copies, config.queue, service_s))

    def _load_in(self, runtime: str, file: ModelFile, config: ServerConfig) -> Hosted:
        narrow = runtimes.load(runtime, file, config.threads or 1, self._interpreters)
        free_to_choose = self._cores > 1 and not (config.threads or config.interpreters)
        wide = runtimes.load(runtime, file, _most_threads(config), 1)[0] if free_to_choose else None
        info = describe(narrow[0], file).model_copy(update={"runtime": runtime})
        network = runtimes.cell_network(runtime, file, config.threads or 1, self._interpreters)
        if network:
            info.cells_id, info.fixed_side = network.packed_id, network.fixed_side
        return Hosted(info, narrow[0], Pool(narrow, wide), cell_network=network)

    def _load_in_tensorflow(self, choice: ModelChoice) -> Hosted:
        from amr2_server import tensorflow_runtime

        entry = lookup(choice.title)
        shared = tensorflow_runtime.load(entry)
        info = describe(
            shared, entry.model_copy(update={"accuracy": choice.accuracy or entry.accuracy})
        )
        info.runtime = "tensorflow"
        return Hosted(info, shared, Pool([shared] * self._interpreters))


def _timed(work: Work[T], tensor: NDArray[Any], interpreter: Looker) -> tuple[T, float, float]:
    """The answer, when it began, and how long it took."""
    started = time.monotonic()
    answer = work(interpreter, tensor)
    return answer, started, time.monotonic() - started


def _inference_s(sample: Looker) -> float:
    work: Work[object] = (
        Classifier.infer if isinstance(sample, Classifier) else type(sample).features
    )
    return _timed(work, sample.prepare_whole(Image.new("RGB", (64, 64))), sample)[2]


def _uses_tensorflow(choice: ModelChoice, config: ServerConfig) -> bool:
    """Not for models that exist only as TFLite files."""
    is_built = not choice.path and bool(lookup(choice.title).weights)
    return config.runtime == "tensorflow" and is_built and build.has_tensorflow()


def _resolve(choice: ModelChoice, config: ServerConfig) -> ModelFile:
    return resolve(choice, config.calibration_photos, ASSUMED_ON_A_SERVER)


def _copies(config: ServerConfig, cores: int, threads: int) -> int:
    return config.interpreters or max(1, cores // threads)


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
    if all(map(embedders.is_embedder, config.models)):
        log.warning(
            "no model here has classes of its own, so this server serves only tasks, and no edge "
            "of an earlier release; for those, add --model resnet50"
        )
    for choice in config.models:
        if embedders.is_embedder(choice):
            embedders.resolve(choice)
            log.info("%s runs on openvino", choice.title)
            continue
        if _uses_tensorflow(choice, config):
            log.info("%s runs on tensorflow: as configured", choice.title)
            continue
        (file := _resolve(choice, config)).load()
        if file.range_is_guessed:
            log.warning("%s", guessed_range(file))
        if not choice.path and build.is_outdated(lookup(choice.title), file.path):
            log.warning("%s is an earlier, slower build; run amr2 models pull %s", *[file.name] * 2)
        log.info("%s runs on %s: %s", file.name, *_choose_runtime(file, config))
