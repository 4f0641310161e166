"""How the answers for a source or region become its state, and which numbers that state has.

Each kind of task has a rule. It is a pure function, and sees only answers that are to be trusted.
The others count towards ``unknown``, in the same way for every kind.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from amr2_edge.records.event import UNKNOWN, State
from amr2_edge.records.findings import Findings, Quantity

_MORE_FOR_UNKNOWN = 2  # between two states, a scene passes through doubtful frames


class Steadied(NamedTuple):
    """All that is remembered of a source or region between answers, also through a restart."""

    state: State
    """While it has a ``candidate``, no frame is skipped as unchanged."""
    findings: Findings | None = None
    """Those of the state. An event is made whenever these or the state's label change."""
    recent: tuple[Findings, ...] = ()
    """Those of the last few answers, if the rule needs them."""

    def differs_from(self, other: "Steadied") -> bool:
        """In what is shown, and so by enough for an event."""
        return (self.state.label, self.findings) != (other.state.label, other.findings)

    def renamed(self, state: State, name_for: Callable[[str], str | None]) -> "Steadied":
        """``state`` has its new name already."""
        findings = self.findings.renamed(name_for) if self.findings and state.label else None
        return Steadied(state, findings, tuple(each.renamed(name_for) for each in self.recent))


Rule = Callable[[Steadied, str, Findings | None, int], Steadied]
"""It is given what is remembered, an answer's label and findings, and the source's ``confirm``."""


def step(state: State, label: str, confirm: int) -> State:
    """``label`` is UNKNOWN for an answer that is not to be trusted."""
    if label == state.label:
        return State(state.label)
    count = state.run + 1 if label == state.candidate else 1
    if count >= answers_needed(label, confirm):
        return State(label)
    return State(state.label, label, count)


def answers_needed(label: str, confirm: int) -> int:
    return confirm + _MORE_FOR_UNKNOWN * (label == UNKNOWN)


def by_label(before: Steadied, label: str, findings: Findings | None, confirm: int) -> Steadied:
    """The rule of classes: a label becomes the state once enough answers in a row have given it."""
    state = step(before.state, label, confirm)
    return Steadied(state, before.findings if state.label == before.state.label else findings)


class Steadying(NamedTuple):
    """What a sensor needs to know of its task's kind."""

    rule: Rule = by_label
    quantities: tuple[Quantity, ...] = ()

    def step(
        self, before: Steadied, label: str, findings: Findings | None, confirm: int
    ) -> Steadied:
        """``label`` is UNKNOWN for an answer that is not to be trusted."""
        if label == UNKNOWN:
            return by_label(before, label, None, confirm)
        after = self.rule(before, label, findings, confirm)
        pictured = findings if after.differs_from(before) else before.findings
        if after.findings and pictured and pictured.box:  # a rule need not pass it on
            return after._replace(findings=replace(after.findings, box=pictured.box))
        return after


BY_LABEL = Steadying()
