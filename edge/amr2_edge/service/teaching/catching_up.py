"""A server's head from an earlier release learns about other light, once that server answers."""

from collections.abc import Callable, Mapping
from functools import partial

from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.records.identity import TaskId
from amr2_edge.setup.library import TaskInUse
from amr2_edge.setup.setup import Setup
from amr2_edge.tasks.backbones import on_lane
from amr2_edge.tasks.classes.in_use import catch_up
from amr2_edge.tasks.task import Task
from amr2_edge.worker import Worker
from amr2_shared.errors import ServerError

_NAME = "catching up"


class CatchingUp:
    """``on_learnt`` is called on the worker, once the task is worth reading again."""

    def __init__(self, runner: Runner, on_learnt: Callable[[TaskId], None], worker: Worker) -> None:
        self._runner, self._on_learnt, self._worker = runner, on_learnt, worker
        self._tasks: Mapping[TaskId, TaskInUse] = {}
        self._tried: set[object] = set()

    def take_up(self, setup: Setup) -> None:
        self._tasks = setup.tasks

    def observe(self, period: FinishedPeriod) -> None:
        for lane in self._runner.lanes:
            if isinstance(lane, RemoteLane) and not lane.health.is_down:
                for task, (_, file, heads, _) in self._tasks.items():
                    own = filter(None, map(heads.head_for, lane.models) if heads else ())
                    behind = tuple(head.features_id for head in own if head.any_light is None)
                    if behind and (key := (file, behind)) not in self._tried:
                        self._tried.add(key)
                        chore = partial(self._learn, key, task, lane)
                        self._worker.submit(_NAME, chore, key, retries=True, lasts=True)

    def close(self) -> None:
        self._tasks = {}

    def _learn(self, key: object, task: TaskId, lane: RemoteLane) -> None:
        if in_use := self._tasks.get(task):
            try:
                catch_up(file := Task.load(in_use.file), file.heads, on_lane(lane))
            except ServerError:  # status shows that with the server, which is asked once it is back
                self._tried.discard(key)
            else:
                self._on_learnt(task)
