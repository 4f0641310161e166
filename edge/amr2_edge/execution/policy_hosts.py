"""Running a policy of the user's own, so that whoever asks it can stop waiting.

``module:function`` runs in a process of its own. A thread would not do for a daemon: it cannot be
ended, an endless loop in it would slow every other, and a crash in a native solver would end all.
A function that Python hands over may not pickle, so that one does run on a thread.
"""

import contextlib
import math
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Protocol

from amr2_edge.scheduling import InfeasibleError, Problem, Schedule, own
from amr2_edge.scheduling.own import PolicyError, PolicyFunction
from amr2_edge.scheduling.policies import Options
from amr2_shared.errors import Amr2Error, UsageError, reason

_IMPORT_LIMIT_S = 60
_GRACE_S = 10
_LONGEST_WAIT_S = 1e6  # timers overflow on much more


class Host(Protocol):
    def is_ready(self) -> bool:
        """False while it recovers from a call that gave no answer. Raises PolicyError."""

    def plan(self, problem: Problem, options: Options) -> Schedule:
        """Within ``options.time_limit_s``. Raises PolicyError or InfeasibleError."""

    def close(self) -> None: ...


def host_for(policy: str | PolicyFunction) -> Host:
    """Raises UsageError if the policy cannot be imported."""
    return _Process(policy) if isinstance(policy, str) else _Thread(policy)


def _overdue(options: Options) -> PolicyError:
    return _no_answer(f"it gave no schedule within {options.time_limit_s:.3g} s; make it faster")


def _no_answer(fault: str) -> PolicyError:
    return PolicyError(fault, code="no_answer")


class _Thread:
    """A call that hangs is left behind, and no other starts until it ends."""

    def __init__(self, function: PolicyFunction) -> None:
        self._function = function
        self._call: Future[Schedule] | None = None

    def is_ready(self) -> bool:
        return self._call is None or self._call.done()

    def plan(self, problem: Problem, options: Options) -> Schedule:
        self._call = call = Future[Schedule]()

        def work() -> None:
            try:
                call.set_result(own.ask(self._function, problem, options))
            except BaseException as error:
                call.set_exception(error)

        threading.Thread(target=work, name="policy", daemon=True).start()
        try:
            return call.result(min(options.time_limit_s, _LONGEST_WAIT_S))
        except TimeoutError:
            raise _overdue(options) from None

    def close(self) -> None:
        pass


class _Process:
    """One process serves every call, so the policy may keep state.

    A late call may finish, since a first one often loads a solver. One that hangs is ended, and
    the process replaced.
    """

    def __init__(self, policy: str) -> None:
        self._policy = str(policy)
        folders = (policy.folder if isinstance(policy, own.PolicyName) else Path(), Path())
        self._path = [*map(os.path.abspath, folders), *sys.path]
        self._process: subprocess.Popen[bytes] | None = None
        self._busy_until: float | None = None
        """While a reply is owed: when to give it up."""
        try:
            self._start()
            if not self._has_replied(_IMPORT_LIMIT_S):
                raise _no_answer(f"importing it took over {_IMPORT_LIMIT_S} s; make that faster")
            if refusal := self._reply():
                raise refusal
        except BaseException as error:
            self.close()
            if isinstance(error, PolicyError):
                raise UsageError(f"policy {policy}: {error}") from None
            raise

    def is_ready(self) -> bool:
        if self._busy_until is not None and self._has_replied(0):
            reply = None
            with contextlib.suppress(PolicyError):  # its alarm has ended it
                reply = self._reply()
            if isinstance(reply, UsageError):  # its file has changed since the first start
                self.close()
                raise _no_answer(str(reply))
        if self._busy_until is not None and time.monotonic() > self._busy_until:
            self.close()
        if self._process is None:
            self._start()
        return self._busy_until is None

    def plan(self, problem: Problem, options: Options) -> Schedule:
        limit_s = min(options.time_limit_s, _LONGEST_WAIT_S)
        self._busy_until = time.monotonic() + limit_s + _GRACE_S
        self._socket.settimeout(limit_s)
        try:
            self._socket.sendall(pickle.dumps((problem, options, limit_s)))
        except TimeoutError:
            self.close()
            raise _overdue(options) from None
        except OSError:
            raise self._ended() from None
        if not self._has_replied(self._busy_until - _GRACE_S - time.monotonic()):
            raise _overdue(options)
        if isinstance(reply := self._reply(), Amr2Error):
            raise reply
        return own.checked(problem, reply)

    def close(self) -> None:
        process, self._process, self._busy_until = self._process, None, None
        if process:
            self._socket.close()
            with contextlib.suppress(OSError):  # with any solver that it has started
                os.killpg(process.pid, signal.SIGKILL)
            self._status = process.wait()

    def _start(self) -> None:
        # -P: a file such as random.py in the current folder must not replace what amr2 imports.
        command = [sys.executable, "-uP", "-c", f"from {__name__} import _serve; _serve()"]
        try:
            self._socket, theirs = socket.socketpair()
            with theirs, contextlib.ExitStack() as on_failure:
                on_failure.callback(self._socket.close)
                self._process = subprocess.Popen(
                    [*command, str(theirs.fileno()), self._policy, *self._path],
                    stdin=subprocess.DEVNULL,
                    stdout=2,  # what the policy prints must not get into a command's JSON
                    pass_fds=[theirs.fileno()],
                    start_new_session=True,
                )
                on_failure.pop_all()
        except OSError as error:
            raise _no_answer(f"its process cannot start ({reason(error)})") from None
        self._busy_until = time.monotonic() + _IMPORT_LIMIT_S

    def _has_replied(self, within_s: float) -> bool:
        watch = select.poll()
        watch.register(self._socket, select.POLLIN)
        return bool(watch.poll(1000 * max(0, within_s)))

    def _reply(self) -> Any:
        self._busy_until = None
        self._socket.settimeout(_GRACE_S)
        try:
            with self._socket.makefile("rb") as replies:
                return pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._ended() from None

    def _ended(self) -> PolicyError:
        self.close()
        how = f"status {self._status}" if self._status >= 0 else signal.strsignal(-self._status)
        return _no_answer(f"its process ended ({how}); mend it")


def _serve() -> None:
    """It ends when its socket closes. If the daemon is killed while it hangs, the alarm ends it."""
    descriptor, policy, *path = sys.argv[1:]
    sys.path[:] = path
    link = socket.socket(fileno=int(descriptor))
    link.set_inheritable(False)
    with link, link.makefile("rb") as requests, contextlib.suppress(EOFError, ConnectionError):
        signal.alarm(_IMPORT_LIMIT_S + _GRACE_S)
        try:
            function, reply = own.load(policy), None
        except UsageError as error:
            link.sendall(pickle.dumps(error))
            return
        while True:
            signal.alarm(0)
            link.sendall(pickle.dumps(reply))
            problem, options, limit_s = pickle.load(requests)
            signal.alarm(math.ceil(limit_s) + _GRACE_S)
            reply = _answer(function, problem, options)


def _answer(function: PolicyFunction, problem: Problem, options: Options) -> Any:
    try:
        return own.ask(function, problem, options).choice
    except PolicyError as error:
        return error
    except InfeasibleError as error:  # a subclass of the user's would not unpickle
        return InfeasibleError(reason(error))
