"""The servers' lanes, kept in step with the set-up."""

import logging
import math

from amr2_edge.config import ServerSettings
from amr2_edge.execution.runner import Runner
from amr2_edge.health.status import Part
from amr2_edge.lanes.lane import Lane
from amr2_edge.setup.assembly import Lanes
from amr2_edge.setup.setup import Setup
from amr2_edge.tasks.in_use import lacking_heads
from amr2_shared.errors import Amr2Error

log = logging.getLogger(__name__)


def _detail(lane: Lane) -> str:
    waiting = [name for name, slow in lane.slow.items() if slow.seconds == math.inf]
    names = (model.name + " (no answer yet)" * (model.name in waiting) for model in lane.models)
    return ", ".join(names) + ", on the edge's cores" * lane.shares_cores


class RunningServers:
    def __init__(self, lanes: Lanes, runner: Runner) -> None:
        self._lanes, self._runner = lanes, runner
        self._wanted: list[tuple[ServerSettings, bool]] = []
        self._open: dict[tuple[ServerSettings, bool], Lane] = {}
        self._failed: dict[str, str] = {}
        self._told: set[str] = set()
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
        learning = (each for each in setup.watching.values() if each.keeps_learning)
        gets_heads = {view.task for each in learning for view in each.views}  # by itself
        heads = (own for task, own in setup.heads.items() if own and task not in gets_heads)
        lines = {line for each in heads for line in lacking_heads(each, servers)}
        for line in sorted(lines - self._told):
            log.warning("%s", line)
        self._told = lines

    def parts(self) -> list[Part]:
        """For any thread."""
        parts = [
            Part(
                kind="server",
                name=lane.name,
                problem=lane.health.cause,
                detail=_detail(lane),
            )
            for lane in self._open.values()
        ]
        return parts + [Part(kind="server", name=n, problem=p) for n, p in self._failed.items()]
