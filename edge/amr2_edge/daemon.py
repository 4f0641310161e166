"""The daemon: the loop, and the page that shows it."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from amr2_edge.clock import Clock
from amr2_edge.config import EdgeConfig
from amr2_edge.health.polling import version_of
from amr2_edge.health.report import StatusReport, status_of
from amr2_edge.health.status import note_port
from amr2_edge.health.status_socket import Answer, answering
from amr2_edge.lanes.remote import RemoteLane
from amr2_edge.service.loop import Loop
from amr2_edge.setup.assembly import Lanes
from amr2_edge.sources.upload import UPLOADS_ARE_OFF, UploadSource
from amr2_edge.store.writer import Entry
from amr2_edge.web.live import Metrics
from amr2_shared.errors import NotFoundError, OutdatedError, UsageError

log = logging.getLogger(__name__)


class Daemon(Loop):
    """Takes the arguments of :class:`Loop`. A backup has its paths start at ``config_file``."""

    def __init__(
        self,
        config: EdgeConfig,
        on_stored: Callable[[Entry], None] = lambda _: None,
        *,
        lanes: Lanes | None = None,
        clock: Clock | None = None,
        config_file: Path | None = None,
    ) -> None:
        if config.web.enabled:
            config.web.required_token()
        self.page_url: str | None = None
        self._config_file = config_file
        self._checked = version_of(config_file) if config_file else None
        self._metrics = Metrics(self.vitals)

        def count(entry: Entry) -> None:
            self._metrics.count(entry)
            on_stored(entry)

        super().__init__(config, count, lanes=lanes, clock=clock)

    @contextlib.contextmanager
    def started(self) -> Iterator[Iterator[None]]:
        with super().started() as each_period, contextlib.ExitStack() as stack:
            if self.config.web.enabled:
                self._serve_page(stack)
            stack.enter_context(answering(self.config.state_dir, self._report, "report"))
            yield each_period

    def reload(self, read: Callable[[], EdgeConfig]) -> None:
        version = version_of(self._config_file) if self._config_file else None
        super().reload(read)
        self._checked = None if self._file.cause else version

    def _answer(self) -> Answer:
        return super()._answer().model_copy(update={"checked": self._checked})

    def _report(self) -> StatusReport:
        return StatusReport.of(status_of(self.config, self.owner.current.config), self._checked)

    def _serve_page(self, stack: contextlib.ExitStack) -> None:
        from amr2_edge.web import backup, commands, connections, learning, sensors, states
        from amr2_edge.web.app import create_app
        from amr2_edge.web.backend import PageBackend
        from amr2_edge.web.serving import serving
        from amr2_edge.web.tries import Tries

        backend = PageBackend(
            self.owner,
            self.pipeline,
            self.gallery,
            self.reviewer,
            self.teaching,
            self._model_names,
            self._is_being_timed,
            self.worker,
        )
        backend.captures.fresh_frame = self.asks.fresh_frame
        app = create_app(self.config, self._metrics, self._accept, backend, self.disk.writes.read)
        app.register_blueprint(commands.routes(self.commands))
        app.register_blueprint(learning.routes(self.learning))
        app.register_blueprint(sensors.routes(backend, self.overdue_s))
        app.register_blueprint(states.routes(self.states))
        app.register_blueprint(backup.routes(self.owner, self._config_file, stack))
        tries = Tries(self.gallery)
        app.register_blueprint(connections.routes(backend, lambda: self.vitals()[1], tries))
        self._metrics.registry.register(states.StateMetrics(self.pipeline.subjects))
        try:
            self.page_url = stack.enter_context(serving(app, self.config.web))
            log.info("status page at %s", self.page_url)
            if self.config.web.port == 0:
                note_port(self.config.state_dir, self.page_url)
        except UsageError as error:
            if self._uploads or "web" in self.config.model_fields_set:
                raise UsageError(f"web: {error}") from None
            log.warning("no status page: %s under [web]", error)  # nobody asked for this port

    def _model_names(self) -> list[str]:
        lanes = self.runner.lanes if self.runner else ()
        return [model.name for lane in lanes for model in lane.models]

    def _is_being_timed(self, url: str) -> bool:
        lanes = self.runner.lanes if self.runner else ()
        servers = (lane for lane in lanes if isinstance(lane, RemoteLane))
        return any(lane.client.url == url and lane.is_being_timed for lane in servers)

    @property
    def _uploads(self) -> UploadSource | None:
        wanted = self.owner.current.watching
        running = (source for source in self.sources.values() if source.name in wanted)
        return next((source for source in running if isinstance(source, UploadSource)), None)

    def _accept(self, data: bytes, name: str) -> str:
        setup = self.owner.current
        if any(each.type == "upload" for each in setup.config.sources) and not any(
            each.type == "upload" for each in setup.sources_at_work
        ):
            raise OutdatedError("uploads are paused; resume their source first")
        if (uploads := self._uploads) is None:
            raise NotFoundError(UPLOADS_ARE_OFF)
        return uploads.accept(data, name)
