"""What the daemon tells its web side: counts since the start, and the latest pictures."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence

from PIL import ImageOps
from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from amr2_edge.records.job import Job
from amr2_edge.service.status import RESULTS_SHOWN, Part
from amr2_edge.store.writer import Entry
from amr2_shared.errors import ImageError
from amr2_shared.images import as_jpeg, decode

_VISIT_S = 60.0
_THUMBNAIL = (240, 180)
_MOST_HELD_BYTES = 5 * 2**20
Vitals = Callable[[], tuple[int, list[Part]]]
"""The backlog, and the state of every part."""


class LiveStatus(Collector):
    """It holds the latest images; without ``holds_pictures``, only while someone looks."""

    def __init__(self, vitals: Vitals, holds_pictures: bool = True) -> None:
        self._holds_until = math.inf if holds_pictures else 0.0
        self.vitals = vitals
        self.registry = registry = CollectorRegistry()
        self._results = Counter(
            "amr2_results",
            "Results stored.",
            ["source", "device", "model", "status"],
            registry=registry,
        )
        self._late = Counter(
            "amr2_late_results", "Results that missed their period.", registry=registry
        )
        self._periods = Counter(
            "amr2_periods", "Periods with images.", ["on_time"], registry=registry
        )
        self._used = Histogram(
            "amr2_deadline_used_ratio",
            "A period's makespan over its deadline.",
            buckets=(0.25, 0.5, 0.75, 0.9, 1, 1.25, 2),
            registry=registry,
        )
        registry.register(self)
        self._pictures: dict[str, bytes] = {}  # newest first

    def record(self, entry: Entry, jobs: Sequence[Job]) -> None:
        for result in entry.results:
            self._results.labels(
                result.source_name, result.device or "", result.model or "", result.status
            ).inc()
        self._late.inc(entry.period.late)
        self._periods.labels(str(entry.period.on_time).lower()).inc()
        self._used.observe(entry.period.makespan_s / entry.period.deadline_s)
        if time.monotonic() > self._holds_until:
            self._pictures = {}
            return
        # Read now, for a source may be about to delete the files.
        latest, room = {}, _MOST_HELD_BYTES
        for job, result in list(zip(jobs, entry.results, strict=True))[: -RESULTS_SHOWN - 1 : -1]:
            with contextlib.suppress(ImageError):
                if room > 0 and not result.error:
                    latest[str(result.id)] = data = job.read()
                    room -= len(data)
        for result_id, data in list(self._pictures.items())[: RESULTS_SHOWN - len(latest)]:
            if (room := room - len(data)) > 0:
                latest[result_id] = data
        self._pictures = latest

    def note_visitor(self) -> None:
        self._holds_until = max(self._holds_until, time.monotonic() + _VISIT_S)

    def thumbnail(self, result_id: str) -> bytes | None:
        data = self._pictures.get(result_id)
        return data and as_jpeg(ImageOps.fit(decode(data, _THUMBNAIL[1]), _THUMBNAIL))

    def collect(self) -> Iterator[GaugeMetricFamily]:
        backlog, parts = self.vitals()
        yield GaugeMetricFamily("amr2_backlog_images", "Images carried over.", backlog)
        up = GaugeMetricFamily("amr2_up", "1 if the part works.", labels=["kind", "name"])
        for part in parts:
            up.add_metric([part.kind, part.name], part.problem is None)
        yield up
