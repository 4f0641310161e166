"""A lane's models at sizes. Each is offered only while a task has a head for it, and is timed."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.profiling import Medians, Profiler, fit
from amr2_edge.records.heads import Heads
from amr2_edge.records.job import Job
from amr2_shared.errors import Amr2Error
from amr2_shared.logs import LastingFault
from amr2_shared.wire import ModelInfo

log = logging.getLogger(__name__)
_MOST_SAMPLES = 3  # there are many such models, and a user may be waiting for a new task
_RETRY_S = 60.0


class Sizes:
    """Any thread may use it. ``medians`` are the lane's own, to which it adds."""

    def __init__(
        self,
        lane: Lane,
        device: str,
        profiler: Profiler,
        time_once: Callable[[ModelInfo, Job], float],
        medians: dict[str, Medians],
    ) -> None:
        """``device`` tells the lane from every other in the cache of profiles."""
        self._lane, self._device, self._time_once, self._medians = lane, device, time_once, medians
        self._profiler = replace(profiler, samples=min(profiler.samples, _MOST_SAMPLES))
        self._tasks: Sequence[Heads] = ()
        self._timed: dict[str, tuple[str | None, int]] = {}
        self._retry_at: dict[str, float] = {}
        self._faults: dict[str, LastingFault] = {}
        self._offering, self._timing = threading.Lock(), threading.Lock()

    @property
    def problems(self) -> dict[str, str]:
        """Why a model that is wanted could not be timed, by its name."""
        faults = ((m.name, self._faults.get(m.name)) for m, _ in self._wanted(self._tasks))
        return {name: fault.cause for name, fault in faults if fault and fault.cause}

    @property
    def due(self) -> list[tuple[ModelInfo, Heads]]:
        """Those that should be timed now."""
        now = time.monotonic()
        return [
            (model, heads)
            for model, heads in self._wanted(self._tasks)
            if not self._is_timed(model) and self._retry_at.get(model.name, -math.inf) <= now
        ]

    def offer(
        self, tasks: Sequence[Heads] | None = None, own: Sequence[ModelInfo] | None = None
    ) -> None:
        """Set the lane's models, after a change to the tasks or to its own models."""
        with self._offering:
            self._tasks = self._tasks if tasks is None else tasks
            own = self._lane.own_models if own is None else own
            wanted = (model for model, _ in self._wanted(self._tasks, own))
            self._lane.models = (*own, *filter(self._has_a_time, wanted))

    def time_for(self, tasks: Sequence[Heads]) -> None:
        """All that these tasks need, without offering any. Raises Amr2Error."""
        for model, heads in self._wanted(tasks):
            self._time(model, heads)

    def time_the_due(self, is_stopping: Callable[[], bool]) -> None:
        """One that fails is left out for a while, and does not affect the others."""
        for model, heads in self.due:
            if self._lane.health.is_down:
                return
            subject = f"{model.name} on {self._lane.name}"
            fault = self._faults.setdefault(model.name, LastingFault(log, subject))
            try:
                self._time(model, heads)
            except Amr2Error as error:
                if is_stopping():
                    return
                fault.report(f"left out until it answers: {error}")
                self._retry_at[model.name] = time.monotonic() + _RETRY_S
            else:
                fault.clear("in use again")
                self.offer()

    def measure(self, model: ModelInfo, heads: Heads) -> Medians:
        """The head's own work is included, and differs from one sort of head to the next."""
        key = f"{self._device} {model.features_id} {type(heads.any_head_for(model)).__qualname__}"
        return self._profiler.medians(
            key, lambda job: self._time_once(model, replace(job, heads=heads)), self._lane.slots
        )

    def _time(self, model: ModelInfo, heads: Heads) -> None:
        if self._is_timed(model):  # so that the loop never waits for the timing of another
            return
        with self._timing:
            if not self._is_timed(model):
                self._medians[model.name] = medians = self.measure(model, heads)
                self._lane.timing.profiles[model.name] = fit(medians)
                self._timed[model.name] = model.features_id, self._lane.slots

    def _is_timed(self, model: ModelInfo) -> bool:
        return self._timed.get(model.name) == (model.features_id, self._lane.slots)

    def _has_a_time(self, model: ModelInfo) -> bool:
        """One that was taken with other slots will do until there is a new one."""
        return self._timed.get(model.name, (None, 0))[0] == model.features_id

    def _wanted(
        self, tasks: Sequence[Heads], own: Sequence[ModelInfo] | None = None
    ) -> list[tuple[ModelInfo, Heads]]:
        """Each with a task that can use it, smallest first."""
        own = self._lane.own_models if own is None else own
        found = {model.name: (model, heads) for heads in tasks for model in heads.at_sizes(own)}
        return sorted(found.values(), key=lambda pair: (pair[0].input_size, pair[0].name))
