"""From a configuration to a runner with warm, timed lanes."""

import time

from amr2_edge.config import EdgeConfig, ServerSettings
from amr2_edge.execution.client import Client
from amr2_edge.execution.local import LocalLane
from amr2_edge.execution.profiling import Profiler
from amr2_edge.execution.remote import RemoteLane
from amr2_edge.execution.runner import Runner
from amr2_models.loading import resolve
from amr2_shared.cores import usable_cores
from amr2_shared.images import silence_decoder_warnings


def connect(server: ServerSettings) -> Client:
    return Client(server.url, server.find_token(), server.ca_file)


def open_lanes(
    config: EdgeConfig, refresh_profiles: bool = False, patience_s: float = 60.0
) -> tuple[LocalLane, list[RemoteLane]]:
    """Servers that have not answered within ``patience_s`` join in when they do."""
    silence_decoder_warnings()
    clients = [connect(server) for server in config.servers]
    profiler = Profiler(config.profile_samples, refresh_profiles)
    files = [resolve(model) for model in config.models]
    local = LocalLane(files, config.workers or usable_cores(), profiler)
    remotes = [
        RemoteLane(server.name, client, server.in_flight, local, profiler, server.models)
        for server, client in zip(config.servers, clients, strict=True)
    ]
    give_up_at = time.monotonic() + patience_s
    for remote in remotes:
        remote.wait_for_first_contact(max(0.0, give_up_at - time.monotonic()))
    return local, remotes


def open_runner(config: EdgeConfig, patience_s: float = 60.0) -> Runner:
    """Use it in a ``with`` statement."""
    local, remotes = open_lanes(config, patience_s=patience_s)
    return Runner([local, *remotes], local.labels, config.strategy)
