"""Every task that the daemon may use, from the configuration or from the page.

A task comes into use in one way: its file is read whole, and gets a head for each local model.
If that fails, the last version that was whole stays in use, and the task says why. What that
version has learnt from a server since is laid over it.
"""

import logging
import os
import weakref
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId
from amr2_edge.setup.taught import Taught, Teaching
from amr2_edge.store.examples import Examples
from amr2_edge.tasks.in_use import ready_heads
from amr2_edge.tasks.learning.journal import LearntFolder
from amr2_edge.tasks.learning.learnt import Learnt, recall, teaching_of
from amr2_edge.tasks.task import Task
from amr2_shared.errors import Amr2Error, UsageError
from amr2_shared.files import stamp_of

log = logging.getLogger(__name__)
Prepare = Callable[[Sequence[Heads]], None]
"""Slow work that must be done before these tasks are used, such as timing their sizes."""


class TaskInUse(NamedTuple):
    name: str
    file: Path
    heads: Heads | None
    """None if no version of it can be had."""
    problem: str | None = None


class _Wanted(NamedTuple):
    name: str
    lineage: str
    versions: Sequence[tuple[Path, Teaching | None]]
    """The one to use, and then the earlier ones."""


def lineage_of(path: Path) -> str:
    return os.path.abspath(path)


class Library:
    """Only the set-up's owner calls it."""

    def __init__(
        self,
        interpreters: Interpreters,
        state_dir: Path,
        may_mend: bool = False,
        prepare: Prepare = lambda _: None,
    ) -> None:
        """With ``may_mend`` it sets damaged files aside; otherwise it writes nothing."""
        self._prepare = prepare
        self._interpreters, self._state_dir, self._may_mend = interpreters, state_dir, may_mend
        self._examples = Examples(state_dir)
        self._held: dict[TaskId, tuple[_Wanted, object, TaskInUse]] = {}
        self._teachings: weakref.WeakKeyDictionary[Heads, str] = weakref.WeakKeyDictionary()
        self._learnt: dict[TaskId, tuple[object, Learnt]] = {}

    @property
    def has_news(self) -> bool:
        """Whether a file of a task in use has changed."""
        if any(stamp_of(own.folder.journal_file) != stamp for stamp, own in self._learnt.values()):
            return True
        return any(_stamps(wanted) != stamps for wanted, stamps, _ in self._held.values())

    def learnt(self, tasks: Collection[TaskId]) -> dict[TaskId, Learnt]:
        """Of those among them that have heads."""
        return {task: own for task, (_, own) in self._learnt.items() if task in tasks}

    def of_file(self, path: Path) -> TaskInUse:
        return self._get(path, _Wanted(path.stem, lineage_of(path), [(path, None)]))

    def of_page(self, task: Taught) -> TaskInUse:
        versions = [(self._examples.numbered_file(each.number), each) for each in task.teachings]
        return self._get(task.id, _Wanted(task.name, task.origin or str(task.id), versions))

    def read_again(self, task: TaskId) -> None:
        """At the next chance, although its file is the same."""
        if held := self._held.get(task):
            self._held[task] = held[0], None, held[2]

    def keep_only(self, tasks: Collection[TaskId]) -> None:
        self._held = {task: held for task, held in self._held.items() if task in tasks}
        self._learnt = {task: own for task, own in self._learnt.items() if task in tasks}

    def _get(self, task: TaskId, wanted: _Wanted) -> TaskInUse:
        found = self._as_taught(task, wanted)
        if (taught := found.heads) is None or not taught.can_learn:
            self._learnt.pop(task, None)
            return found
        folder = LearntFolder(self._state_dir, taught.lineage)
        stamp, (read_at, learnt) = stamp_of(folder.journal_file), self._learnt.get(task, (0, None))
        if learnt is None or learnt.taught is not taught or stamp != read_at:
            learnt = recall(folder, self._teachings[taught], taught, learnt, self._may_mend)
            self._learnt[task] = stamp, learnt
        return found._replace(heads=learnt.heads, problem=found.problem or learnt.fault)

    def _as_taught(self, task: TaskId, wanted: _Wanted) -> TaskInUse:
        stamps, held = _stamps(wanted), self._held.get(task)
        if held and held[:2] == (wanted, stamps):
            return held[2]
        earlier = held[2] if held else None
        found = self._first_whole(wanted, earlier)
        if earlier and found.heads and not found.problem:
            log.info("task %s: reloaded, with %s", found.name, ", ".join(found.heads.classes))
        self._held[task] = wanted, stamps, found
        return found

    def _first_whole(self, wanted: _Wanted, earlier: TaskInUse | None) -> TaskInUse:
        problem = None
        for file, teaching in wanted.versions:
            try:
                heads = self._load(wanted, file, teaching)
            except Amr2Error as error:
                problem = problem or str(error)
                if earlier and earlier.heads and earlier.file == file:
                    break
            else:
                return TaskInUse(wanted.name, file, heads, problem and problem + _EARLIER_STAYS)
        if earlier and earlier.heads:
            return earlier._replace(problem=f"{problem}{_EARLIER_STAYS}")
        return TaskInUse(wanted.name, wanted.versions[0][0], None, problem)

    def _load(self, wanted: _Wanted, file: Path, teaching: Teaching | None) -> Heads:
        """Only a task of the configuration has been through ``amr2 calibrate``."""
        task = Task.load(file)
        task.name = wanted.name
        classes, ids = (teaching.classes, teaching.class_ids) if teaching else [task.classes] * 2
        if len(ids) != len(task.classes):
            raise UsageError(f"task {file} is not the one that was taught; teach it again")
        heads = ready_heads(task, self._interpreters, None if teaching else self._state_dir)
        heads = heads.known_as(wanted.name, classes, ids, wanted.lineage)
        self._prepare([heads])
        self._teachings[heads] = teaching_of(task)
        return heads


_EARLIER_STAYS = ". The earlier version stays in use"


def _stamps(wanted: _Wanted) -> object:
    return [stamp_of(file) for file, _ in wanted.versions]
