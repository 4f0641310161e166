"""Teaching for the page, in a process that gets only the CPU that nothing else wants.

The process ends with the daemon, however that ends. A teaching that was asked for is noted in the
state folder until it has succeeded or has left an error, and the next daemon takes up what is left.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from amr2_edge.config import EdgeConfig
from amr2_edge.service.teaching.brief import Brief
from amr2_edge.service.teaching.queue import Failure, Progress, Queue, QueueFile
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.examples import check_counts
from amr2_shared.errors import Amr2Error, NotFoundError, StoreError, UsageError, reason

log = logging.getLogger(__name__)
_MOST_STARTS = 3  # it may be the teaching itself that brings the machine down
_PROCESS = "amr2_edge.service.teaching.process"
_QUIET_S = 4.0  # after the last answer, since more are likely to follow
_STOPPED = (
    "teaching was stopped before it had finished, perhaps because memory ran out; "
    "teach again, with fewer examples if it happens again"
)
_LINE: TypeAdapter[Progress | Failure] = TypeAdapter(Progress | Failure)


class TeachingState(NamedTuple):
    is_running: bool = False
    is_queued: bool = False
    progress: Progress | None = None
    failure: Failure | None = None


class BackgroundTeaching:
    """One task at a time, while the others wait. ``on_taught`` is called on another thread."""

    def __init__(
        self,
        config: EdgeConfig,
        on_taught: Callable[[], None],
        brief_for: Callable[[PageTask], Brief] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.running: int | None = None
        self.progress: Progress | None = None
        """Of the one that is running, once its process has told."""
        self.failures: dict[int, Failure] = {}
        """Of each task's last try."""
        self.wanted: dict[int, float] = {}
        """The tasks that are to be taught soon, and when."""
        self._on_taught, self._clock = on_taught, clock
        self._brief_for = brief_for or (lambda task: Brief(config, task.id))
        self._examples = Examples(config.state_dir)
        self._file = QueueFile(self._examples.folder)
        self._starts: dict[int, int] = {}
        self._lesson = ""  # the fingerprint of what the running one was asked to learn
        self._lock = threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        self._waiter: threading.Thread | None = None
        self._is_stopping = False

    @property
    def errors(self) -> dict[int, str]:
        return {number: each.error for number, each in self.failures.copy().items()}

    def states(self) -> Mapping[int, TeachingState]:
        """Of any task by its number, all at one moment."""
        found: dict[int, TeachingState] = defaultdict(TeachingState)
        with self._lock:
            for number in (*self._queue.starts, *self.failures):
                progress = self.progress if (is_running := self.running == number) else None
                found[number] = TeachingState(
                    is_running, number in self.wanted, progress, self.failures.get(number)
                )
        return found

    def start(self, number: int) -> None:
        """Now, or after the running one. Raises UsageError if it has too few examples."""
        with self._lock:
            lesson = self._checked(number)[1]
            if (self.running, self._lesson) != (number, lesson):
                self._want(number, self._clock())
                self.tend()

    def start_soon(self, number: int) -> None:
        with self._lock:
            self._want(number, self._clock() + _QUIET_S)

    def forget(self, number: int) -> None:
        """Its place in the queue and its error, as when the task is deleted."""
        with self._lock:
            self.wanted.pop(number, None)
            self.dismiss_error(number)

    def dismiss_error(self, number: int) -> bool:
        """Returns whether there was one."""
        with self._lock:
            failure = self.failures.pop(number, None)
            self._save()
            return failure is not None

    def tend(self) -> None:
        """Call it in every period."""
        with self._lock:
            for number in [n for n, at in self.wanted.items() if at <= self._clock()]:
                if self.running is not None or self._is_stopping:
                    return
                try:
                    self._begin(number)
                except NotFoundError:
                    self.forget(number)
                except (Amr2Error, OSError) as error:
                    self.wanted.pop(number, None)
                    self._end(number, Failure(error=f"teaching cannot start: {reason(error)}"))

    def resume(self) -> None:
        """Start again what the last daemon left unfinished."""
        with self._lock:
            queue = self._file.load()
            self._starts, self.failures = queue.starts, queue.failures
            self.wanted = dict.fromkeys(queue.starts, self._clock())
            if self.wanted:
                log.info("teaching was cut short, and starts again")
            self.tend()

    def stop(self) -> None:
        """What is unfinished is left for the next daemon, and this stop is not held against it."""
        with self._lock:
            self._is_stopping, self._starts = True, {}
            self._save()
        if self._process and self._waiter:
            self._process.kill()
            self._waiter.join(2.0)

    def _checked(self, number: int) -> tuple[PageTask, str]:
        labelled = self._examples.labelled(task := self._examples.task(number))
        if task.undescribed:
            _check_examples(task, [each.label for each in labelled])
        return task, task.fingerprint(labelled)

    def _want(self, number: int, at: float) -> None:
        self.wanted[number] = at
        self.failures.pop(number, None)
        self._save()

    def _begin(self, number: int) -> None:
        if self._starts.get(number, 0) >= _MOST_STARTS:
            del self.wanted[number]
            self._end(number, Failure(error=_STOPPED))
            return
        task, self._lesson = self._checked(number)
        self._starts[number] = self._starts.get(number, 0) + 1
        self.failures.pop(number, None)
        self._file.save(self._queue)
        command, pipe = [sys.executable, "-m", _PROCESS], subprocess.PIPE
        self._process = process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        with contextlib.suppress(OSError):  # before it has started any thread
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
        with contextlib.suppress(OSError):  # if memory runs out, the kernel ends it first
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
        self.running, self.progress = number, None
        del self.wanted[number]
        self._waiter = threading.Thread(
            target=self._wait, args=(process, task), name="teach", daemon=True
        )
        self._waiter.start()

    def _wait(self, process: "subprocess.Popen[bytes]", task: PageTask) -> None:
        try:
            failure = self._listen(process, task)
            if not (failure or self._is_stopping):
                self._on_taught()
        except Amr2Error as error:  # the brief could not be made
            failure = Failure(error=str(error))
        except Exception:  # the task must not stay under way for ever
            log.exception("teaching failed")
            failure = Failure(error="teaching failed; the daemon's log tells why")
        with self._lock:
            if failure and self._is_stopping:
                return
            self.running = None
            if failure and -process.returncode in (signal.SIGTERM, signal.SIGINT):
                self.start_soon(task.id)  # systemd and Ctrl-C signal it together with the daemon
            else:
                self._end(task.id, failure)
            self.tend()

    def _listen(self, process: "subprocess.Popen[bytes]", task: PageTask) -> Failure | None:
        assert process.stdin and process.stdout
        failure = Failure(error=_STOPPED)
        with contextlib.suppress(BrokenPipeError), process:
            pickle.dump(self._brief_for(task), process.stdin)
            process.stdin.flush()  # and it stays open, for the process to watch
            for line in process.stdout:
                with contextlib.suppress(ValidationError):  # a library may print too
                    if isinstance(said := _LINE.validate_json(line), Failure):
                        failure = said
                    else:
                        self.progress = said
            process.wait()
        return failure if process.wait() else None

    def _end(self, number: int, failure: Failure | None) -> None:
        self._starts.pop(number, None)
        if failure:
            log.warning("teaching failed: %s", failure.error)
            self.failures[number] = failure
        self._save()

    @property
    def _queue(self) -> Queue:
        numbers = [each for each in (self.running, *self.wanted) if each is not None]
        return Queue(starts={n: self._starts.get(n, 0) for n in numbers}, failures=self.failures)

    def _save(self) -> None:
        with contextlib.suppress(StoreError):  # a full disk is reported by the store
            self._file.save(self._queue)


def _check_examples(task: PageTask, labels: list[str]) -> None:
    try:
        check_counts(task.classes, labels)
    except UsageError as error:
        if not task.descriptions:
            raise
        raise UsageError(f"{error}. Or describe '{task.undescribed[0]}' in words too") from None
