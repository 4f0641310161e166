"""Everything that is in use in one period, as one value that never changes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from amr2_edge.config import EdgeConfig
from amr2_edge.outputs.base import OutputTable
from amr2_edge.records.alert import AlertSettings
from amr2_edge.records.event import UNKNOWN, Key, state_for
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import DaemonId, TaskId, ViewId
from amr2_edge.records.view import WHOLE, View
from amr2_edge.sensors.alerts import spelt_as
from amr2_edge.setup.drawn import Drawn
from amr2_edge.setup.entries import NO_ENTRIES, Entries, Entry, Values
from amr2_edge.setup.identities import Known
from amr2_edge.setup.library import TaskInUse
from amr2_edge.setup.page_tables import FromPage
from amr2_edge.setup.supervisor_broker import SupervisorBroker
from amr2_edge.sources.base import SourceTable
from amr2_edge.tasks.learning.learnt import Learnt
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import NotFoundError


@dataclass(frozen=True)
class Setup:
    config: EdgeConfig
    daemon: DaemonId
    watching: Mapping[str, Watching]
    """By the source's name."""
    tasks: Mapping[TaskId, TaskInUse]
    """Those that some view has."""
    served: frozenset[str]
    """The ids of the sources with a task for all of their regions that have none of their own."""
    faults: Mapping[str, str]
    """What is wrong with each file that it was built from, by the file's name."""
    held: frozenset[str] = frozenset()
    """The names of the tasks in use for which a new teaching waits to be accepted."""
    learnt: Mapping[TaskId, Learnt] = field(default_factory=dict)
    """What each task with heads has learnt since its teaching. Its heads include that."""
    entries: Entries = NO_ENTRIES
    """What was made on the page. ``config`` has the tables of those that are in use."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """Why each of the other entries is not in use, by its id."""
    is_retention_from_file: bool = False
    drawn: Drawn = field(default_factory=lambda: Drawn(regions={}))
    """The boxes of the page, and how all boxes have followed their cameras."""
    answers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The classes that the page's tasks have now, taught or not, by their lineage."""

    @cached_property
    def heads(self) -> dict[TaskId | None, Heads | None]:
        """None stands for the models' own classes. A task that cannot be had is left out."""
        return {None: None} | {task: own.heads for task, own in self.tasks.items() if own.heads}

    @property
    def outputs(self) -> list[OutputTable]:
        own = [output.for_daemon(self.daemon) for output in self.config.outputs]
        return [each.beside(own) if isinstance(each, SupervisorBroker) else each for each in own]

    @property
    def sources_at_work(self) -> list[SourceTable]:
        """A paused source is not run at all, so nothing contacts it."""
        return [each for each in self.config.sources if not self.watching[each.title].is_paused]

    @property
    def alerts(self) -> tuple[AlertSettings, ...]:
        return self.config.alerts

    @property
    def views(self) -> Iterator[View]:
        return (view for each in self.watching.values() for view in each.views)

    def answers_of(self, view: View) -> tuple[str, ...]:
        """What the user can say of its pictures. Its task may have changed since its teaching."""
        if (heads := self.heads.get(view.task)) is None:
            return ()
        return self.answers.get(heads.lineage, tuple(heads.classes))

    def values_of(self, entry: Entry) -> Values:
        """An alert's have the names that its source, region and class have now."""
        if (alert := self._alert_of(entry)) is None:
            return entry.values
        now = {"source": alert.source, "region": alert.region}
        for lineage, states in self._states_watched_by(alert).items():
            if state := states.get(alert.class_in(lineage) or ""):
                return entry.values | now | {"count" if alert.count else "state": state}
        return entry.values | now

    def with_class_ids(self, entry: Entry) -> Entry:
        """An alert with the id of its class in each task that it watches."""
        if (alert := self._alert_of(entry)) is None or alert.class_name in (None, UNKNOWN):
            return entry
        ids = dict(entry.class_ids)
        for lineage, states in self._states_watched_by(alert).items():
            by_state = {state: class_id for class_id, state in states.items()}
            own = spelt_as(alert.class_name or "", list(by_state))
            if own and ids.get(lineage) not in states:
                ids[lineage] = by_state[own]
        return entry.model_copy(update={"class_ids": ids})

    def _alert_of(self, entry: Entry) -> AlertSettings | None:
        own = (a for a in self.alerts if isinstance(a, FromPage) and a.page_id == entry.id)
        return next(own, None)

    def _states_watched_by(self, alert: AlertSettings) -> dict[str, dict[str, str]]:
        """By each task's lineage, and then by the id of the class."""
        views = source.views if (source := self.watching.get(alert.source)) else []
        tasks = (self.heads.get(v.task) for v in views if alert.region in (None, v.key.region))
        return {
            heads.lineage: dict(zip(heads.class_ids, map(state_for, heads.classes), strict=True))
            for heads in filter(None, tasks)
        }

    def source(self, source_id: str) -> Watching:
        for each in self.watching.values():
            if each.source_id == source_id:
                return each
        raise NotFoundError("that source is no longer there; reload the page")


def arrange(
    from_file: Watching,
    known: Known,
    drawn: Drawn,
    claims: Mapping[ViewId, TaskId],
) -> Watching:
    """A source with the page's part. ``claims`` are the page's tasks, and come before the file's.

    The nearest task counts: a region's own, and then its source's.
    """
    name, ids = from_file.source_name, {r.name: r.id for r in known.regions if r.is_present}
    whole = View(Key(name, None), WHOLE, from_file.task, id=ViewId(known.id, None))
    whole = replace(whole, task=claims.get(whole.id, whole.task))
    names = drawn.names_for(known.id, ids)
    regions = [(region, ids[region.name], False) for region in from_file.regions]
    own = drawn.regions.get(known.id, [])
    regions += [(r, r.id, True) for r in own if r.name not in ids and r.id not in ids.values()]
    views = []
    for region, region_id, is_drawn in regions:
        view = ViewId(known.id, region_id)
        task = claims.get(view, region.task or whole.task)
        box = drawn.where_now(view, region.box)
        key = Key(name, names.get(region.name, region.name))
        views.append(View(key, box, task, id=view, is_drawn=is_drawn))
    return replace(from_file, arranged=tuple(views or [whole]))
