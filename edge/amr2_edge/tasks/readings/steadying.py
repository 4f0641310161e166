"""How readings become a state, so that noise makes no events.

The state moves once ``confirm`` readings in a row are far from it. A slight change is what noise
looks like, so it must last four times as long, and stay on one side. A change within the task's own
error never moves it.
"""

from dataclasses import replace

from amr2_edge.records.event import State
from amr2_edge.records.findings import Findings
from amr2_edge.records.steadying import Steadied
from amr2_edge.tasks.readings.scale import Scale

_LEAST_CHANGE = 0.01  # of the scale
_FAR_FROM, _MOST_SLIGHT = 3, 0.25  # times the error, and of the scale
_LONGER_IF_SLIGHT = 4


def by_value(
    scale: Scale,
    mean_error: float,
    before: Steadied,
    label: str,
    findings: Findings | None,
    confirm: int,
) -> Steadied:
    assert findings and findings.value is not None
    shown = before.findings if before.findings and before.findings.unit == findings.unit else None
    recent = (*before.recent, findings)[-_LONGER_IF_SLIGHT * confirm :]
    values = [each.value for each in recent if each.value is not None]
    deciding = values[-confirm:] if len(values) >= confirm else []
    if shown and shown.value is not None:
        least = max(mean_error, _LEAST_CHANGE * scale.length)
        moves = [scale.apart(value, shown.value) for value in values]
        if abs(moves[-1]) <= least:
            return Steadied(State(before.state.label), shown)
        far = min(_FAR_FROM * least, _MOST_SLIGHT * scale.length)
        if min(map(abs, moves[-confirm:])) <= far:
            is_lasting = len(moves) == _LONGER_IF_SLIGHT * confirm and min(moves) * max(moves) > 0
            deciding = values if is_lasting else []
    if not deciding:
        return Steadied(State(before.state.label, label, len(recent)), before.findings, recent)
    value = scale.middle_of(deciding)
    return Steadied(State(scale.text(value)), replace(findings, value=value))
