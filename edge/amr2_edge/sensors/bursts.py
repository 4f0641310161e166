"""Photos confirm each other only within a burst, unless the user has set ``confirm``.

A camera may upload one photo when something happens, and then none for hours. So the first photo
after a pause sets the state by itself, and a change that is still unconfirmed when a burst ends
is settled then. In between, ``confirm`` applies as it does for a live camera.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from amr2_edge.records.event import UNKNOWN, State
from amr2_edge.sensors.sighting import Sighting

PAUSE_S = 45.0
"""A longer time without a photo ends a burst. Someone who walks past is gone by then."""
_SAME_MOMENT_S = 5.0


class Burst(NamedTuple):
    """The latest one of a source or region. It is stored, so a restart does not end it."""

    last_at: float
    """When its last photo was taken."""
    agreeing: int = 0
    """How many of its photos have shown the present state, up to ``confirm``."""
    pending: Sighting | None = None
    """Its last photo, if that shows a change which is not confirmed yet."""

    def ends_before(self, sighting: Sighting) -> bool:
        return abs(sighting.order.taken - self.last_at) > PAUSE_S

    def after(self, sighting: Sighting, before: State, now: State, confirm: int) -> "Burst":
        """``before`` and ``now`` are the state without and with this photo."""
        agreeing = self.agreeing
        if now.label != before.label:
            agreeing = before.run if before.candidate == now.label else 0
        agreeing = min(agreeing + (sighting.label == now.label), confirm)
        pending = self.pending if sighting.is_repeat else sighting
        return Burst(sighting.order.taken, agreeing, pending if now.candidate else None)

    def renamed(self, name_for: Callable[[str], str | None]) -> "Burst":
        if not (last := self.pending) or not (label := name_for(last.label)):
            return self._replace(pending=None)
        findings = last.findings.renamed(name_for) if last.findings else None
        return self._replace(pending=last._replace(label=label, findings=findings))

    def last_word(self, state: State) -> Sighting | None:
        """The photo that changes the state now that no more will come, if there is one.

        The change stands unless more photos of the burst have shown the state. A doubtful end
        stands only if none has.
        """
        most = 0 if state.candidate == UNKNOWN else state.run
        return self.pending if state.candidate and self.agreeing <= most else None


def contradicted(in_order: Sequence[Sighting]) -> set[Sighting]:
    """Those for which the next photo, taken within moments, is known to show something else."""
    found, previous = set(), dict[str | None, Sighting]()
    for each in in_order:
        before, previous[each.region] = previous.get(each.region, each), each
        if each.label != before.label and each.order.taken - before.order.taken <= _SAME_MOMENT_S:
            found.add(before)
    return found


def beside_a_pause(in_order: Sequence[Sighting]) -> set[Sighting]:
    """Those that may be the first or the last of a burst, whatever other photos are yet to come."""
    found, previous = set(), dict[str | None, Sighting]()
    for each in in_order:
        if not each.is_repeat:
            before, previous[each.region] = previous.get(each.region), each
            if before is None or Burst(before.order.taken).ends_before(each):
                found |= {before or each, each}
    return found | set(previous.values())
