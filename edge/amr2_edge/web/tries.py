"""Trying an entry before it is saved, in a bounded time and only a few at once."""

import contextlib
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

from amr2_edge.outputs.base import OutputTable
from amr2_edge.pictures.gallery import Gallery
from amr2_edge.records.alert import AlertSettings
from amr2_edge.records.event import state_for
from amr2_edge.records.findings import Quantity
from amr2_edge.records.job import Frame
from amr2_edge.records.names import Names
from amr2_edge.records.view import View
from amr2_edge.sensors.alerts import assign
from amr2_edge.setup.entries import Entry
from amr2_edge.setup.page_tables import PageFolder, PageServer, table_of
from amr2_edge.setup.patience import within
from amr2_edge.setup.setup import Setup
from amr2_edge.sources.base import SourceTable
from amr2_shared.errors import (
    Amr2Error,
    ImageError,
    OutputError,
    ServerError,
    SourceError,
    UsageError,
)
from amr2_shared.images import small_jpeg
from amr2_shared.text import sentence

T = TypeVar("T")
PATIENCE_S = 12.0
_MOST_WAITING = 2  # each holds one of the page's few threads
_MOST_RUNNING = 8  # including those that nobody waits for any more
_SERVER_LIMIT_S = 8.0
_SIDE = 360
SILENT = "It gave no answer in time. Check the address, and that it is switched on and connected."


class TooManyTriesError(Amr2Error):
    http_status = 429


class TryResult(NamedTuple):
    works: bool
    message: str
    picture: bytes | None = None
    fingerprint: str | None = None
    """Of a certificate that is not trusted, if that is why it failed."""


class Tries:
    def __init__(self, gallery: Gallery) -> None:
        self._gallery = gallery
        self._waiting = threading.Semaphore(_MOST_WAITING)
        self._running = threading.Semaphore(_MOST_RUNNING)

    def bounded(self, work: Callable[[], T]) -> T:
        """Raises TimeoutError, or TooManyTriesError."""

        def run() -> T:
            try:
                return work()
            finally:
                self._running.release()

        with contextlib.ExitStack() as stack:
            if self._waiting.acquire(blocking=False):
                stack.callback(self._waiting.release)
                if self._running.acquire(blocking=False):
                    return within(PATIENCE_S, run)
        raise TooManyTriesError(
            "Other tries are still waiting for an answer. Try again in a few seconds."
        )

    def of(self, entry: Entry, setup: Setup) -> TryResult:
        """Raises FieldError if it is out of bounds."""
        try:
            return self.bounded(lambda: self._try(table_of(entry, setup.config), setup))
        except TimeoutError:
            return TryResult(False, SILENT)
        except ImageError:
            return TryResult(False, "Its answer is no usable picture. Check the address.")
        except (SourceError, ServerError, OutputError) as error:
            fingerprint = error.values.get("fingerprint")
            return TryResult(False, sentence(str(error)), None, cast(str | None, fingerprint))

    def _try(self, table: object, setup: Setup) -> TryResult:
        if isinstance(table, SourceTable):
            return self._source(table, setup)
        if isinstance(table, PageServer):
            with contextlib.closing(table.connect()) as client:
                names = ", ".join(model.name for model in client.models(_SERVER_LIMIT_S))
            return TryResult(True, f"The server answers, and offers {names}.")
        if isinstance(table, OutputTable):
            return TryResult(True, f"It works: {table.check()}. Nothing has been sent to it yet.")
        assert isinstance(table, AlertSettings)
        return _alert(table, setup)

    def _source(self, table: SourceTable, setup: Setup) -> TryResult:
        for other in setup.config.sources:
            if other.address == table.address and setup.watching[other.title].is_paused:
                raise UsageError(f"'{other.title}' is paused, so it is not tried; resume it first")
        for other in setup.config.sources if table.is_exclusive else ():
            if other.address == table.address and (
                picture := self._gallery.of_source(setup.watching[other.title].source_id)
            ):
                return TryResult(True, f"The camera is in use as '{other.title}'.", picture)
        if isinstance(table, PageFolder):
            table.check_is_there()
        if (data := table.sample()) is None:
            return TryResult(True, "The folder can be read. No picture was found in it yet.")
        # Only pixels go back, so a try cannot be used to read anything but pictures.
        frame = Frame.of("", data)
        picture = small_jpeg(frame.picture(_SIDE), _SIDE)
        size = f"{frame.header.width}×{frame.header.height}"
        return TryResult(True, f"It works, and gives pictures of {size} pixels.", picture)


def _alert(alert: AlertSettings, setup: Setup) -> TryResult:
    def states_of(view: View) -> Mapping[str, str] | None:
        heads = setup.heads.get(view.task)
        return {name: state_for(name) for name in heads.classes} if heads else None

    def quantities_of(view: View) -> Sequence[Quantity]:
        heads = setup.heads.get(view.task)
        return heads.steadying.quantities if heads else ()

    watches = assign([alert], setup.watching, states_of, Names(), quantities_of)
    problem = watches.problems[alert.name]
    return TryResult(not problem, sentence(problem or "what it watches is there"))
