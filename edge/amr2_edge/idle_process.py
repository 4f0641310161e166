"""Calling a function in a process that gets only the CPU that nothing else wants.

A thread of idle priority would not do, since it could hold the interpreter's lock while it starves.
The process ends with the daemon, however that ends, and its memory goes back to the system.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from amr2_shared.errors import Amr2Error

T = TypeVar("T")
_STOPPED = "the refit stopped; there may be too little memory"


class IdleProcess:
    """One call at a time; other threads wait for their turn."""

    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._is_stopped = False

    def call(self, work: Callable[[], T]) -> T:
        """``work`` and its result must pickle. Raises Amr2Error."""
        pipe, said = subprocess.PIPE, b""
        with (
            self._turn,
            contextlib.suppress(OSError),
            subprocess.Popen([sys.executable, "-m", __name__], stdin=pipe, stdout=pipe) as process,
        ):
            assert process.stdin and process.stdout
            self._process = process
            if self._is_stopped:
                process.kill()
            _make_idle(process.pid)
            pickle.dump(work, process.stdin)
            process.stdin.flush()  # and it stays open, for the process to watch
            said = process.stdout.read()
            said = b"" if process.wait() else said
        result: T | Amr2Error = pickle.loads(said) if said else Amr2Error(_STOPPED)
        if isinstance(result, Amr2Error):
            raise result
        return result

    def stop(self) -> None:
        self._is_stopped = True
        if self._process:
            self._process.kill()


def _make_idle(pid: int) -> None:
    with contextlib.suppress(OSError):  # before it has started any thread
        os.setpriority(os.PRIO_PROCESS, pid, 19)
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
    with contextlib.suppress(OSError):  # if memory runs out, the kernel ends it first
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


def _end_with_the_daemon() -> None:
    os.read(0, 1)
    os._exit(1)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the daemon
    with os.fdopen(os.dup(1), "wb") as replies:
        os.dup2(2, 1)  # whatever a library prints must not get among the replies
        work = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_the_daemon, daemon=True).start()
        try:
            result = work()
        except Amr2Error as error:
            result = Amr2Error(str(error))
        pickle.dump(result, replies)


if __name__ == "__main__":
    _serve()
