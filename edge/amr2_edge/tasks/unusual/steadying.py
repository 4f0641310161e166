"""How scores become a state. The label is confirmed as any is, and the score moves in steps.

Every frame has a slightly different score. The state keeps the one that it has until ``confirm``
answers in a row are all well above that, or all well below.
"""

from amr2_edge.records.findings import Findings
from amr2_edge.records.steadying import Steadied, by_label

_STEP = 0.15  # of the limit, or of the shown score if that is higher


def by_score(before: Steadied, label: str, findings: Findings | None, confirm: int) -> Steadied:
    after = by_label(before, label, findings, confirm)
    if not (findings and after.state.label == before.state.label == label):
        return after
    if not (shown := before.findings and before.findings.score):
        return Steadied(after.state, findings)
    side, run = _side(findings, shown), (*before.recent, Findings(score=findings.score))
    if not side:
        return after
    run = run if all(_side(each, shown) == side for each in run) else run[-1:]
    return Steadied(after.state, findings) if len(run) >= confirm else after._replace(recent=run)


def _side(findings: Findings, shown: float) -> int:
    change, step = (findings.score or 0) - shown, _STEP * max(1, shown)
    return (change > step) - (change < -step)
