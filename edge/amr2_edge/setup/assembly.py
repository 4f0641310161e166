"""From a configuration to a runner with warm, timed lanes."""

import logging
import time
from collections.abc import Iterable, Sequence

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.advice import outclassed
from amr2_edge.lanes.client import Client
from amr2_edge.lanes.lane import Lane
from amr2_edge.lanes.local import LocalLane
from amr2_edge.lanes.profiling import Profiler
from amr2_edge.lanes.remote import RemoteLane, ServerOptions
from amr2_edge.lanes.shrinking import Shrinker
from amr2_edge.records.heads import Heads
from amr2_edge.setup.read_only import Arrangement
from amr2_edge.store import calibration
from amr2_shared.cores import usable_cores
from amr2_shared.errors import StoreError
from amr2_shared.images import silence_decoder_warnings

log = logging.getLogger(__name__)


def connect(server: ServerSettings) -> Client:
    return server.connect()


def has_tasks(config: EdgeConfig) -> bool:
    """In the file or on the page. Whether the page's files are whole is checked elsewhere."""
    try:
        return any(config.tasks) or bool(Arrangement.read(config).taught)
    except StoreError:
        return False


class Lanes:
    """The edge's own lane, and a lane for any server that is asked for.

    ``tasks`` replaces ``config.tasks``. Unless None is among them, the models may have any labels.
    """

    def __init__(
        self,
        config: EdgeConfig,
        refresh_profiles: bool = False,
        measured: calibration.Measured | None = None,
        tasks: Sequence[object] | None = None,
    ) -> None:
        self._config, self._needs_labels = config, None in (tasks or config.tasks)
        silence_decoder_warnings()
        self._measured = measured or calibration.load(config.state_dir)
        self._profiler = Profiler(config.profile_samples, refresh_profiles)
        self._shrinker: Shrinker | None = None
        files, slots = config.model_files(), config.workers or usable_cores()
        self.local = LocalLane(files, slots, self._profiler, self._needs_labels)
        self.local.models = tuple(map(self._measured.apply, self.local.models))

    def open_server(self, server: ServerSettings, for_tasks: bool) -> RemoteLane:
        """It has no models until the server first answers."""
        client = connect(server)
        if server.shrink:
            self._shrinker = self._shrinker or Shrinker(self._profiler)
        options = ServerOptions(
            server.in_flight,
            server.models,
            self._config.adaptive,
            self._shrinker if server.shrink else None,
            self._measured.apply,
            for_tasks,
        )
        return RemoteLane(
            server.name, client, self.local, self._profiler, options, server.shares_cores
        )

    def meet(self, servers: Sequence[Lane], patience_s: float) -> None:
        """Wait so long for the servers' first answers, and then warn of models of little use."""
        give_up_at, models = time.monotonic() + patience_s, self.local.models
        for server in servers:
            server.wait_for_first_contact(max(0.0, give_up_at - time.monotonic()))
        if not self._needs_labels:
            return
        if len(models) > 1 and len({model.accuracy for model in models}) == 1:
            log.warning(
                "nothing says which model is better; set their accuracy, or run amr2 calibrate"
            )
        for line in outclassed([self.local, *servers]):
            log.warning("%s", line)


def open_lanes(
    config: EdgeConfig,
    refresh_profiles: bool = False,
    patience_s: float = 60.0,
    measured: calibration.Measured | None = None,
    tasks: Sequence[object] | None = None,
    for_tasks: bool = False,
) -> tuple[LocalLane, list[RemoteLane]]:
    """As :class:`Lanes`. Servers that have not answered within ``patience_s`` join in later.

    Unlike the daemon, this also waits until slow models are timed. ``for_tasks`` says that there
    are other tasks besides, such as the page's.
    """
    for server in config.servers:  # a bad token file is told before the models are loaded
        connect(server).close()
    lanes = Lanes(config, refresh_profiles, measured, tasks)
    for_tasks = for_tasks or any(tasks or config.tasks)
    remotes = [lanes.open_server(server, for_tasks) for server in config.servers]
    give_up_at = time.monotonic() + patience_s
    lanes.meet(remotes, patience_s)
    for remote in remotes:
        remote.slow_probes.wait(max(0.0, give_up_at - time.monotonic()))
        if remote.slow_probes.is_running:
            log.warning("%s: %s is left out until it answers", remote.name, ", ".join(remote.slow))
    return lanes.local, remotes


def use_tasks(
    lanes: Sequence[Lane], tasks: Iterable[Heads | None], patience_s: float = 60.0
) -> None:
    """For a command, which unlike the daemon waits until the servers' sizes are timed."""
    wanted, give_up_at = list(filter(None, tasks)), time.monotonic() + patience_s
    for lane in lanes:  # in turn, since a server may be on the same cores
        lane.use_tasks(wanted)
        lane.wait_for_sizes(give_up_at - time.monotonic())


def open_runner(config: EdgeConfig, patience_s: float = 60.0) -> Runner:
    """Use it in a ``with`` statement."""
    local, remotes = open_lanes(config, patience_s=patience_s)
    return Runner([local, *remotes], local.labels, config.strategy)
