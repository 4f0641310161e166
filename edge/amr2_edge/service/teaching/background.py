"""Teaching for the page, in a process that gets only the CPU that nothing else wants.

The process ends with the daemon, however that ends. A teaching that was asked for is noted in the
state folder until it has succeeded or has left an error, and the next daemon takes up what is left.
"""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from amr2_edge.config import EdgeConfig
from amr2_edge.idle_process import IdleProcess, ProcessEndedError
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.service.teaching.brief import Brief
from amr2_edge.service.teaching.queue import Failure, Progress, Queue, QueueFile
from amr2_edge.setup.setup import Setup
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.examples import check_counts
from amr2_edge.tasks.kinds import CLASSES
from amr2_edge.worker import Worker
from amr2_shared.errors import Amr2Error, NotFoundError, UsageError
from amr2_shared.text import well_formed

log = logging.getLogger(__name__)
_MOST_STARTS = 3  # it may be the teaching itself that brings the machine down
_TEACHING, _SAVING = "teaching", "teaching queue"
_PATIENCE_S = 2.0
_QUIET_S = 4.0  # after the last answer, since more are likely to follow
_STOPPED = (
    "teaching was stopped before it had finished, perhaps because memory ran out; "
    "teach again, with fewer examples if it happens again"
)


class TeachingState(NamedTuple):
    is_running: bool = False
    is_queued: bool = False
    progress: Progress | None = None
    failure: Failure | None = None


class BackgroundTeaching:
    """One task at a time, while the others wait. ``on_taught`` is called on another thread.

    Its lock guards only what is in memory, so the loop never waits for the disk here.
    """

    def __init__(
        self,
        config: EdgeConfig,
        on_taught: Callable[[], None],
        brief_for: Callable[[PageTask], Brief] | None = None,
        clock: Callable[[], float] = time.monotonic,
        worker: Worker | None = None,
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
        self._lesson: str | None = None  # what the running one is to learn, once it has read that
        self._lock, self._writing = threading.RLock(), threading.Lock()
        self._worker, self._idle = worker or Worker(), IdleProcess("teaching")
        self._is_stopping = False
        self._resume()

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
        lesson = self._checked(number)[1]
        with self._lock:
            if self.running != number or self._lesson not in (None, lesson):
                self._want(number, 0.0)
                self._begin_the_next()
        self._save()

    def start_soon(self, number: int) -> None:
        self._want(number, _QUIET_S)
        self._save()

    def forget(self, number: int) -> None:
        """Its place in the queue and its error, as when the task is deleted."""
        with self._lock:
            self.wanted.pop(number, None)
        self._worker.forget(_TEACHING, number)
        self.dismiss_error(number)

    def dismiss_error(self, number: int) -> bool:
        """Returns whether there was one."""
        with self._lock:
            failure = self.failures.pop(number, None)
        self._save()
        return failure is not None

    def take_up(self, setup: Setup) -> None:
        self._begin_the_next()

    def observe(self, period: FinishedPeriod) -> None:
        self._begin_the_next()

    def close(self) -> None:
        """What is unfinished is left for the next daemon, and this stop is not held against it."""
        with self._lock:
            self._is_stopping, self._starts = True, {}
        self._idle.stop()
        self._save()
        self._worker.wait(_PATIENCE_S, _TEACHING)

    stop = close

    def _resume(self) -> None:
        """Queue what the last daemon left unfinished."""
        queue = self._file.load()
        self._starts, self.failures = queue.starts, queue.failures
        if queue.starts:
            log.info("teaching was cut short, and starts again")
            for number in list(queue.starts):
                self._start_again(number, 0.0)
            self._save()

    def _checked(self, number: int) -> tuple[PageTask, str]:
        labelled = self._examples.labelled(task := self._examples.task(number))
        if task.undescribed or not task.descriptions:
            _check_examples(task, [each.label for each in labelled])
        return task, task.fingerprint(labelled)

    def _want(self, number: int, after_s: float) -> None:
        with self._lock:
            self.wanted[number] = self._clock() + after_s
            self.failures.pop(number, None)

    def _start_again(self, number: int, after_s: float) -> None:
        if self._starts.get(number, 0) < _MOST_STARTS:
            self._want(number, after_s)
        else:
            self._end(number, Failure(error=_STOPPED))

    def _begin_the_next(self) -> None:
        with self._lock:
            due = [number for number, at in self.wanted.items() if at <= self._clock()]
            if due and self.running is None and not self._is_stopping:
                self.running, self.progress, self._lesson = due[0], None, None
                del self.wanted[due[0]]
                self.failures.pop(due[0], None)
                self._worker.submit(_TEACHING, partial(self._run, due[0]), due[0], lasts=True)

    def _run(self, number: int) -> None:
        """A teaching that fails tells that with its task. A locked store and a bug go to status."""
        try:
            self._teach(number)
        except Exception as error:
            with self._lock:
                if self._is_stopping:
                    return
                self.running = None
                is_for_status = self._note_failure(number, error)
            if is_for_status:
                raise
        else:
            with self._lock:
                self.running = None
                self._end(number)
        finally:
            self._save()
            self._begin_the_next()

    def _teach(self, number: int) -> None:
        try:
            task, self._lesson = self._checked(number)
        except NotFoundError:  # it has been deleted
            return
        except UsageError as error:
            raise UsageError(f"teaching cannot start: {error}") from None
        brief = self._brief_for(task)
        with self._lock:
            self._starts[number] = self._starts.get(number, 0) + (not self._is_stopping)
        self._write()  # a start that could not be counted is not made
        self._worker.clear(_TEACHING, number)
        self._idle.call(partial(_teach_there, brief), partial(setattr, self, "progress"))
        self._on_taught()

    def _note_failure(self, number: int, error: Exception) -> bool:
        """Returns whether status is to show it."""
        if not isinstance(error, Amr2Error):
            self._end(number, Failure(error="teaching failed; the daemon's log tells why"))
            return True
        if error.code == "locked":
            self._starts.pop(number, None)
            self._want(number, _QUIET_S)
        elif error.code == "asked":  # systemd and Ctrl-C signal it together with the daemon
            self._start_again(number, _QUIET_S)
        elif isinstance(error, ProcessEndedError):
            self._end(number, Failure(error=_STOPPED))
        else:
            told = well_formed(str(error)) + "; teach again" * (error.code == "bug")
            self._end(
                number, Failure.model_validate({"error": told, "image": error.values.get("image")})
            )
        return error.code == "locked"

    def _end(self, number: int, failure: Failure | None = None) -> None:
        self._starts.pop(number, None)
        if failure:
            log.warning("teaching failed: %s", failure.error)
            self.failures[number] = failure

    @property
    def _queue(self) -> Queue:
        with self._lock:
            numbers = [each for each in (self.running, *self.wanted) if each is not None]
            starts = {number: self._starts.get(number, 0) for number in numbers}
            return Queue(starts=starts, failures=self.failures.copy())

    def _write(self) -> None:
        with self._writing:
            self._file.save(self._queue)

    def _save(self) -> None:
        """It waits for the disk, so that what the page has been promised outlasts a kill."""
        self._worker.submit(_SAVING, self._write, _SAVING, retries=True)
        self._worker.wait(_PATIENCE_S, _SAVING)


def _teach_there(brief: Brief) -> None:
    """Only the idle process imports what teaching needs."""
    from amr2_edge.service.teaching.process import teach_for_the_page

    teach_for_the_page(brief)


def _check_examples(task: PageTask, labels: list[str]) -> None:
    if task.kind != CLASSES:  # its kind checks the rest
        if len(labels) < 2:
            raise UsageError("it has too few examples; give it at least two, and better 10")
        return
    try:
        check_counts(task.classes, labels)
    except UsageError as error:
        if not task.descriptions:
            raise
        raise UsageError(f"{error}. Or describe '{task.undescribed[0]}' in words too") from None
