"""The two things that a source can be told from outside: to answer now, and to pause or resume.

The routes, the page and MQTT all come here. Any thread but the loop's may call it.
"""

import logging
import time
from collections.abc import Callable, Mapping
from functools import partial

from amr2_edge.records.command import Command
from amr2_edge.records.job import Result
from amr2_edge.sensors.snapshot import Snapshot
from amr2_edge.service.asks import DEADLINE_S, Asks
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.sources.base import Source
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker
from amr2_shared.errors import Amr2Error, NotFoundError, UsageError
from amr2_shared.text import suggest

log = logging.getLogger(__name__)
_SHOWN_WITHIN_S = 1.0


class Commands:
    def __init__(
        self,
        owner: SetupOwner,
        sources: Mapping[str, Source],
        asks: Asks,
        worker: Worker,
        snapshot: Callable[[], Snapshot],
        wake: Callable[[], None],
    ) -> None:
        self._owner, self._sources, self._asks, self._worker = owner, sources, asks, worker
        self._snapshot, self._wake = snapshot, wake

    def ask(
        self, source_name: str | None, image: bytes | None = None, deadline_s: float = DEADLINE_S
    ) -> list[Result]:
        setup = self._owner.current
        return self._asks.ask(setup, _named(setup, source_name), image, deadline_s)

    def pause(self, source_name: str | None, is_paused: bool) -> str:
        """Returns the source's name. A camera stops at once, even in the middle of a batch."""
        with self._owner.changing() as setup:
            source = _named(setup, source_name)
            name, running = source.source_name, self._sources.get(source.source_name)
            if source.is_paused != is_paused:
                log.info("source %s is %s", name, "paused" if is_paused else "resumed")
                self._owner.set_paused(source.source_id, is_paused)
                if is_paused and running and source.is_live:
                    running.stopping.set()
        self._wake()
        give_up_at = time.monotonic() + _SHOWN_WITHIN_S
        while time.monotonic() < give_up_at and not self._is_shown(name, is_paused):
            time.sleep(0.01)  # so that whoever looks next finds it so
        return name

    def take(self, command: Command) -> None:
        """From an output. It returns at once, and a refusal is only logged."""
        name = "asks" if command.verb == "ask" else "pauses"
        key = command if command.verb == "ask" else command.source_name
        self._worker.submit(name, partial(self._obey, command), key, lasts=command.verb == "ask")

    def _obey(self, command: Command) -> None:
        try:
            if command.verb == "ask":
                self.ask(command.source_name)
            else:
                self.pause(command.source_name, command.verb == "pause")
        except Amr2Error as error:
            log.warning("the command to %s %s is refused: %s", *command, error)

    def _is_shown(self, name: str, is_paused: bool) -> bool:
        shown = self._snapshot().watching.get(name)
        return shown is None or shown.is_paused == is_paused


def _named(setup: Setup, name: str | None) -> Watching:
    """The only source needs no name."""
    if name and name in setup.watching:
        return setup.watching[name]
    if not setup.watching:
        raise NotFoundError("there is no source yet; add one")
    if name is not None:
        raise NotFoundError(f"there is no source '{name}'; {suggest(name, setup.watching)}")
    if len(setup.watching) > 1:
        raise UsageError(f"name a source, as in ?source={next(iter(setup.watching))}")
    return next(iter(setup.watching.values()))
