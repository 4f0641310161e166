"""The Pi's own lane: a set of interpreters for each slot."""

import platform
import queue
import time
from collections.abc import Sequence
from functools import partial

from amr2_edge.execution.job import Job
from amr2_edge.execution.lane import Lane, Outcome, Task
from amr2_edge.execution.profiling import Medians, Profiler, fit
from amr2_edge.execution.timing import Timing
from amr2_edge.scheduling import EDGE
from amr2_models.loading import ModelFile, describe
from amr2_shared.classifier import Classifier, Guess
from amr2_shared.errors import Amr2Error, UsageError
from amr2_shared.wire import ModelInfo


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
        models = [describe(classifiers[file.name], file.accuracy) for file in files]
        require_one_label_set(models)
        self.labels = classifiers[models[0].name].labels
        self.medians: dict[str, Medians] = {}
        for file in files:
            key = f"{platform.node()} {platform.machine()} {file.path} {file.path.stat().st_size}"
            self.medians[file.name] = profiler.medians(key, partial(self._time, file.name), slots)
        profiles = {name: fit(medians) for name, medians in self.medians.items()}
        super().__init__(EDGE, slots, models, Timing(profiles))

    def perform(self, task: Task) -> Outcome:
        started = time.perf_counter()
        try:
            guesses = self._classify(task.model.name, task.job, task.top)
        except Amr2Error as error:
            return Outcome(time.perf_counter() - started, error=error)
        return Outcome(time.perf_counter() - started, guesses)

    def _classify(self, model: str, job: Job, top: int = 1) -> tuple[Guess, ...]:
        classifiers = self._idle.get()
        try:
            return classifiers[model].classify(job.read(), top)
        finally:
            self._idle.put(classifiers)

    def _time(self, model: str, job: Job) -> float:
        started = time.perf_counter()
        self._classify(model, job)
        return time.perf_counter() - started
