"""How counts become a state. Each kind's count moves by itself, and the label follows from them.

A count moves once ``confirm`` answers in a row are all above it, or all below. A slight change, as
from 5 to 6, is what noise looks like, so it must last four times as long.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

from amr2_edge.records.event import State, state_for
from amr2_edge.records.findings import Findings
from amr2_edge.records.steadying import Steadied

_SLIGHT = 0.25  # of the larger count
_LONGER_IF_SLIGHT = 4


def by_counts(before: Steadied, label: str, findings: Findings | None, confirm: int) -> Steadied:
    """The answer's counts have the rarest kind first."""
    assert findings and findings.counts is not None
    shown = before.findings.counts if before.findings else None
    recent = (*before.recent, Findings(counts=findings.counts))[-_LONGER_IF_SLIGHT * confirm :]
    seen = {kind: [(each.counts or {}).get(kind, 0) for each in recent] for kind in findings.counts}
    state, kept = before.state.label, before.findings
    if shown is not None or len(recent) >= confirm:
        counts = {
            kind: median_low(own) if shown is None else _moved(shown.get(kind, 0), own, confirm)
            for kind, own in seen.items()
        }
        rarest = next((state_for(kind) for kind, count in counts.items() if count), None)
        # No state says that nothing is there while its own picture shows something.
        if rarest or not any(findings.counts.values()):
            state = rarest or label
            if counts != shown or state != before.state.label:
                shown, kept = counts, replace(findings, counts=counts)
    run = len(recent)
    if shown is not None:
        run = max(len(_run(shown.get(kind, 0), own)) for kind, own in seen.items())
    return Steadied(State(state, label if run else None, run), kept, recent[len(recent) - run :])


def _moved(shown: int, seen: Sequence[int], confirm: int) -> int:
    """``seen`` has the newest last."""
    if len(run := _run(shown, seen)) < confirm:
        return shown
    nearest = min(run[:confirm], key=lambda count: abs(count - shown))
    if confirm == 1 or abs(nearest - shown) > _SLIGHT * max(nearest, shown):
        return nearest
    return median_low(run) if len(run) >= _LONGER_IF_SLIGHT * confirm else shown


def _run(shown: int, seen: Sequence[int]) -> list[int]:
    """The last counts that are all on one side of the shown one, with the newest first."""
    side = seen[-1] - shown
    return list(itertools.takewhile(lambda count: (count - shown) * side > 0, reversed(seen)))
