"""Every source's or region's state now, as ``amr2 states`` and ``/states.json`` give it."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from amr2_edge.records.cause import NO_ANSWER_YET, Cause
from amr2_edge.records.event import UNKNOWN, Key, SensorState, State
from amr2_edge.records.stamp import iso_time
from amr2_edge.records.view import View
from amr2_edge.sensors.snapshot import Snapshot
from amr2_edge.sensors.stored_durations import StoredDurations
from amr2_edge.sensors.stored_states import stored_findings
from amr2_edge.store.reader import Reader
from amr2_shared.text import well_formed

STOPPED, STARTING, SILENT = "daemon stopped", "daemon starting", "daemon not answering"
_WAITING = "source waiting"


def of_daemon(snapshot: Snapshot) -> list[dict[str, Any]]:
    waiting = {name for name, each in snapshot.watching.items() if each.waits_because}
    return [
        _record(
            *(each.key, each.state, each.since),
            _WAITING if each.key.source_name in waiting else _cause_of(each),
            [alert.name for alert in each.alerts if alert.is_on],
        )
        | (each.findings.as_json() if each.findings else {})
        for each in snapshot.states
    ]


def from_store(state_dir: Path, views: Iterable[View], cause: str) -> list[dict[str, Any]]:
    """The last ones that were stored. They are stale, for that ``cause``."""
    keys = {view.id: view.key for view in views}
    with contextlib.closing(Reader(state_dir)) as reader:
        states, steadied = reader.states(), stored_findings(reader)
    timed, found = StoredDurations.read(state_dir, states, keys).lasting, []
    for view, key in keys.items():
        lasting = timed.get(view)
        since = iso_time(lasting.since.wall) if lasting else None
        alerts = [each.name for each in lasting.raised] if lasting else []
        state, own = states.get(view, State()), steadied.get(view)
        findings = own.findings.as_json() if own and own.findings and own.state == state else {}
        found.append(_record(key, state.label, since, cause, alerts) | findings)
    return found


def _cause_of(subject: SensorState) -> str | None:
    if subject.state is None:
        return subject.cause or subject.source_cause or NO_ANSWER_YET
    return subject.cause or (Cause.UNSURE if subject.state == UNKNOWN else None)


def _record(
    key: Key, state: str | None, since: str | None, cause: str | None, alerts: list[str]
) -> dict[str, Any]:
    record = {
        "source_name": well_formed(key.source_name),
        "region": key.region,
        "state": state or UNKNOWN,
        "since": since,
        "cause": cause,
    }
    return record | ({"alerts": alerts} if alerts else {})
