"""A server's head from an earlier release learns about other light, once that server answers."""

import contextlib
import threading
from collections.abc import Callable, Iterable

from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.identity import TaskId
from amr2_edge.setup.library import TaskInUse
from amr2_edge.setup.setup import Setup
from amr2_edge.tasks.backbones import on_lane
from amr2_edge.tasks.in_use import catch_up
from amr2_edge.tasks.task import Task
from amr2_shared.errors import Amr2Error, ServerError


class CatchingUp:
    """``on_learnt`` is called on another thread, once the task is worth reading again."""

    def __init__(self, on_learnt: Callable[[TaskId], None]) -> None:
        self._on_learnt = on_learnt
        self._tried: set[object] = set()

    def tend(self, setup: Setup, lanes: Iterable[Lane]) -> None:
        servers = [
            lane for lane in lanes if isinstance(lane, RemoteLane) and not lane.health.is_down
        ]
        for lane in servers:
            for task, in_use in setup.tasks.items():
                heads = filter(
                    None, map(in_use.heads.head_for, lane.models) if in_use.heads else ()
                )
                behind = tuple(head.features_id for head in heads if head.any_light is None)
                if behind and (key := (in_use.file, behind)) not in self._tried:
                    self._tried.add(key)
                    arguments = key, task, in_use, lane
                    threading.Thread(
                        target=self._learn, args=arguments, name="light", daemon=True
                    ).start()

    def _learn(self, key: object, task: TaskId, in_use: TaskInUse, lane: RemoteLane) -> None:
        with contextlib.suppress(Amr2Error):  # a damaged file is reported by the library
            try:
                file = Task.load(in_use.file)
                catch_up(file, file.heads, on_lane(lane))
            except ServerError:
                self._tried.discard(key)
            else:
                self._on_learnt(task)
