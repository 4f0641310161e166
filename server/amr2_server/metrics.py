"""The server's Prometheus metrics.

With ``PROMETHEUS_MULTIPROC_DIR`` set, each worker writes its own there and any reports the sum.
The client library reads that variable when it is imported, so the import waits until here.
"""

import os
from contextlib import AbstractContextManager
from typing import Any

from amr2_shared.wire import Timings

SHARED_FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
        from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, multiprocess

        self.registry = CollectorRegistry()
        own = None if os.environ.get(SHARED_FOLDER_VARIABLE) else self.registry
        if own is None:
            multiprocess.MultiProcessCollector(self.registry)  # type: ignore[no-untyped-call]
        common: dict[str, Any] = {"namespace": "amr2_server", "registry": own}
        self._requests = Counter("requests", "Requests answered.", ["route", "status"], **common)
        self._images = Counter("images", "Images labelled.", ["model"], **common)
        self._texts = Counter("texts", "Texts embedded.", ["model"], **common)
        self._stages = Histogram(
            "stage_seconds",
            "Time for one image or text.",
            ["model", "stage"],
            buckets=_BUCKETS_S,
            **common,
        )
        self._in_progress = Gauge(
            "images_in_progress", "Images queued or running.", multiprocess_mode="livesum", **common
        )

    def in_progress(self) -> AbstractContextManager[object]:
        return self._in_progress.track_inprogress()

    def count_request(self, route: str, status: int) -> None:
        self._requests.labels(route, status).inc()

    def count_image(self, model: str, timings: Timings) -> None:
        self._images.labels(model).inc()
        for stage, seconds in timings:
            self._stages.labels(model, stage.removesuffix("_s")).observe(seconds)

    def count_text(self, model: str, seconds: float) -> None:
        self._texts.labels(model).inc()
        self._stages.labels(model, "text").observe(seconds)


def forget_worker(pid: int) -> None:
    """Its counts stay in the sums; what it had in progress does not."""
    from prometheus_client import multiprocess

    multiprocess.mark_process_dead(pid)  # type: ignore[no-untyped-call]
