"""From results to states: visits are gathered, changes confirmed and alerts timed."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.clock import Clock
from amr2_edge.records.cause import Cause
from amr2_edge.records.event import Change
from amr2_edge.records.finished import Pairs
from amr2_edge.records.identity import ViewId
from amr2_edge.records.job import Job
from amr2_edge.records.visit import Update
from amr2_edge.sensors.open_visits import Visits
from amr2_edge.sensors.stored_states import StoredStates
from amr2_edge.sensors.timekeeper import Sightings, Timekeeper
from amr2_edge.service.stages.intake import SourcesNow
from amr2_edge.vision.watching import Watching


class Sensed(NamedTuple):
    pairs: Pairs
    """Each result has its visit now."""
    changes: Sequence[Change]
    foreseen: Sequence[Change]
    visits: Sequence[Update]
    pending: Collection[ViewId]


class Sensing:
    def __init__(self, state_dir: Path, period_s: float, clock: Clock) -> None:
        self.times = Timekeeper(state_dir, period_s, clock)
        self.stored = StoredStates(state_dir, self.times, clock.now)
        self.visits = Visits(state_dir, period_s, clock)

    def sense(
        self,
        pairs: Pairs,
        lost: Mapping[str, Cause],
        unfinished: Sequence[Job],
        sources: SourcesNow,
        watching: Mapping[str, Watching],
        in_flight: Mapping[str, Watching],
    ) -> Sensed:
        """``lost`` cameras have been away for too long. ``in_flight`` has those that have left."""
        states, pairs = self.stored.states, self.visits.add(pairs, in_flight)
        changes = [c for name, cause in lost.items() for c in states.lose(watching[name], cause)]
        ended = self.visits.end(watching, unfinished, sources.has_more)
        changes += [states.conclude(*each) for each in ended]
        alone = [(job, result) for job, result in pairs if not result.visit]
        quiet = set(sources.quiet).difference(job.source_name for job in unfinished)
        changes += states.observe(alone, watching, unfinished, sources.behind, quiet)
        behind = {*sources.behind, *(job.source_name for job in unfinished)}
        busy = {each.source_id for name, each in watching.items() if name in behind}
        pending = {
            view for own in watching.values() for view in own.by_id if states.is_pending(view)
        }
        seen = Sightings(
            {job.view_id for job, result in pairs if not result.error},
            sources.away,
            sources.has_more,
            lambda view: view.source in busy or view in pending,
            states.findings_of,
            {view for view, cause in states.causes.items() if cause == Cause.PAUSED},
        )
        changes = [
            each._replace(picture=states.pictures.get(each.key, b""))
            if each.event and each.event.alert
            else each
            for each in self.times.follow(changes, states.current, seen)
        ]
        return Sensed(pairs, changes, states.foreseen, self.visits.take_updates(), pending)
