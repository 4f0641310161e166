"""The daemon's tasks, kept up with their files."""

import logging
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.heads import Heads
from amr2_edge.service.status import Part
from amr2_edge.teaching.in_use import lacking_heads, ready_heads
from amr2_edge.teaching.task import Task
from amr2_shared.errors import Amr2Error
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)


class WatchedTask:
    """``heads`` is always the last version that was whole."""

    def __init__(self, path: Path, interpreters: Interpreters, state_dir: Path) -> None:
        self.trouble = LastingFault(log, f"task {path.stem}")
        self._path, self._interpreters, self._state_dir = path, interpreters, state_dir
        self._stamp = self._stamp_now()
        self.heads = self._load()

    def refresh(self) -> None:
        if (stamp := self._stamp_now()) == self._stamp:
            return
        self._stamp = stamp
        try:
            self.heads = self._load()
        except Amr2Error as error:
            self.trouble.report(f"{error}. The earlier version stays in use")
        else:
            self.trouble.clear()
            log.info("task %s: reloaded, with %s", self.heads.name, ", ".join(self.heads.classes))

    def _load(self) -> Heads:
        return ready_heads(Task.load(self._path), self._interpreters, self._state_dir)

    def _stamp_now(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Tasks:
    """Files are read on a thread of its own, so that no period waits for one."""

    def __init__(
        self, interpreters: Interpreters, servers: Sequence[Lane], state_dir: Path
    ) -> None:
        self._interpreters, self._servers, self._state_dir = interpreters, servers, state_dir
        self._watched: dict[Path, WatchedTask] = {}
        self._told: set[str] = set()
        self._stopping = threading.Event()

    def start(self, paths: Iterable[Path], every_s: float) -> None:
        """Raises UsageError if one cannot be used."""
        for path in paths:
            self._watched[path] = WatchedTask(path, self._interpreters, self._state_dir)
        self._tell_of_lacking_heads()
        if self._watched:
            threading.Thread(target=self._watch, args=(every_s,), name="tasks", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def current(self) -> dict[Path | None, Heads | None]:
        """As they are now, for one period."""
        return {None: None} | {path: task.heads for path, task in self._watched.items()}

    def parts(self) -> list[Part]:
        return [
            Part(
                kind="task",
                name=task.heads.name,
                problem=task.trouble.cause,
                detail=", ".join(task.heads.classes),
            )
            for task in self._watched.values()
        ]

    def _watch(self, every_s: float) -> None:
        while not self._stopping.wait(every_s):
            for task in self._watched.values():
                task.refresh()
            self._tell_of_lacking_heads()

    def _tell_of_lacking_heads(self) -> None:
        tasks = self._watched.values()
        lines = {line for task in tasks for line in lacking_heads(task.heads, self._servers)}
        for line in sorted(lines - self._told):
            log.warning("%s", line)
        self._told = lines
