"""Calling a function in a process that gets only the CPU that nothing else wants.

A thread of idle priority would not do, since it could hold the interpreter's lock while it starves.
The process ends with the daemon, however that ends, and its memory goes back to the system.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

from amr2_shared.errors import Amr2Error, reason

log = logging.getLogger(__name__)
T = TypeVar("T")
_replies: list[IO[bytes]] = []  # in the idle process, its pipe to the daemon


class ProcessEndedError(Amr2Error):
    """The process ended without an answer. Its code is ``asked`` after SIGTERM or Ctrl-C."""


class IdleProcess:
    """One call at a time; other threads wait for their turn."""

    def __init__(self, name: str = "the refit") -> None:
        self.process: subprocess.Popen[bytes] | None = None
        """Of the latest call."""
        self._name, self._turn = name, threading.Lock()
        self._is_stopped = False

    def call(self, work: Callable[[], T], on_progress: Callable[[Any], None] = lambda _: None) -> T:
        """``on_progress`` gets what ``work`` gives to :func:`report`. All of them must pickle.

        An Amr2Error of ``work`` is raised here with its message, its code and its values.
        """
        with self._turn, contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError):
            with (process := self._launch()):
                assert process.stdin and process.stdout
                pickle.dump(work, process.stdin)
                process.stdin.flush()  # and it stays open, for the process to watch
                while (reply := pickle.load(process.stdout))[0] == "progress":
                    on_progress(reply[1])
            return self._unpacked(*reply)  # type: ignore[no-any-return]
        was_asked = -process.wait() in (signal.SIGTERM, signal.SIGINT)
        raise ProcessEndedError(
            f"{self._name} stopped; there may be too little memory",
            code="asked" if was_asked else None,
        )

    def stop(self) -> None:
        """End the present call, and any later one."""
        self._is_stopped = True
        if self.process:
            self.process.kill()

    def _launch(self) -> "subprocess.Popen[bytes]":
        command = [sys.executable, "-c", f"from {__name__} import _serve; _serve()"]
        pipe = subprocess.PIPE
        try:
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        except OSError as error:
            raise Amr2Error(f"{self._name} cannot start: {reason(error)}") from None
        self.process = process
        if self._is_stopped:
            process.kill()
        with contextlib.suppress(OSError):  # before it has started any thread
            os.setpriority(os.PRIO_PROCESS, process.pid, 19)
            os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
        with contextlib.suppress(OSError):  # if memory runs out, the kernel ends it first
            Path(f"/proc/{process.pid}/oom_score_adj").write_text("1000")
        return process

    def _unpacked(self, kind: str, value: Any) -> Any:
        if kind == "bug":
            cause, trace = value
            log.error("%s failed:\n%s", self._name, trace)
            raise Amr2Error(f"{self._name} failed ({cause})", code="bug")
        if kind == "error":
            raise value
        return value


def report(progress: object) -> None:
    """Tell the daemon how far the work is. It does nothing outside an idle process."""
    _reply("progress", progress)


def _reply(kind: str, value: object) -> None:
    for pipe in _replies:
        pipe.write(pickle.dumps((kind, value)))
        pipe.flush()


def _end_with_the_daemon() -> None:
    """The system closes the daemon's end of the pipe even after ``kill -9``."""
    os.read(0, 1)
    os._exit(1)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon
    _replies.append(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # whatever a library prints must not get among the replies
    try:
        work = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_the_daemon, daemon=True).start()
        _reply("result", work())
    except Amr2Error as error:  # not every subclass can be unpickled
        _reply("error", Amr2Error(str(error), code=error.code, **error.values))
    except Exception as error:
        _reply("bug", (reason(error), traceback.format_exc()))
