"""``amr2 run``"""

import logging
import os
import signal
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from amr2_edge.cli import options
from amr2_shared.errors import UsageError
from amr2_shared.memory import keep_large_blocks_apart, share_one_heap

if TYPE_CHECKING:
    from amr2_edge.store.writer import Entry
    from amr2_models.choice import ModelChoice

log = logging.getLogger(__name__)


def run(
    config: options.Config = options.DEFAULT_CONFIG,
    periods: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after so many periods.")
    ] = None,
    policy: options.Policy = None,
    solver: options.Solver = None,
) -> None:
    """Run the daemon: label each period's images within the next period.

    SIGHUP makes it read its sources, servers, outputs and alerts again.
    """
    from amr2_edge.config import load_config
    from amr2_edge.daemon import Daemon

    share_one_heap()
    keep_large_blocks_apart()
    read = partial(load_config, config, policy=policy, solver=solver)
    settings = read()
    try:
        daemon = Daemon(settings, _log_period, config_file=config)
    except UsageError as error:
        raise UsageError(f"{config}: {error}") from None

    def stop(*_: object) -> None:
        if daemon.runner is None:  # still loading models, so there is nothing to save
            raise SystemExit(0)
        daemon.stop()

    def hang_up(*_: object) -> None:
        if had_terminal and not _has_terminal():
            stop()
        else:
            daemon.reload_soon(read)

    is_detached = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN  # as under nohup
    had_terminal = _has_terminal() and not is_detached
    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGHUP, hang_up)
    _fetch_elsewhere(settings.models)
    daemon.run(periods)


def _log_period(entry: "Entry") -> None:
    if entry.period.had_work:
        log.info("%s", entry.period.describe())


def _has_terminal() -> bool:
    """SIGHUP also means that the terminal was closed, and then the daemon is to stop."""
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _fetch_elsewhere(models: Sequence["ModelChoice"]) -> None:
    """The libraries for downloading would stay in the daemon's memory for good."""
    from amr2_models.catalogue import lookup
    from amr2_models.loading import cached, pull

    entries = [lookup(model.title) for model in models if model.path is None]
    if missing := [entry for entry in entries if entry.download and not cached(entry)]:
        if child := os.fork():
            os.waitpid(child, 0)
            return
        try:
            for entry in missing:
                pull(entry)
        finally:
            os._exit(0)  # after a failure the daemon tries too, and reports it
