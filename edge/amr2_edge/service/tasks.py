"""The daemon's tasks, kept up with their files."""

import logging
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.lanes.lane import Lane
from amr2_edge.records.event import Key
from amr2_edge.records.heads import Heads
from amr2_edge.scenes.watching import Watching
from amr2_edge.service.layout import Layout
from amr2_edge.service.status import Part
from amr2_edge.teaching.in_use import lacking_heads, ready_heads
from amr2_edge.teaching.task import Task
from amr2_shared.errors import Amr2Error
from amr2_shared.logs import LastingFault

log = logging.getLogger(__name__)


class WatchedTask:
    """``heads`` is always the last version that was whole."""

    def __init__(
        self, path: Path, interpreters: Interpreters, state_dir: Path, name: str | None = None
    ) -> None:
        """A task of the page has a ``name``, which is no file's and so has no calibration."""
        self._name = name
        self.trouble = LastingFault(log, f"task {name or path.stem}")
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
        task = Task.load(self._path)
        task.name = self._name or task.name
        return ready_heads(task, self._interpreters, None if self._name else self._state_dir)

    def _stamp_now(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class InForce(NamedTuple):
    """What a period goes by."""

    watching: Mapping[str, Watching]
    heads: Mapping[Path | None, Heads | None]


class Tasks:
    """Files are read on other threads than the daemon's, so that no period waits for one."""

    def __init__(
        self, layout: Layout, interpreters: Interpreters, servers: Sequence[Lane], state_dir: Path
    ) -> None:
        self.layout = layout
        self._interpreters, self._servers, self._state_dir = interpreters, servers, state_dir
        self._state: tuple[Mapping[str, Watching], dict[Path, WatchedTask]] = (layout.from_file, {})
        self._trouble = LastingFault(log, "the page's regions and tasks")
        self._told: set[str] = set()
        self._is_in_force = False
        self._lock, self._stopping = threading.Lock(), threading.Event()

    def start(self, every_s: float) -> None:
        """Raises UsageError if a task of the configuration cannot be used."""
        self.reload()
        threading.Thread(target=self._watch, args=(every_s,), name="tasks", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        """Take up what was changed on the page. A part of it that is damaged is left out."""
        with self._lock:
            taught: dict[Key, Path] = {}
            causes, loaded = [], {}
            try:
                pairs = self.layout.taught()
            except Amr2Error as error:
                pairs, causes = [], [str(error)]
            for task, path in pairs:
                try:
                    loaded[path] = self._load(path, task.name)
                    taught |= dict.fromkeys(task.views, path)
                except Amr2Error as error:
                    causes.append(str(error))
            try:
                self._use(self.layout.resolve(taught), loaded)
            except Amr2Error as error:
                causes.append(str(error))
                if not self._is_in_force:  # at the start; this raises if the file is to blame
                    self._use(self.layout.from_file, {})
            if causes:
                self._trouble.report(causes[0])
            else:
                self._trouble.clear()

    def current(self) -> InForce:
        watching, watched = self._state
        return InForce(
            watching, {None: None} | {path: task.heads for path, task in watched.items()}
        )

    def parts(self) -> list[Part]:
        parts = [
            Part(
                kind="task",
                name=task.heads.name,
                problem=task.trouble.cause,
                detail=", ".join(task.heads.classes),
            )
            for task in self._state[1].values()
        ]
        cause = self._trouble.cause
        return parts + [Part(kind="page", name="page", problem=cause)] * bool(cause)

    def _load(self, path: Path, name: str | None = None) -> WatchedTask:
        return self._state[1].get(path) or WatchedTask(
            path, self._interpreters, self._state_dir, name
        )

    def _use(self, watching: Mapping[str, Watching], loaded: Mapping[Path, WatchedTask]) -> None:
        paths = filter(
            None, dict.fromkeys(view.task for each in watching.values() for view in each.views)
        )
        self._state = watching, {path: loaded.get(path) or self._load(path) for path in paths}
        self._is_in_force = True
        self._tell_of_lacking_heads()

    def _watch(self, every_s: float) -> None:
        while not self._stopping.wait(every_s):
            for task in self._state[1].values():
                task.refresh()
            self._tell_of_lacking_heads()

    def _tell_of_lacking_heads(self) -> None:
        tasks = self._state[1].values()
        lines = {line for task in tasks for line in lacking_heads(task.heads, self._servers)}
        for line in sorted(lines - self._told):
            log.warning("%s", line)
        self._told = lines
