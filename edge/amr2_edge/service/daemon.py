"""The loop: close a batch every period, label it, store the results, and only then let go of it."""

import contextlib
import logging
import select
import socket
import time
from collections.abc import Callable, Sequence

from amr2_edge.config import EdgeConfig
from amr2_edge.execution.runner import Runner
from amr2_edge.records.job import Job
from amr2_edge.service.assembly import open_lanes
from amr2_edge.service.layout import Layout
from amr2_edge.service.pipeline import Pipeline
from amr2_edge.service.recorder import Recorder
from amr2_edge.service.status import Part, note_port
from amr2_edge.service.tasks import Tasks
from amr2_edge.sources.base import Source, SourceContext
from amr2_edge.sources.upload import UploadSource
from amr2_edge.store.lock import sole_use_of
from amr2_edge.store.writer import Entry
from amr2_edge.web.live import LiveStatus
from amr2_shared import systemd
from amr2_shared.errors import UsageError
from amr2_shared.logs import LastingFault
from amr2_shared.memory import give_back_free_memory

log = logging.getLogger(__name__)
_SERVER_PATIENCE_S = 10.0


class Daemon:
    """``on_stored`` is called with each period that had images, once it is durable."""

    def __init__(
        self, config: EdgeConfig, on_stored: Callable[[Entry], None] = lambda _: None
    ) -> None:
        if not config.sources:
            raise UsageError(
                'sources: there is none; add [[sources]] with type = "folder" and a path'
            )
        if config.web.enabled:
            config.web.required_token()
        self.config = config
        surroundings = SourceContext(config.period, config.state_dir, config.retention_s)
        self.sources: dict[str, Source] = {s.title: s.open(surroundings) for s in config.sources}
        self.runner: Runner | None = None
        self.page_url: str | None = None
        self._on_stored = on_stored
        self._pipeline = Pipeline(config, self.sources)
        self._recorder = Recorder(config, self.sources, self._announce, self._pipeline.subjects)
        self._tasks: Tasks
        self._live = LiveStatus(self._vitals, config.web.enabled and not config.web.pictures_mb)
        self._overload = LastingFault(log, "overload")
        self._stopping = False
        self._alarm: socket.socket | None = None

    def stop(self) -> None:
        """Store what is labelled and end. Safe in a signal handler and from any thread."""
        self._stopping = True
        if self.runner:
            self.runner.interrupt()
        if self._alarm:
            with contextlib.suppress(OSError):
                self._alarm.send(b"!")

    def run(self, periods: int | None = None, on_ready: Callable[[], None] = lambda: None) -> None:
        """Work until stopped, or for so many periods. Raises StoreError if results are unsaved."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(sole_use_of(self.config.state_dir))
            # A socket, because setting a threading.Event in a signal handler can deadlock.
            sleeper, self._alarm = map(stack.enter_context, socket.socketpair())
            self.runner = runner = self._open_runner(stack)
            self._pipeline.watching, self._pipeline.tasks = self._tasks.current()
            self._pipeline.recall_states()
            stack.enter_context(self._recorder)
            for source in self.sources.values():
                stack.callback(source.stop)
                source.start()
            self._recorder.keep_reserve()
            self._serve_page(stack, runner)
            for line in self.config.unknown_labels(self._labels(runner)):
                log.warning("%s", line)
            log.info(
                "ready: a batch every %g s from %s", self.config.period, ", ".join(self.sources)
            )
            give_back_free_memory()
            systemd.notify("READY=1")
            on_ready()
            self._loop(runner, sleeper, periods)
            systemd.notify("STOPPING=1")
        log.info("stopped")

    def _open_runner(self, stack: contextlib.ExitStack) -> Runner:
        config = self.config
        local, remotes = open_lanes(config, patience_s=_SERVER_PATIENCE_S)
        runner = stack.enter_context(Runner([local, *remotes], local.labels, config.strategy))
        self._tasks = Tasks(Layout(config), local.interpreters, remotes, config.state_dir)
        stack.callback(self._tasks.stop)
        self._tasks.start(min(config.period / 2, 1.0))
        return runner

    def _labels(self, runner: Runner) -> list[str]:
        watching, tasks = self._tasks.current()
        in_use = {tasks[view.task] for each in watching.values() for view in each.views}
        return [label for heads in in_use for label in (heads.classes if heads else runner.labels)]

    def _serve_page(self, stack: contextlib.ExitStack, runner: Runner) -> None:
        if not self.config.web.enabled:
            return
        from amr2_edge.web.app import create_app
        from amr2_edge.web.backend import Backend
        from amr2_edge.web.serving import serving

        uploads = next((s for s in self.sources.values() if isinstance(s, UploadSource)), None)
        backend = Backend(
            self.config,
            self._pipeline,
            self._tasks,
            lambda: [m.name for lane in runner.lanes for m in lane.models],
        )
        backend.start()
        stack.callback(backend.stop)
        self._recorder.on_events = backend.record
        app = create_app(self.config, self._live, uploads.accept if uploads else None, backend)
        try:
            self.page_url = stack.enter_context(serving(app, self.config.web))
            log.info("status page at %s", self.page_url)
            if self.config.web.port == 0:
                note_port(self.config.state_dir, self.page_url)
        except UsageError as error:
            if uploads or "web" in self.config.model_fields_set:
                raise UsageError(f"web: {error}") from None
            log.warning("no status page: %s under [web]", error)  # nobody asked for this port

    def _loop(self, runner: Runner, sleeper: socket.socket, periods: int | None) -> None:
        closed_at, done = time.monotonic(), 0
        while periods is None or done < periods:
            self._sleep_until(closed_at + self.config.period, sleeper)
            if self._stopping:
                return
            # After a stall the periods restart from now; they do not rush to catch up.
            closed_at = time.monotonic()
            if self._recorder.is_full:
                self._recorder.save()
            else:
                self._period(runner, closed_at)
            _feed_watchdog()
            done += 1

    def _sleep_until(self, moment: float, sleeper: socket.socket) -> None:
        """Waiting for the next batch is progress too, or a long period would trip the watchdog."""
        nap_s = (systemd.watchdog_s() or 7200) / 2
        while not self._stopping and (left_s := moment - time.monotonic()) > 0:
            select.select([sleeper], [], [], min(left_s, nap_s))
            if left_s > nap_s:
                _feed_watchdog()

    def _period(self, runner: Runner, closed_at: float) -> None:
        self._pipeline.watching, self._pipeline.tasks = self._tasks.current()
        self._pipeline.run(runner, self._recorder, closed_at, _feed_watchdog)
        if not self._pipeline.backlog:
            self._overload.clear("over; every image is labelled")
        elif not self._stopping:
            self._overload.report(
                "more images than fit in a period; new ones go first and the rest are carried "
                "over, marked late. If that lasts, use a faster model, a server or fewer images"
            )

    def _announce(self, entry: Entry, jobs: Sequence[Job]) -> None:
        for result in entry.results:
            if result.error:
                log.warning("%s: %s", result.source, result.error)
        self._live.record(entry, jobs)
        systemd.notify(f"STATUS={entry.period.describe()}")
        self._on_stored(entry)

    def _vitals(self) -> tuple[int, list[Part]]:
        parts = [
            Part(
                kind="server",
                name=lane.name,
                problem=lane.health.cause,
                detail=", ".join(m.name for m in lane.models),
            )
            for lane in (self.runner.lanes[1:] if self.runner else ())
        ]
        parts += [
            Part(kind="source", name=s.name, problem=s.problem) for s in self.sources.values()
        ]
        parts += [
            Part(kind="output", name=c.name, problem=c.problem, note=c.note)
            for c in self._recorder.senders
        ]
        parts += self._tasks.parts() if self.runner else []
        parts.append(Part(kind="store", name="results.db", problem=self._recorder.trouble.cause))
        return self._pipeline.backlog, parts


def _feed_watchdog() -> None:
    systemd.notify("WATCHDOG=1")
