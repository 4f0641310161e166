"""The edge's configuration file."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, SecretStr, field_validator, model_validator

from amr2_edge.execution.planner import Policy, Strategy
from amr2_edge.lanes.client import Client
from amr2_edge.outputs import OutputSettings
from amr2_edge.records.alert import AlertSettings
from amr2_edge.records.event import UNKNOWN, state_for
from amr2_edge.records.on_page import name_mark, token_mark, url_mark
from amr2_edge.scheduling import EDGE
from amr2_edge.scheduling.rounding import Rounding
from amr2_edge.scheduling.solvers import Solver
from amr2_edge.sources import SourceSettings
from amr2_edge.sources.base import SourceTable
from amr2_edge.store import input_ranges
from amr2_edge.store.location import default_state_dir
from amr2_edge.store.register import LAST_GOOD, SET_UP
from amr2_edge.urls import split_url
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_models.choice import ModelChoice, ModelChoices, with_labels
from amr2_models.loading import ModelFile, guessed_range, resolve
from amr2_shared.access import ListenSettings, TokenSettings, host_and_port, is_loopback
from amr2_shared.settings import Count, Name, Port, Positive, RelativePath, Settings, load_settings
from amr2_shared.text import suggest

log = logging.getLogger(__name__)
PAGE_FILE = SET_UP.pattern
"""In the state folder: the sources, servers, outputs and alerts that were made on the page."""


class ServerSettings(TokenSettings):
    """One ``[[servers]]`` table."""

    url: Annotated[
        str,
        url_mark(
            "Address",
            "Start it on the PC with amr2-server.",
            example="http://pc.local:8500",
            is_secret=False,
            place=-1,
        ),
    ]
    token: Annotated[SecretStr | None, token_mark("The one that the server was started with.")] = (
        None
    )
    name: Annotated[Name, name_mark("server", initial="server")]
    ca_file: RelativePath | None = None
    in_flight: Annotated[Count, Field(le=64)] = 2
    """Two let one upload overlap the server's work on the other."""
    shrink: bool = True
    """Whether a large photo may be scaled down before upload, when that is measured to pay."""
    models: tuple[str, ...] = ()
    """Empty: all that it offers."""
    shares_cores: bool | None = None
    """Whether it works on the edge's own cores. Unset: the edge finds that out."""

    def connect(self) -> Client:
        return Client(self.url, self.find_token(), self.ca_file, self.is_from_page)

    @field_validator("url")
    @classmethod
    def _is_a_base_url(cls, url: str) -> str:
        parts = split_url(url, ("http", "https"), "http://host:8500")
        if "@" in parts.netloc or parts.query:
            raise ValueError("must hold no password or query; give the token as AMR2_TOKEN")
        return parts.geturl().rstrip("/")


class WebSettings(ListenSettings):
    """The ``[web]`` table."""

    enabled: bool = True
    port: Port = 8501
    pictures_mb: Annotated[float, Field(ge=0, le=1e6, strict=True)] = 50.0
    embed_in: tuple[Annotated[str, Field(pattern=r"^https?://[\w.:\[\]-]+/?$")], ...] = ()
    """Sites that may show the page in a frame."""
    hosts: tuple[str, ...] = ()
    """Other host names under which a reverse proxy serves the page, where there is no token."""
    setup: bool = True
    """Whether sources, servers, outputs and alerts may come from the page."""
    folder_roots: tuple[RelativePath, ...] = ()
    """The folders in which the page may choose one to watch."""

    def required_token(self) -> str | None:
        """On loopback only a token that is named here applies, not the one meant for servers."""
        if is_loopback(self.host) and self.token is None and self.token_file is None:
            return None
        return super().required_token()

    @property
    def local_url(self) -> str:
        """Where a program on the same machine reaches it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{host_and_port(host, self.port)}"


@dataclass(frozen=True)
class Supervisor:
    """Home Assistant's, when amr2 runs as its app."""

    url: str
    token: SecretStr
    ingress_peer: str
    """The IP address that its signed-in users' requests come from."""


@dataclass(frozen=True)
class Surroundings:
    """What the container knows, and no file can set."""

    machine_name: str | None = None
    """It takes the host name's place in the name of a new installation."""
    supervisor: Supervisor | None = None


class EdgeConfig(Settings):
    """The whole file."""

    period: Positive
    state_dir: RelativePath = Field(default_factory=default_state_dir)
    retention_days: Positive | None = None
    task: RelativePath | None = None
    policy: Policy = "amr2"
    rounding: Rounding = "fit"
    solver: Solver = "auto"
    adaptive: bool = True
    models: ModelChoices = tuple(ModelChoice(name=name) for name in EDGE_DEFAULTS)
    workers: Annotated[Count, Field(le=256)] | None = None
    profile_samples: Count = 7
    sources: tuple[SourceSettings, ...] = ()
    servers: tuple[ServerSettings, ...] = ()
    outputs: tuple[OutputSettings, ...] = ()
    alerts: tuple[AlertSettings, ...] = ()
    web: WebSettings = WebSettings()
    _surroundings: Surroundings = PrivateAttr(Surroundings())

    @property
    def surroundings(self) -> Surroundings:
        return self._surroundings

    def within(self, surroundings: Surroundings) -> Self:
        config = self.model_copy()
        config._surroundings = surroundings
        return config

    @property
    def retention_s(self) -> float | None:
        return self.retention_days and self.retention_days * 86_400

    def with_labels(self, labels: str | os.PathLike[str] | None) -> Self:
        if labels is None:
            return self
        return self.model_copy(update={"models": with_labels(self.models, Path(labels))})

    def model_file(self, choice: ModelChoice) -> ModelFile:
        """With the input range that ``amr2 calibrate`` found, if nothing else tells it."""
        file = resolve(choice)
        if file.range_is_guessed and (found := input_ranges.load(self.state_dir, file.path)):
            return replace(
                file, recipe=file.recipe.model_copy(update=found), range_is_guessed=False
            )
        return file

    def model_files(self) -> list[ModelFile]:
        """Fetches what is missing, and warns of any range that is guessed."""
        files = list(map(self.model_file, self.models))
        for file in (file for file in files if file.range_is_guessed):
            log.warning("%s", guessed_range(file))
        return files

    def task_of(self, source: SourceTable) -> Path | None:
        """The nearest ``task`` counts."""
        return source.task or self.task

    @property
    def tasks(self) -> list[Path | None]:
        """Each one that some image gets. None stands for the models' own classes."""
        paths = (
            region_task or self.task_of(source)
            for source in self.sources
            for region_task in [region.task for region in source.regions] or [None]
        )
        return list(dict.fromkeys(paths)) or [self.task]

    def unknown_labels(self, labels: Sequence[str]) -> list[str]:
        """A line for each label that an output waits for and no model can give."""
        known = [label.casefold() for label in (*labels, *map(state_for, labels), UNKNOWN)]
        known = list(dict.fromkeys(known))
        return [
            f"output {output.title}: no model has the label '{label}'; {suggest(label, known)}"
            for output in self.outputs
            for label in (*output.labels, *output.exclude_labels)
            if label.casefold() not in known
        ]

    @property
    def strategy(self) -> Strategy:
        return Strategy(self.policy, self.rounding, self.solver, self.adaptive)

    @field_validator("servers", mode="before")
    @classmethod
    def _name_the_unnamed(cls, tables: Any) -> Any:
        if not isinstance(tables, list | tuple):
            return tables
        return [
            {"name": "server" if n == 1 else f"server-{n}"} | table
            if isinstance(table, dict)
            else table
            for n, table in enumerate(tables, 1)
        ]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for key, names in (
            ("servers", [EDGE, *(server.name for server in self.servers)]),
            ("sources", [source.title for source in self.sources]),
            ("outputs", [output.title for output in self.outputs]),
            ("alerts", [alert.name for alert in self.alerts]),
        ):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise ValueError(
                    f"{key}: the name '{repeated[0]}' is taken; give each its own 'name'"
                )
        uploads = sum(source.type == "upload" for source in self.sources)
        if uploads > self.web.enabled:
            raise ValueError("sources: there can be one of type upload, and it needs [web] enabled")
        return self

    @model_validator(mode="after")
    def _alerts_have_sources(self) -> Self:
        """Regions and classes may come from the page, so the set-up checks those.

        Once the page has made anything, the same goes for sources.
        """
        names = [source.title for source in self.sources]
        for alert in self.alerts:
            if names and alert.source not in names and not self._may_have_page_entries():
                raise ValueError(
                    f"alerts: '{alert.name}' watches the source '{alert.source}', which does not "
                    f"exist; {suggest(alert.source, names)}"
                )
        return self

    def _may_have_page_entries(self) -> bool:
        folder = self.state_dir
        is_closed = os.access(folder, os.F_OK) and not os.access(folder, os.X_OK)
        files = (folder / PAGE_FILE, folder / LAST_GOOD / PAGE_FILE)
        return is_closed or any(os.access(file, os.F_OK) for file in files)


_readers: dict[str, Callable[..., EdgeConfig]] = {}


def read_instead(path: Path, read: Callable[..., EdgeConfig]) -> None:
    """From now on, ``load_config`` leaves this file to ``read``, which is given the overrides.

    So every command has the container's defaults, and none needs to know of the container.
    """
    _readers[os.path.abspath(path)] = read


def is_read_instead(path: Path) -> bool:
    """Whether there is a configuration at this path even while there is no file."""
    return os.path.abspath(path) in _readers


def load_config(path: Path | None, **overrides: object) -> EdgeConfig:
    """Read and check the file. Overrides that are not None replace its keys."""
    if path is not None and (read := _readers.get(os.path.abspath(path))):
        return read(**overrides)
    return load_settings(EdgeConfig, path, **overrides)


def config_from_arguments(
    config: str | os.PathLike[str] | EdgeConfig | None,
    servers: Sequence[str] | None = None,
    models: Sequence[str | os.PathLike[str]] | None = None,
    **overrides: object,
) -> EdgeConfig:
    """For work on demand, which has no period. Arguments replace the file's keys."""
    if isinstance(servers, str):
        servers = [servers]
    if isinstance(models, str | os.PathLike):
        models = [models]
    overrides["servers"] = None if servers is None else [{"url": url} for url in servers]
    # A model's path starts where the caller is, not at the configuration file.
    overrides["models"] = models and [
        os.path.abspath(name) if name.lower().endswith(".tflite") else name
        for name in (os.fspath(model) for model in models)
    ]
    if not isinstance(config, EdgeConfig):
        return load_config(None if config is None else Path(config), period=1.0, **overrides)
    given = load_config(None, period=1.0, **overrides)
    keys = given.model_fields_set - {"period"}
    return config.model_copy(update={key: getattr(given, key) for key in keys})
