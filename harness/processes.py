"""The real commands, as processes."""

import contextlib
import json
import os
import random
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import requests

from harness.forking import Forker

PATIENCE_S = 120
"""Only a failing test waits this long."""
_PORTS = range(20_000, 32_000)
_LONGEST_COMMAND_S = 1800
_forkers = []


def free_port():
    """A port that nothing listens on, and that no test beside this one will be given.

    It lies below those that the kernel hands out. A socket with its name, left open until this
    process ends, tells other processes that it is spoken for.
    """
    for port in random.SystemRandom().sample(_PORTS, 100):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as claim:
            claim.bind(f"\0amr2-test-port-{port}")
            socket.create_server(("127.0.0.1", port)).close()
            claim.detach()
            return port
    raise AssertionError("no port is free")


def wait_for(condition, what="the condition", patience_s=PATIENCE_S):
    """Poll until ``condition`` gives something true, and return that."""
    give_up_at = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < give_up_at, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def quick_starts():
    """Within this block, ``amr2`` is forked from an interpreter that has imported it already."""
    with contextlib.closing(Forker()) as forker:
        _forkers.append(forker)
        try:
            yield
        finally:
            _forkers.pop()


def _start(command, stdout, stderr, env, cwd=None):
    """In a session of its own, so that it can be killed with its children."""
    command = list(map(str, command))
    changes = {key: str(value) for key, value in (env or {}).items()}
    env = os.environ | changes
    needs_own_interpreter = any(key.startswith(("PYTHON", "LD_", "LC_")) for key in changes)
    if (
        _forkers
        and command[:3] == [sys.executable, "-m", "amr2_edge"]
        and not needs_own_interpreter
    ):
        return _forkers[-1].start(command[3:], stdout, stderr, env, cwd)
    return subprocess.Popen(
        command, stdout=stdout, stderr=stderr, env=env, cwd=cwd, start_new_session=True
    )


def _kill(process):
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def run(package, *arguments, status=0, env=None, cwd=None):
    command = [sys.executable, "-m", package, *arguments]
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = _start(command, stdout, stderr, env, cwd)
        try:
            process.wait(_LONGEST_COMMAND_S)
        finally:
            _kill(process)
        stdout.seek(0)
        stderr.seek(0)
        done = subprocess.CompletedProcess(
            command, process.returncode, stdout.read(), stderr.read()
        )
    assert "Traceback" not in done.stderr, done.stderr
    assert status is None or done.returncode == status, done.stderr
    return done


def amr2(*arguments, **options):
    return run("amr2_edge", *arguments, **options)


def json_lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def is_locked(path):
    """Whether a POSIX lock is held. Another process asks, since the holder's own try succeeds."""
    code = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'r+b'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=False)
    return b"BlockingIOError" in done.stderr


def toml(settings):
    """TOML text for plain values, lists and inline tables."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(each)}" for key, each in item.items()) + "}"
        if isinstance(item, list | tuple):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(str(item) if isinstance(item, os.PathLike) else item)

    return "".join(f"{key} = {value(item)}\n" for key, item in settings.items())


class Process:
    """A command in the background, logging to a file. Leaving the ``with`` block ends it."""

    def __init__(self, command, log_path, env=None):
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.process = _start(command, log, log, env)

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    def wait_until(self, condition, what, patience_s=PATIENCE_S):
        def met():
            assert self.process.poll() is None, self.log
            return condition()

        try:
            return wait_for(met, what, patience_s)
        except AssertionError as error:
            error.add_note(f"Its log ends:\n{self.log[-2000:]}")
            raise

    def wait_for_log(self, text, times=1):
        self.wait_until(lambda: self.log.count(text) >= times, f"'{text}' in the log")

    def kill(self):
        """As ``kill -9``, children included."""
        _kill(self.process)

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Server(Process):
    """``amr2-server`` with these settings, ready to answer.

    It stands in for a server on another machine, unless it is given ``shares_cores=True``.
    """

    def __init__(self, folder, port=None, env=None, verify=True, **settings):
        self.port = port or free_port()
        self.url = f"{'http' if verify is True else 'https'}://127.0.0.1:{self.port}"
        config = folder / f"server-{self.port}.toml"
        config.write_text(toml({"port": self.port, "shares_cores": False, **settings}))
        command = [sys.executable, "-m", "amr2_server", "--config", config]
        super().__init__(command, config.with_suffix(".log"), env)
        try:
            self.wait_until(lambda: is_ready(self.url, verify), "the server", 300)
        except BaseException:
            self.kill()
            raise

    def peak_mb(self):
        """The most memory that each of its processes has had, added up."""
        pid = self.process.pid
        workers = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        statuses = (Path(f"/proc/{each}/status").read_text() for each in (pid, *workers))
        return sum(int(text.partition("VmHWM:")[2].split()[0]) for text in statuses) * 1024 / 1e6

    def answer_s(self, photo):
        return answer_s(self.url, photo)


def answer_s(url, photo):
    """How long a server takes to label this photo now. Tests size their periods by it."""

    def once():
        reply = requests.post(f"{url}/v1/classify", photo, timeout=PATIENCE_S)
        reply.raise_for_status()
        return reply.elapsed.total_seconds()

    return statistics.median(once() for _ in range(3))


def is_ready(url, verify=True):
    try:
        return requests.get(f"{url}/readyz", timeout=5, verify=verify).ok
    except requests.RequestException:
        return False
