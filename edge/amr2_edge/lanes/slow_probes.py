"""Timing a server's slow models, on a thread that nothing has to wait for."""

import logging
import math
import threading
import time
from collections.abc import Mapping, Sequence

from amr2_edge.lanes.client import Client
from amr2_edge.lanes.profiling import PROBE, Medians, Profiler, sample
from amr2_edge.lanes.slow import SlowTime
from amr2_shared.errors import Amr2Error, BusyError
from amr2_shared.logs import LastingFault
from amr2_shared.wire import ModelInfo

log = logging.getLogger(__name__)
_LIMIT_S = 120.0
_TRIES_WHILE_BUSY = 5
_REPEATS, _REPEATS_WITHIN_S = 3, 1.5
_WORTH_A_WRITE = 0.2


class SlowProbes:
    """One request at a time, on one picture. A time that is in the cache needs none."""

    def __init__(self, server: str, client: Client, profiler: Profiler) -> None:
        self.medians: dict[str, Medians] = {}
        self._server, self._client, self._profiler = server, client, profiler
        self._faults: dict[str, LastingFault] = {}
        self._thread: threading.Thread | None = None
        self._closed = threading.Event()

    @property
    def problems(self) -> dict[str, str]:
        """Why a model could not be timed, by its name."""
        return {name: fault.cause for name, fault in list(self._faults.items()) if fault.cause}

    @property
    def is_running(self) -> bool:
        return bool(self._thread and self._thread.is_alive())

    def recalled(self, model: ModelInfo) -> SlowTime:
        """The estimate to begin with."""
        self._faults[model.name] = LastingFault(log, f"{model.name} on {self._server}")
        if medians := self._profiler.recall(self._key(model), [PROBE]):
            self.medians[model.name] = medians
            return SlowTime(medians[PROBE], time.monotonic())
        return SlowTime()

    def start(self, models: Sequence[ModelInfo], times: Mapping[str, SlowTime]) -> None:
        """Time these models, unless a probe is under way."""

        def probe_each() -> None:
            for model in models:
                self._probe(model, times[model.name])

        if models and not self.is_running:
            thread = threading.Thread(target=probe_each, name=f"time {self._server}", daemon=True)
            thread.start()
            self._thread = thread

    def wait(self, timeout_s: float | None) -> None:
        if self._thread:
            self._thread.join(timeout_s)

    def close(self) -> None:
        self._closed.set()

    def _probe(self, model: ModelInfo, estimate: SlowTime) -> None:
        """The first timing is repeated if that is cheap, since the edge is busy starting too."""
        known_s = self.medians.get(model.name, {}).get(PROBE, math.inf)
        repeats = _REPEATS if known_s == math.inf else 1
        series: list[float] = []
        try:
            while len(series) < repeats and sum(series) < _REPEATS_WITHIN_S:
                series.append(self._time(model))
        except Amr2Error as error:
            if not self._closed.is_set():
                estimate.failed(time.monotonic())
                self._faults[model.name].report(f"left out until it answers: {error}")
            return
        seconds = min(series)
        estimate.probed(seconds, time.monotonic())
        self._faults[model.name].clear("in use again")
        if abs(seconds - known_s) > _WORTH_A_WRITE * seconds:
            self.medians[model.name] = {PROBE: seconds}
            self._profiler.remember(self._key(model), {PROBE: seconds})

    def _time(self, model: ModelInfo) -> float:
        data, tries = sample(PROBE).read(), 1
        while not self._closed.is_set():
            started = time.perf_counter()
            try:
                self._client.features(data, model, _LIMIT_S)
                return time.perf_counter() - started
            except BusyError as error:
                if (tries := tries + 1) > _TRIES_WHILE_BUSY:
                    raise
                self._closed.wait(min(error.retry_after_s, 2.0))
        raise Amr2Error("the edge is stopping")

    def _key(self, model: ModelInfo) -> str:
        return f"{self._client.url} {model.name} {model.features_id}"
