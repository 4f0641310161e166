"""The current states and alerts as a route and as metrics."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Any

from flask import Blueprint, Response, jsonify
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from amr2_edge.records.event import UNKNOWN, SensorState
from amr2_shared.text import well_formed

_VIEW = ("source", "region")


def routes(states: Callable[[], list[dict[str, Any]]]) -> Blueprint:
    blueprint = Blueprint("states", __name__)

    @blueprint.get("/states.json")
    def current() -> Response:
        return jsonify(states())

    return blueprint


class StateMetrics(Collector):
    """Each class of a task always has its series, so that a rule never meets a missing one."""

    def __init__(self, subjects: Callable[[], Sequence[SensorState]]) -> None:
        self._subjects = subjects

    def collect(self) -> Iterator[GaugeMetricFamily]:
        states = _gauge("state", "1 for the state that it has now.", *_VIEW, "state")
        since = _gauge("state_since_timestamp_seconds", "When its state began.", *_VIEW)
        counted = _gauge("regions", "How many of its regions have that state.", "source", "state")
        alerts = _gauge("alert", "1 while the alert is on.", "alert", *_VIEW)
        things = _gauge("things", "How many things of that kind it has now.", *_VIEW, "kind")
        values = _gauge("value", "Its reading, while that is known.", *_VIEW, "unit")
        counts: Counter[tuple[str, str]] = Counter()
        for each in self._subjects():
            source, region = well_formed(each.key.source_name), each.key.region or ""
            now = each.state or UNKNOWN
            named = [*(each.classes or ()), now, UNKNOWN]
            if each.findings and each.findings.value is not None:
                values.add_metric([source, region, each.findings.unit or ""], each.findings.value)
                named = [UNKNOWN]  # a series for each value would have no end
            for state in dict.fromkeys(named):
                states.add_metric([source, region, state], state == now)
                if region:
                    counts[source, state] += state == now
            if each.since:
                since.add_metric([source, region], datetime.fromisoformat(each.since).timestamp())
            for kind, number in ((each.findings and each.findings.counts) or {}).items():
                things.add_metric([source, region, kind], number)
            for alert in each.alerts:
                alerts.add_metric([alert.name, source, region], alert.is_on)
        for labels, count in counts.items():
            counted.add_metric(labels, count)
        yield from (states, since, counted, alerts, things, values)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"amr2_{name}", meaning, labels=labels)
