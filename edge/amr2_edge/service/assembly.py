"""From a configuration to a runner with warm, timed lanes."""

import logging
import time
from collections.abc import Sequence

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.execution.runner import Runner
from amr2_edge.lanes.advice import outclassed
from amr2_edge.lanes.client import Client
from amr2_edge.lanes.local import LocalLane
from amr2_edge.lanes.profiling import Profiler
from amr2_edge.lanes.remote import RemoteLane, ServerOptions
from amr2_edge.lanes.shrinking import Shrinker
from amr2_edge.store import calibration
from amr2_shared.cores import usable_cores
from amr2_shared.images import silence_decoder_warnings

log = logging.getLogger(__name__)


def connect(server: ServerSettings) -> Client:
    return server.connect()


def open_lanes(
    config: EdgeConfig,
    refresh_profiles: bool = False,
    patience_s: float = 60.0,
    measured: calibration.Measured | None = None,
    tasks: Sequence[object] | None = None,
) -> tuple[LocalLane, list[RemoteLane]]:
    """Servers that have not answered within ``patience_s`` join in when they do.

    ``tasks`` replaces ``config.tasks``. Unless None is among them, the models may have any labels.
    """
    tasks = tasks or config.tasks
    needs_labels = None in tasks
    silence_decoder_warnings()
    measured = measured or calibration.load(config.state_dir)
    clients = [connect(server) for server in config.servers]
    profiler = Profiler(config.profile_samples, refresh_profiles)
    files = config.model_files()
    local = LocalLane(files, config.workers or usable_cores(), profiler, needs_labels)
    local.models = tuple(map(measured.apply, local.models))
    shrinker = Shrinker(profiler) if any(server.shrink for server in config.servers) else None
    remotes = []
    for server, client in zip(config.servers, clients, strict=True):
        own_shrinker = shrinker if server.shrink else None
        manner = ServerOptions(
            server.in_flight,
            server.models,
            config.adaptive,
            own_shrinker,
            measured.apply,
            any(tasks),
        )
        remotes.append(RemoteLane(server.name, client, local, profiler, manner))
    give_up_at = time.monotonic() + patience_s
    for remote in remotes:
        remote.wait_for_first_contact(max(0.0, give_up_at - time.monotonic()))
    if not needs_labels:
        return local, remotes
    if len(local.models) > 1 and len({model.accuracy for model in local.models}) == 1:
        log.warning("nothing says which model is better; set their accuracy, or run amr2 calibrate")
    for line in outclassed([local, *remotes]):
        log.warning("%s", line)
    return local, remotes


def open_runner(config: EdgeConfig, patience_s: float = 60.0) -> Runner:
    """Use it in a ``with`` statement."""
    local, remotes = open_lanes(config, patience_s=patience_s)
    return Runner([local, *remotes], local.labels, config.strategy)
