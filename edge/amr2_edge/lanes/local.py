"""The Pi's own lane: a set of interpreters for each slot."""

import platform
import queue
import time
from collections.abc import Sequence
from functools import partial

from amr2_edge.lanes.lane import Attempt, Cost, Lane, Outcome
from amr2_edge.lanes.pictures import PictureCache
from amr2_edge.lanes.profiling import Medians, Profiler, fit
from amr2_edge.lanes.timing import DECODED, Timing
from amr2_edge.records.job import Job
from amr2_edge.scheduling import EDGE
from amr2_edge.scheduling.problem import Floats
from amr2_models.loading import ModelFile, describe
from amr2_shared.classifier import Classifier
from amr2_shared.errors import Amr2Error, UsageError
from amr2_shared.images import decode
from amr2_shared.wire import ModelInfo

_CACHE_BYTES = 12 * 2**20


def require_one_label_set(models: Sequence[ModelInfo]) -> None:
    for model in models:
        if model.label_set != models[0].label_set:
            raise UsageError(
                f"models {models[0].name} and {model.name} have different labels; "
                "name only models that tell the same classes apart"
            )


class LocalLane(Lane):
    """Whole images run side by side on single threads, which beats threads within one image."""

    def __init__(self, files: Sequence[ModelFile], slots: int, profiler: Profiler) -> None:
        self._idle: queue.LifoQueue[dict[str, Classifier]] = queue.LifoQueue()
        for _ in range(slots):
            classifiers = {file.name: file.load() for file in files}
            self._idle.put(classifiers)
        models = [describe(classifiers[file.name], file) for file in files]
        require_one_label_set(models)
        self.labels = classifiers[models[0].name].labels
        self.medians: dict[str, Medians] = {}
        needs = [(each.prepare.min_side, each.prepare.reach) for each in classifiers.values()]
        self._needs_of_all = max(side for side, _ in needs), max(reach for _, reach in needs)
        self._pictures = PictureCache(_CACHE_BYTES)
        for file, model in zip(files, models, strict=True):
            key = f"{platform.node()} {platform.machine()} {file.path} {file.path.stat().st_size}"
            self.medians[file.name] = profiler.medians(key, partial(self._time, model), slots)
        profiles = {name: fit(medians) for name, medians in self.medians.items()}
        super().__init__(EDGE, slots, models, Timing(profiles))

    def estimate(self, model: ModelInfo, jobs: Sequence[Job], sizes: Floats) -> Cost:
        seconds = super().estimate(model, jobs, sizes).seconds
        again_s = float(self.timing.estimate(model.name, DECODED))
        if self._pictures.size_bytes:
            seconds[[job in self._pictures for job in jobs]] = again_s
        return Cost(seconds, again_s=again_s)

    def perform(self, task: Attempt) -> Outcome:
        started = time.perf_counter()
        keeps = task.may_return and any(m.accuracy > task.model.accuracy for m in self.models)
        cached = self._pictures.take(task.job)
        classifiers = self._idle.get()
        try:
            classifier = classifiers[task.model.name]
            prepare = classifier.prepare
            needs = self._needs_of_all if keeps else (prepare.min_side, prepare.reach)
            picture = cached or decode(task.job.read(), *needs)
            (guess,) = classifier.infer(prepare(picture))
        except Amr2Error as error:
            return Outcome(time.perf_counter() - started, error=error.with_traceback(None))
        finally:
            self._idle.put(classifiers)
        if keeps:
            self._pictures.put(task.job, picture, guess.confidence)
        return Outcome(time.perf_counter() - started, guess, size=DECODED if cached else None)

    def after_batch(self, now: float) -> None:
        super().after_batch(now)
        self._pictures.clear()

    def _time(self, model: ModelInfo, job: Job) -> float:
        outcome = self.perform_alone(job, model)
        if outcome.error:
            raise outcome.error
        return outcome.seconds
