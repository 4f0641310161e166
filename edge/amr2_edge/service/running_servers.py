"""The servers' lanes, kept in step with the set-up."""

import logging
import math
from collections.abc import Iterator

from amr2_edge.config import ServerSettings
from amr2_edge.execution.runner import Runner
from amr2_edge.health.status import Part
from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.heads import Heads
from amr2_edge.service.teaching.learning import that_may_learn
from amr2_edge.setup.assembly import Lanes
from amr2_edge.setup.setup import Setup
from amr2_edge.tasks.in_use import lacking_heads
from amr2_shared.errors import Amr2Error

log = logging.getLogger(__name__)


def _detail(lane: Lane) -> str:
    waiting = [name for name, slow in lane.slow.items() if slow.seconds == math.inf]
    names = (model.name + " (no answer yet)" * (model.name in waiting) for model in lane.models)
    return ", ".join(names) + ", on the edge's cores" * lane.shares_cores


def _untaught(setup: Setup, lane: Lane) -> Iterator[tuple[Heads, bool]]:
    """Each task that a model of the server cannot answer, and whether that mends itself."""
    may_learn = that_may_learn(setup).values()
    for task, heads in setup.heads.items():
        if (
            task is not None
            and heads
            and (lacking := [model for model in lane.own_models if not heads.is_taught(model)])
        ):
            can_learn = task in may_learn and setup.learnt[task].taught.is_measured
            yield heads, can_learn and all(model.features_id for model in lacking)


class RunningServers:
    def __init__(self, lanes: Lanes, runner: Runner) -> None:
        self._lanes, self._runner = lanes, runner
        self._wanted: list[tuple[ServerSettings, bool]] = []
        self._open: dict[tuple[ServerSettings, bool], Lane] = {}
        self._failed: dict[str, str] = {}
        self._told: set[str] = set()
        self._notes: dict[str, list[str]] = {}  # by server: why it gets no work for some task
        self._config: object = None

    def use(self, setup: Setup, patience_s: float | None = None) -> None:
        """Between periods. A new server joins in once it has answered.

        At the start there is ``patience_s`` to wait for that, and a bad setting raises UsageError.
        """
        # A model with other labels than the edge's is of use only while there is a task.
        wanted = [(server, bool(setup.tasks)) for server in setup.config.servers]
        is_reloaded, self._config = setup.config is not self._config, setup.config
        if wanted != self._wanted or (self._failed and is_reloaded):
            self._wanted, opened, failed = wanted, {}, {}
            for each in wanted:
                try:
                    opened[each] = self._open.get(each) or self._lanes.open_server(*each)
                except Amr2Error as error:
                    if patience_s is not None:
                        raise
                    failed[each[0].name] = str(error)
            self._open, self._failed = opened, failed
            self._runner.use_servers(list(opened.values()))
        servers = list(self._open.values())
        if patience_s is not None:
            self._lanes.meet(servers, patience_s)
        self._note_untaught(setup, servers)

    def _note_untaught(self, setup: Setup, servers: list[Lane]) -> None:
        notes, lasting = {lane.name: list[str]() for lane in servers}, set[str]()
        for lane in servers:
            for heads, mends_itself in _untaught(setup, lane):
                if mends_itself:
                    notes[lane.name].append(f"it is learning task {heads.name} from its examples")
                else:
                    notes[lane.name] += (lines := lacking_heads(heads, [lane]))
                    lasting.update(lines)
            if isinstance(lane, RemoteLane):
                notes[lane.name] += [
                    f"{name} is {why}" for name, why in lane.sizes.problems.items()
                ]
        for line in sorted(lasting - self._told):
            log.warning("%s", line)
        self._notes, self._told = notes, lasting

    def parts(self) -> list[Part]:
        """For any thread."""
        parts = [
            Part(
                kind="server",
                name=lane.name,
                problem=lane.health.cause,
                detail=_detail(lane),
                note="; ".join(self._notes.get(lane.name, ())) or None,
            )
            for lane in self._open.values()
        ]
        return parts + [Part(kind="server", name=n, problem=p) for n, p in self._failed.items()]
