"""What the page's teachings must not lose in a restart: which are still to do, and which failed."""

import logging
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from amr2_edge.store.database import NewerStoreError
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_shared.errors import StoreError, reason

log = logging.getLogger(__name__)


class Failure(BaseModel):
    error: str
    image: int | None = None
    """The number of the example that is at fault."""


class Progress(BaseModel):
    done: int
    total: int
    text: str


class Queue(BaseModel):
    """Both are by the task's number."""

    version: Literal[1] = 1
    starts: dict[int, int] = {}
    """The teachings that are not finished, in turn, with how often each has been started."""
    failures: dict[int, Failure] = {}


class _UnderWay(BaseModel):
    """The note of an earlier amr2, which knew of one teaching only."""

    version: Literal[1] = 1
    task: int
    starts: int


class QueueFile:
    def __init__(self, folder: Path) -> None:
        self._path, self._earlier = folder / "queue.json", folder / "under-way.json"
        self._is_newer = False

    def load(self) -> Queue:
        try:
            queue = read_json(self._path, Queue) or Queue()
            if note := read_json(self._earlier, _UnderWay):
                queue.starts[note.task] = note.starts
        except StoreError as error:
            self._is_newer = isinstance(error, NewerStoreError)
            log.warning("a teaching that was cut short cannot start again: %s", error)
            return Queue()
        return queue

    def save(self, queue: Queue) -> None:
        """There is no file while there is nothing to keep. Raises StoreError."""
        if self._is_newer:
            return
        if queue != Queue():
            write_json(self._path, queue)
        try:
            self._earlier.unlink(missing_ok=True)
            if queue == Queue():
                self._path.unlink(missing_ok=True)
        except OSError as error:
            if self._path.exists() or self._earlier.exists():  # a read-only disk refuses even so
                raise StoreError(
                    f"cannot remove {error.filename} ({reason(error)}); check its disk"
                ) from None
