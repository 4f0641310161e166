"""Teaching for the page, in a process that gets only the CPU that nothing else wants."""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import partial

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.store.examples import Examples, fingerprint
from amr2_edge.teaching.examples import Example, check_counts
from amr2_edge.teaching.teacher import teach_examples
from amr2_shared.errors import Amr2Error, BusyError, ServerError

log = logging.getLogger(__name__)


class BackgroundTeaching:
    """One task at a time. ``on_taught`` is called on another thread."""

    def __init__(self, config: EdgeConfig, on_taught: Callable[[], None]) -> None:
        self.running: int | None = None
        self.errors: dict[int, str] = {}
        """Of each task's last try."""
        self._config = config.model_copy(update={"sources": (), "outputs": (), "workers": 1})
        self._on_taught = on_taught
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def start(self, number: int) -> None:
        examples = Examples(self._config.state_dir)
        task = examples.task(number)
        check_counts(task.classes, (each.label for each in examples.labelled(task)))
        with self._lock:
            if self.running is not None:
                raise BusyError("a task is being taught; try again when that is done", 2.0)
            command, pipe = [sys.executable, "-m", __name__], subprocess.PIPE
            self._process = process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe
            )
            with contextlib.suppress(OSError):  # before it has started any thread
                os.setpriority(os.PRIO_PROCESS, process.pid, 19)
                os.sched_setscheduler(process.pid, os.SCHED_IDLE, os.sched_param(0))
            self.running = number
            self.errors.pop(number, None)
        threading.Thread(
            target=self._wait, args=(process, number), name="teach", daemon=True
        ).start()

    def stop(self) -> None:
        if self._process:
            self._process.kill()

    def _wait(self, process: "subprocess.Popen[bytes]", number: int) -> None:
        try:
            said, _ = process.communicate(pickle.dumps((self._config, number)))
            if process.returncode:
                self.errors[number] = (
                    said.decode() or "teaching stopped; there may be too little memory"
                )
                log.warning("teaching failed: %s", self.errors[number])
            else:
                self._on_taught()
        finally:
            self.running = None


def _teach(config: EdgeConfig, number: int) -> None:
    """A server that is away is left out, since the page has no other way to go on without it."""
    examples = Examples(config.state_dir)
    task = examples.task(number)
    labelled = examples.labelled(task)
    given = [Example(f"example {n}", label, partial(examples.image, n)) for n, label, _ in labelled]
    servers = [
        server.model_copy(update={"in_flight": 1}) for server in config.servers if _answers(server)
    ]
    taught = teach_examples(given, config.model_copy(update={"servers": servers}))
    taught.save(examples.draft_file())
    away = {server.url for server in config.servers} - {server.url for server in servers}
    taught.report.notes += [
        f"server {url} did not answer; teach again once it does" for url in away
    ]
    examples.taught(task, taught.report.model_dump() | {"learnt": fingerprint(labelled)})


def _answers(server: ServerSettings) -> bool:
    with contextlib.suppress(ServerError), contextlib.closing(server.connect()) as client:
        return bool(client.models(5))
    return False


if __name__ == "__main__":
    try:
        _teach(*pickle.load(sys.stdin.buffer))
    except Amr2Error as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        sys.exit(error.exit_status)
