"""How long each state had lasted when the daemon last ran, from a database of any release."""

import contextlib
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import TypeAdapter

from amr2_edge.records.event import UNKNOWN, Key, State
from amr2_edge.records.identity import ViewId
from amr2_edge.sensors.durations import Lasting, Moment, Proof
from amr2_edge.store import heartbeat
from amr2_edge.store.timeline import Run, Timeline

log = logging.getLogger(__name__)
_LASTING = TypeAdapter(Lasting)


def written(lasting: Lasting) -> str:
    return _LASTING.dump_json(lasting).decode()


class StoredDurations(NamedTuple):
    lasting: dict[ViewId, Lasting]
    last_alive: Moment | None
    """On the same steady clock as ``lasting``. None if nothing tells."""
    run: Run | None
    """The last one. Earlier releases stored none."""

    @classmethod
    def read(
        cls, state_dir: Path, states: Mapping[ViewId, State], keys: Mapping[ViewId, Key]
    ) -> Self:
        """``states`` are the stored ones, and ``keys`` the names of today. Raises StoreError."""
        with contextlib.closing(Timeline(state_dir)) as timeline:
            run = next(map(heartbeat.as_far_as_known, reversed(timeline.runs())), None)
            lasting = {}
            for view, text in timeline.durations().items():
                try:
                    lasting[view] = _LASTING.validate_json(text)
                except ValueError:
                    log.warning("a duration in results.db is damaged, and counts from now")
            if run is None:
                return cls(*_from_events(timeline, states, keys), None)
        alive = Moment(run.steady_end, run.end)
        for view, each in lasting.items():  # on a full disk, periods are stored before durations
            if (state := states.get(view, State()).label or UNKNOWN) != each.state:
                lasting[view] = each.changed(state, alive, Proof(each.key.source_name))
        return cls(lasting, alive, run)


def _from_events(
    timeline: Timeline, states: Mapping[ViewId, State], keys: Mapping[ViewId, Key]
) -> tuple[dict[ViewId, Lasting], Moment | None]:
    """A state whose event has expired has held at least since the oldest period that is left."""
    events = {(event.source_name, event.region): event for event in timeline.last_events()}
    oldest, newest = timeline.period_near(-math.inf, True), timeline.period_near(math.inf, False)
    lasting = {}
    for view, state in states.items():
        key = keys.get(view, Key(*view))
        event = events.get(key) or events.get(view)
        if state.label and (since := event.time if event else oldest):
            lasting[view] = Lasting.beginning(key, state.label, Moment(since, since))
            newest = max(newest or since, since)
    return lasting, Moment(newest, newest) if newest else None
