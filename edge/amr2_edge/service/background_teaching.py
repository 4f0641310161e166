"""Teaching for the page, in a process that gets only the CPU that nothing else wants.

The process ends with the daemon, however that ends. A note in the state folder says what it was
teaching, and the next daemon starts that again.
"""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from amr2_edge.config import EdgeConfig
from amr2_edge.service.teaching_brief import Brief
from amr2_edge.store.examples import Examples
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_edge.store.page_task import PageTask
from amr2_edge.teaching.examples import check_counts
from amr2_shared.errors import Amr2Error, BusyError, UsageError

log = logging.getLogger(__name__)
_MOST_STARTS = 3  # it may be the teaching itself that brings the machine down
_PROCESS = "amr2_edge.service.teaching_process"
_QUIET_S = 4.0  # after the last answer, since more are likely to follow
_STOPPED = "teaching stopped; there may be too little memory"


class _UnderWay(BaseModel):
    version: Literal[1] = 1
    task: int
    starts: int


class BackgroundTeaching:
    """One task at a time. ``on_taught`` is called on another thread."""

    def __init__(
        self,
        config: EdgeConfig,
        on_taught: Callable[[], None],
        brief_for: Callable[[PageTask], Brief] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.running: int | None = None
        self.errors: dict[int, str] = {}
        """Of each task's last try."""
        self.wanted: dict[int, float] = {}
        """The tasks that are to be taught soon, and when."""
        self._on_taught, self._clock = on_taught, clock
        self._brief_for = brief_for or (lambda task: Brief(config, task.id))
        self._examples = Examples(config.state_dir)
        self._note = self._examples.folder / "under-way.json"
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_stopping = False

    def start(self, number: int) -> None:
        self._start(_UnderWay(task=number, starts=1))

    def start_soon(self, number: int) -> None:
        self.wanted[number] = self._clock() + _QUIET_S

    def tend(self) -> None:
        """Call it in every period."""
        due = [number for number, at in self.wanted.copy().items() if at <= self._clock()]
        if due and self.running is None:
            try:
                self.start(due[0])
            except BusyError:
                return
            except Amr2Error as error:
                self.errors[due[0]] = str(error)
                self.wanted.pop(due[0], None)

    def resume(self) -> None:
        """Start again what the last daemon left unfinished."""
        note = None
        try:
            if note := read_json(self._note, _UnderWay):
                if note.starts >= _MOST_STARTS:
                    raise Amr2Error(_STOPPED)
                self._start(_UnderWay(task=note.task, starts=note.starts + 1))
                log.info("teaching was cut short, and starts again")
        except Amr2Error as error:
            log.warning("teaching was cut short, and cannot start again: %s", error)
            self.errors |= {note.task: str(error)} if note else {}
            self._remove_note()

    def stop(self) -> None:
        """A teaching that was wanted but had not begun is left for the next daemon too."""
        self._is_stopping = True
        if self.wanted and self.running is None:
            with contextlib.suppress(Amr2Error):
                write_json(self._note, _UnderWay(task=next(iter(self.wanted)), starts=0))
        if self._process:
            self._process.kill()

    def _start(self, note: _UnderWay) -> None:
        task = self._examples.task(note.task)
        if task.undescribed:
            _check_examples(task, [each.label for each in self._examples.labelled(task)])
        with self._lock:
            if self.running is not None:
                raise BusyError("a task is being taught; try again when that is done", 2.0)
            write_json(self._note, note)
            command, pipe = [sys.executable, "-m", _PROCESS], subprocess.PIPE
            self._process = process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
            with contextlib.suppress(OSError):  # before it has started any thread
                os.setpriority(os.PRIO_PROCESS, process.pid, 19)
                os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
            with contextlib.suppress(OSError):  # if memory runs out, the kernel ends it first
                Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
            self.running = task.id
            self.errors.pop(task.id, None)
            self.wanted.pop(task.id, None)
        threading.Thread(target=self._wait, args=(process, task), name="teach", daemon=True).start()

    def _wait(self, process: "subprocess.Popen[bytes]", task: PageTask) -> None:
        assert process.stdin and process.stdout
        said, number = b"", task.id
        try:
            with contextlib.suppress(OSError), process:
                pickle.dump(self._brief_for(task), process.stdin)
                process.stdin.flush()  # and it stays open, for the process to watch
                said = process.stdout.read()
                process.wait()
            if process.wait() and self._is_stopping:
                return
            self._remove_note()
            if process.returncode:
                self.errors[number] = said.decode() or _STOPPED
                log.warning("teaching failed: %s", self.errors[number])
            elif not self._is_stopping:
                self._on_taught()
        except Amr2Error as error:  # the brief could not be made
            self._remove_note()
            self.errors[number] = str(error)
        finally:
            self.running = None

    def _remove_note(self) -> None:
        with contextlib.suppress(OSError):
            self._note.unlink()


def _check_examples(task: PageTask, labels: list[str]) -> None:
    try:
        check_counts(task.classes, labels)
    except UsageError as error:
        if not task.descriptions:
            raise
        raise UsageError(f"{error}. Or describe '{task.undescribed[0]}' in words too") from None
