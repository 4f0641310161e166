"""``amr2 run``"""

import logging
import signal
from typing import Annotated

import typer

from amr2_edge.cli import options
from amr2_shared.errors import UsageError
from amr2_shared.memory import share_one_heap

log = logging.getLogger(__name__)


def run(
    config: options.Config = options.DEFAULT_CONFIG,
    periods: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after so many periods.")
    ] = None,
    policy: options.Policy = None,
    solver: options.Solver = None,
) -> None:
    """Run the daemon: label each period's images within the next period."""
    from amr2_edge.config import load_config
    from amr2_edge.service.daemon import Daemon

    share_one_heap()
    settings = load_config(config, policy=policy, solver=solver)
    try:
        daemon = Daemon(settings, lambda entry: log.info("%s", entry.period.describe()))
    except UsageError as error:
        raise UsageError(f"{config}: {error}") from None

    def stop(*_: object) -> None:
        if daemon.runner is None:  # still loading models, so there is nothing to save
            raise SystemExit(0)
        daemon.stop()

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, stop)
    daemon.run(periods)
