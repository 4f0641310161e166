"""What the daemon tells its web side: counts since the start, and how its parts are."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from amr2_edge.health.status import Part
from amr2_edge.store.writer import Entry

Vitals = Callable[[], tuple[int, list[Part]]]
"""The backlog, and the state of every part."""


class Metrics(Collector):
    def __init__(self, vitals: Vitals) -> None:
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

    def count(self, entry: Entry) -> None:
        for result in entry.results:
            self._results.labels(
                result.source_name, result.device or "", result.model or "", result.status
            ).inc()
        self._late.inc(entry.period.late)
        if entry.period.had_work:
            self._periods.labels(str(entry.period.on_time).lower()).inc()
            self._used.observe(entry.period.makespan_s / entry.period.deadline_s)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        backlog, parts = self.vitals()
        yield GaugeMetricFamily("amr2_backlog_images", "Images carried over.", backlog)
        up = GaugeMetricFamily("amr2_up", "1 if the part works.", labels=["kind", "name"])
        for part in parts:
            up.add_metric([part.kind, part.name], part.problem is None)
        yield up
