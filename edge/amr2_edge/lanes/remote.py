"""A server's lane, and the thread that keeps watch on it outside the batches."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

from amr2_edge.lanes.client import Client
from amr2_edge.lanes.health import Health
from amr2_edge.lanes.lane import Attempt, Cost, Lane, Outcome, TimeLimitError
from amr2_edge.lanes.local import LocalLane
from amr2_edge.lanes.profiling import PROBE, Medians, Profiler, fit, sample
from amr2_edge.lanes.sharing import spare_cores
from amr2_edge.lanes.shrinking import Shrinker
from amr2_edge.lanes.sizes import Sizes
from amr2_edge.lanes.slow import PATIENCE_S
from amr2_edge.lanes.slow_probes import SlowProbes
from amr2_edge.lanes.timing import Size, Timing
from amr2_edge.records.heads import Heads, ModelOutputs
from amr2_edge.records.job import Job
from amr2_edge.scheduling.problem import Floats
from amr2_models.catalogue import SERVER_DEFAULT
from amr2_shared.cells import Cells
from amr2_shared.classifier import Guess
from amr2_shared.cores import own_cores
from amr2_shared.errors import Amr2Error, BusyError, ServerError
from amr2_shared.features import Features
from amr2_shared.labels import IMAGENET, first_difference
from amr2_shared.wire import Cores, ModelInfo

log = logging.getLogger(__name__)
_LISTING_LIMIT_S = 2.0
_PROBE_LIMIT_S = 5.0
_STALE_AFTER_S = 2.0
_LOOK_AGAIN_S = 0.02
_CHECK_WHEN_IDLE_S = 30.0
_MOST_OF_SHARED_CORES = 0.005  # for probes


def usable_models(
    offered: Sequence[ModelInfo],
    wanted: Sequence[str],
    label_set: str,
    for_tasks: bool = False,
    difference: Callable[[ModelInfo], str] = lambda _: "",
) -> tuple[ModelInfo, ...]:
    """Those of a server's models whose class ids mean what the edge's do, or that tasks can use."""
    by_name = {model.name: model for model in offered}
    if missing := [name for name in wanted if name not in by_name]:
        raise ServerError(f"it has no model {missing[0]}; choose from {', '.join(by_name)}")
    chosen = [by_name[name] for name in dict.fromkeys(wanted or by_name)]
    if usable := tuple(
        model
        for model in chosen
        if (model.classifies and model.label_set == label_set) or (for_tasks and model.features_id)
    ):
        return usable
    if not any(model.classifies for model in chosen):
        raise ServerError(
            f"its {chosen[0].name} has no answers of its own and serves only tasks; "
            f"teach a task, or give it {SERVER_DEFAULT} too"
        )
    chosen = [model for model in chosen if model.classifies]
    named = f" ({IMAGENET})" * (chosen[0].label_set == IMAGENET)
    raise ServerError(
        f"its label set{named} differs from the edge's{difference(chosen[0])}; "
        "give both sides models with the same labels"
    )


def label_difference(client: Client, own: Sequence[str], model: ModelInfo) -> str:
    """For :func:`usable_models`. A server of the first release does not list its labels."""
    try:
        theirs = client.labels(model.name, _LISTING_LIMIT_S)
    except ServerError:
        return ""
    return f": {first_difference(theirs, own, 'there', 'here')}"


class ServerOptions(NamedTuple):
    """How a server is to be used."""

    slots: int
    wanted: Sequence[str]
    adaptive: bool
    shrinker: Shrinker | None
    revise: Callable[[ModelInfo], ModelInfo]
    """Replaces what the server says of a model with what was measured."""
    for_tasks: bool = False
    """Whether a model with other labels than the edge's is of use too."""


class RemoteLane(Lane):
    """Has no models until the server first answers, so the edge can start without it."""

    def __init__(
        self,
        name: str,
        client: Client,
        local: LocalLane,
        profiler: Profiler,
        manner: ServerOptions,
        shares_cores: bool | None = None,
    ) -> None:
        """Unless ``shares_cores`` says it, that is found out from the server."""
        super().__init__(name, manner.slots, (), Timing())
        self.health = Health(name, client.url)
        self.client = client
        self.medians: dict[str, Medians] = {}
        self.slow_probes = SlowProbes(name, client, profiler)
        self.sizes = Sizes(self, client.url, profiler, self._time, self.medians)
        self.last_error: Amr2Error | None = None
        self._told_to_share = shares_cores
        self._own_cores, self._workers = own_cores(), local.slots
        self._stale_after_s = _STALE_AFTER_S
        self._timed_with: dict[str, int] = {}
        self._label_set = local.models[0].label_set
        self._labels = local.labels
        self._profiler = profiler
        self._options = manner
        self._measured_at = -math.inf
        self._tried = threading.Event()
        self._wake = threading.Event()
        self._closed = False
        self.health.probe_at = -math.inf
        self._watcher = threading.Thread(target=self._watch, name=f"watch {name}", daemon=True)
        self._watcher.start()

    @property
    def is_being_timed(self) -> bool:
        """Other requests outside the batches would now make the server look slower than it is."""
        is_due = self.health.probe_at <= time.monotonic() or self._has_sizes_to_time
        return self.slow_probes.is_running or is_due

    @property
    def problems(self) -> dict[str, str]:
        """Why a model could not be timed, by its name."""
        return self.slow_probes.problems | self.sizes.problems

    @property
    def _has_sizes_to_time(self) -> bool:
        return not (self._closed or self.health.is_down) and bool(self.sizes.due)

    def use_tasks(self, tasks: Sequence[Heads]) -> None:
        """A new size joins in once the watching thread has timed it."""
        self.sizes.offer(tasks)
        self._wake.set()

    def wait_for_sizes(self, timeout_s: float) -> None:
        give_up_at = time.monotonic() + timeout_s
        while self._has_sizes_to_time and time.monotonic() < give_up_at:
            time.sleep(_LOOK_AGAIN_S)
        self.sizes.offer()

    def wait_for_first_contact(self, timeout_s: float | None = None) -> None:
        self._tried.wait(timeout_s)

    def estimate(self, model: ModelInfo, jobs: Sequence[Job], sizes: Floats) -> Cost:
        if self._options.shrinker:
            return Cost(*self._weigh(self._options.shrinker, model, Size(*sizes.T)))
        return super().estimate(model, jobs, sizes)

    def perform(self, task: Attempt) -> Outcome:
        shrinker, size = self._options.shrinker, Size.of(task.job.header)
        started = sent = time.perf_counter()
        guess: Guess
        try:
            if shrinker and self._weigh(shrinker, task.model, size)[1]:
                data, size = shrinker.shrink(task.job, task.model)
                sent = time.perf_counter()
            else:
                data = task.job.read()
            limit_s = task.limit_s - (sent - started)
            if (heads := task.job.heads) and heads.any_head_for(task.model):
                guess = heads.answer(task.model, self._outputs(task.job, task.model, data, limit_s))
            else:
                guess = self._ask(data, task.model, limit_s)
        except Amr2Error as error:
            return Outcome(time.perf_counter() - sent, error=error.with_traceback(None), size=size)
        return Outcome(time.perf_counter() - sent, guess, size=size)

    def record(self, task: Attempt, outcome: Outcome, now: float) -> None:
        super().record(task, outcome, now)
        slow = self.slow.get(task.model.name)
        if outcome.error is None and not slow:
            self._measured_at = now
        elif self.health.is_down:
            self._wake.set()
        elif slow and slow.seconds == math.inf:
            self.health.probe_at = now
            self._wake.set()
        elif slow and isinstance(outcome.error, TimeLimitError):
            self._measured_at = now + slow.seconds  # a probe would wait behind what was given up

    def after_batch(self, now: float) -> None:
        """A server that looks too slow gets no work, so only a probe can show that it is not."""
        super().after_batch(now)
        is_stale = self._options.adaptive and now - self._measured_at > self._stale_after_s
        is_free = not (self.health.is_down or self.slow_probes.is_running)
        if is_free and (is_stale or self._due(self.models, now)):
            self.health.probe_at = max(now, self.health.ready_at)
            self._wake.set()

    def close(self) -> None:
        self._closed = True
        self.slow_probes.close()
        self._wake.set()
        self._watcher.join(0.1)
        self.client.close()

    def _weigh(self, shrinker: Shrinker, model: ModelInfo, size: Size) -> tuple[Any, Any]:
        """As :meth:`Shrinker.weigh`."""
        if slow := self.slow.get(model.name):
            edge_s = shrinker.edge_s(model, size)
            return slow.seconds + edge_s, edge_s
        return shrinker.weigh(self.timing, model, size)

    def _due(self, models: Sequence[ModelInfo], now: float) -> list[ModelInfo]:
        """The slow models that should be timed now."""
        return [
            model
            for model in models
            if (slow := self.slow.get(model.name))
            and slow.probe_at <= now
            and (self._options.adaptive or slow.seconds == math.inf)
        ]

    def _outputs(self, job: Job, model: ModelInfo, data: bytes, limit_s: float) -> ModelOutputs:
        """If a head asks for both, the two requests share the limit."""
        base, ends_at = model.base or model, time.perf_counter() + limit_s

        def features() -> Features:
            found = self.client.features(data, base, ends_at - time.perf_counter())
            job.note_features(base, found)
            return found

        def cells() -> Cells:
            return self.client.cells(data, base, model.input_size, ends_at - time.perf_counter())

        return ModelOutputs(features, cells)

    def _ask(self, data: bytes, model: ModelInfo, limit_s: float) -> Guess:
        answer = self.client.classify(data, model.name, limit_s)
        if answer.class_id >= len(self._labels) and model.label_set == self._label_set:
            raise ServerError("it gives an answer that does not exist")
        return Guess(answer.class_id, answer.confidence)

    def _watch(self) -> None:
        while not self._closed:
            wait_s = self.health.probe_at - time.monotonic()
            if wait_s > 0 and self._has_sizes_to_time:
                self.sizes.time_the_due(lambda: self._closed)
                continue
            if wait_s > 0:
                if not self._wake.wait(min(wait_s, _CHECK_WHEN_IDLE_S)):
                    self._check_if_idle()
                self._wake.clear()
                continue
            try:
                self._probe()
            except Amr2Error as error:
                self.last_error = error
                if isinstance(error, BusyError) and self.models and not self.health.is_down:
                    self.health.probe_at = math.inf
                    self.health.pause(time.monotonic(), error.retry_after_s, str(error))
                elif not self._closed:
                    self.health.fail_probe(time.monotonic(), str(error))
            else:
                self.last_error = None
                self.health.recover()
            self._tried.set()

    def _check_if_idle(self) -> None:
        """Without images nothing else would notice that the server has gone."""
        if not self.health.is_down and time.monotonic() - self._measured_at > _CHECK_WHEN_IDLE_S:
            try:
                self.client.models(_LISTING_LIMIT_S)
            except ServerError:
                self.health.probe_at = -math.inf

    def _probe(self) -> None:
        """Learn the models again, for the server may have been replaced, and time one image."""
        listing, options = self.client.listing(_LISTING_LIMIT_S), self._options
        difference = partial(label_difference, self.client, self._labels)
        models = usable_models(
            listing.models, options.wanted, self._label_set, options.for_tasks, difference
        )
        self._place(listing.cores)
        if quick := [model for model in models if model.classifies]:
            self._time_the_quick(quick)
        self._measured_at = time.monotonic()
        # Replaced, not changed, since a batch may be reading it.
        self.slow = self.slow | {
            model.name: self.slow_probes.recalled(model)
            for model in models
            if not (model.classifies or model.name in self.slow)
        }
        self.sizes.offer(own=list(map(self._options.revise, models)))
        self.slow_probes.start(self._due(models, self._measured_at), self.slow)

    def _place(self, cores: Cores | None) -> None:
        """A server on this machine gets the cores that the edge leaves, or else takes turns."""
        if self._told_to_share is None:
            spare = spare_cores(self._own_cores, cores, self.client.url, self._workers)
        else:
            spare = 0 if self._told_to_share else math.inf
        if spare < 1 and not self.shares_cores:
            log.info("%s shares the edge's cores, so the two take turns", self.name)
        self.shares_cores = spare < 1
        self.slots = self._workers if spare < 1 else int(min(self._options.slots, spare))

    def _time_the_quick(self, models: Sequence[ModelInfo]) -> None:
        for model in models:
            if self._timed_with.get(model.name) != self.slots:
                key = f"{self.client.url} {model.name} {model.input_size}"
                medians = self._profiler.medians(key, partial(self._time, model), self.slots)
                self.timing.profiles[model.name] = fit(medians)
                self.medians[model.name], self._timed_with[model.name] = medians, self.slots
        first, job = models[0], sample(PROBE)
        with ThreadPoolExecutor(self.slots) as pool:  # with every slot busy, as in the profile
            seconds = fmean(pool.map(partial(self._time, first), [job] * self.slots))
        if self._options.adaptive:
            self.timing.restart_from(first.name, Size.of(job.header), seconds)
        self._stale_after_s = max(
            _STALE_AFTER_S, self.shares_cores * seconds / _MOST_OF_SHARED_CORES
        )

    def _time(self, model: ModelInfo, job: Job) -> float:
        """A busy server is waited for a few times, since many edges may start together."""
        for _ in range(3):
            try:
                return self._time_once(model, job)
            except BusyError as error:
                time.sleep(min(error.retry_after_s, 0.3))
        return self._time_once(model, job)

    def _time_once(self, model: ModelInfo, job: Job) -> float:
        if self._closed:
            raise ServerError("the edge is stopping")
        started = time.perf_counter()
        if job.heads:
            job.heads.answer(model, self._outputs(job, model, job.read(), PATIENCE_S))
        else:
            self._ask(job.read(), model, _PROBE_LIMIT_S)
        return time.perf_counter() - started
