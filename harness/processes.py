"""The real commands, as processes."""

import json
import os
import socket
import subprocess
import sys
import time

import requests

PATIENCE_S = 120


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, what="the condition", patience_s=60):
    """Poll until ``condition`` gives something true, and return that."""
    give_up_at = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < give_up_at, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def run(package, *arguments, status=0, env=None, cwd=None):
    done = subprocess.run(
        [sys.executable, "-m", package, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        env=os.environ | {key: str(value) for key, value in (env or {}).items()},
        cwd=cwd,
        check=False,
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
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
                start_new_session=True,
            )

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
        if self.process.poll() is None:
            os.killpg(self.process.pid, 9)
        self.process.wait()

    def stop(self):
        """SIGTERM; returns the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(30)
        finally:
            self.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Server(Process):
    """``amr2-server`` with these settings, ready to answer."""

    def __init__(self, folder, port=None, env=None, verify=True, **settings):
        self.port = port or free_port()
        self.url = f"{'http' if verify is True else 'https'}://127.0.0.1:{self.port}"
        config = folder / f"server-{self.port}.toml"
        config.write_text(toml({"port": self.port, **settings}))
        command = [sys.executable, "-m", "amr2_server", "--config", config]
        super().__init__(command, config.with_suffix(".log"), env)
        try:
            self.wait_until(lambda: is_ready(self.url, verify), "the server", 300)
        except BaseException:
            self.kill()
            raise


def is_ready(url, verify=True):
    try:
        return requests.get(f"{url}/readyz", timeout=5, verify=verify).ok
    except requests.RequestException:
        return False
