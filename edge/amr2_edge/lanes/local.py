"""The Pi's own lane: a set of interpreters for each slot."""

import math
import platform
import threading
import time
from collections.abc import Sequence
from functools import partial

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Attempt, Cost, Lane, Outcome
from amr2_edge.lanes.pictures import PictureCache
from amr2_edge.lanes.profiling import Medians, Profiler, fit
from amr2_edge.lanes.sizes import Sizes
from amr2_edge.lanes.timing import DECODED, Timing
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_edge.scheduling import EDGE
from amr2_edge.scheduling.problem import Floats
from amr2_models.loading import ModelFile
from amr2_shared.classifier import Guess
from amr2_shared.errors import Amr2Error, UsageError
from amr2_shared.labels import first_difference
from amr2_shared.sizes import shorter_side_for
from amr2_shared.wire import ModelInfo

_CACHE_BYTES, _CACHE_BYTES_FOR_TASKS = 8 * 2**20, 3 * 2**20  # whose pictures are smaller
# Memory limits the closer looks. A copy of a model holds up to 15 MB, and each look about 5 MB.
# Two looks keep a copy busy, since half of a look's time goes to the picture and to the head.
_SLOTS_FOR_A_COPY, _LOOKS_FOR_A_COPY = 4, 2


def require_one_label_set(
    models: Sequence[ModelInfo], labels: Sequence[Sequence[str]] = ()
) -> None:
    """With each model's ``labels``, the error shows where they part."""
    for place, model in enumerate(models):
        if model.label_set != models[0].label_set:
            where = ("in the first", "in the second")
            detail = f": {first_difference(labels[0], labels[place], *where)}" if labels else ""
            raise UsageError(
                f"models {models[0].name} and {model.name} have different labels{detail}; "
                "name only models that tell the same classes apart"
            )


class LocalLane(Lane):
    """Whole images run side by side on single threads, which beats threads within one image."""

    def __init__(
        self, files: Sequence[ModelFile], slots: int, profiler: Profiler, needs_labels: bool = True
    ) -> None:
        """Without ``needs_labels``, every job must have a task; the models may then be any."""
        copies = math.ceil(slots / _SLOTS_FOR_A_COPY)
        self._looks = threading.Semaphore(_LOOKS_FOR_A_COPY * copies)
        self.interpreters = Interpreters(files, slots, needs_labels, cell_copies=copies)
        models, samples = self.interpreters.models, self.interpreters.samples.values()
        if needs_labels:
            require_one_label_set(models, [each.labels for each in samples])
        self.labels = next(iter(samples)).labels
        self.medians: dict[str, Medians] = {}
        self._largest_side = max(each.prepare.min_side for each in samples)
        self._largest_reach = max(each.prepare.reach or 0 for each in samples)
        self._pictures = PictureCache(_CACHE_BYTES if needs_labels else _CACHE_BYTES_FOR_TASKS)
        self._largest = max(samples, key=lambda each: each.input_size).prepare_whole
        for file, model in zip(files, models, strict=True):
            key = f"{platform.node()} {platform.machine()} {file.path} {file.path.stat().st_size}"
            self.medians[file.name] = profiler.medians(key, partial(self._time, model), slots)
        profiles = {name: fit(medians) for name, medians in self.medians.items()}
        super().__init__(EDGE, slots, models, Timing(profiles))
        device = f"{platform.node()} {platform.machine()}"
        self.sizes = Sizes(self, device, profiler, self._time, self.medians)

    def use_tasks(self, tasks: Sequence[Heads]) -> None:
        """It times what ``sizes.time_for`` has not, since a task may have no other model."""
        before = {model.base.name for model in self.models if model.base}
        self.sizes.time_for(tasks)
        self.sizes.offer(tasks)
        for name in before - {model.base.name for model in self.models if model.base}:
            self.interpreters.unload_cells(name)

    def estimate(self, model: ModelInfo, jobs: Sequence[Job], sizes: Floats) -> Cost:
        seconds = super().estimate(model, jobs, sizes).seconds
        if model.base:
            return Cost(seconds)
        again_s = float(self.timing.estimate(model.name, DECODED))
        if self._pictures.size_bytes:
            seconds[[job in self._pictures for job in jobs]] = again_s
        return Cost(seconds, again_s=again_s)

    def perform(self, task: Attempt) -> Outcome:
        if task.model.base:
            return self._perform_at_size(task.job, task.model)
        started, job, name = time.perf_counter(), task.job, task.model.name
        keeps = task.may_return and not job.pixels and self._has_a_better_model(job, task.model)
        cached = self._pictures.take(job)
        sample = self.interpreters.samples[name]
        head = job.heads and job.heads.any_head_for(task.model)
        prepare = sample.prepare_whole if head else sample.prepare
        side, reach = prepare.min_side, prepare.reach
        if keeps:
            side, reach = self._largest_side, reach and self._largest_reach
        guess: Guess
        try:
            picture = cached or job.picture(side, reach)
            if head and job.heads:
                guess = job.heads.answer(task.model, self.interpreters.outputs(task.model, picture))
            else:
                with self.interpreters.borrow(name) as classifier:
                    (guess,) = classifier.infer(prepare(picture))
        except Amr2Error as error:
            return Outcome(time.perf_counter() - started, error=error.with_traceback(None))
        if keeps and self._pictures.would_keep(guess.confidence):
            self._pictures.put(
                job, self._largest.resized(picture) if head else picture, guess.confidence
            )
        return Outcome(time.perf_counter() - started, guess, size=DECODED if cached else None)

    def after_batch(self, now: float) -> None:
        super().after_batch(now)
        self._pictures.clear()

    def _perform_at_size(self, job: Job, model: ModelInfo) -> Outcome:
        assert job.heads
        started = time.perf_counter()
        try:
            with self._looks:
                side = shorter_side_for(job.header.upright_size, model.input_size)
                guess = job.heads.answer(model, self.interpreters.outputs(model, job.picture(side)))
        except Amr2Error as error:
            return Outcome(time.perf_counter() - started, error=error.with_traceback(None))
        return Outcome(time.perf_counter() - started, guess)

    def _has_a_better_model(self, job: Job, model: ModelInfo) -> bool:
        """One at a size does not count, since a kept picture would be too small for it."""
        models = [model, *self.own_models]
        own, *others = map(job.heads.rate, models) if job.heads else models
        return any(other and own and other.accuracy > own.accuracy for other in others)

    def _time(self, model: ModelInfo, job: Job) -> float:
        outcome = self.perform_alone(job, model)
        if outcome.error:
            raise outcome.error
        return outcome.seconds
