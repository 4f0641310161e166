"""``amr2-container``: the daemon, or any ``amr2`` command, on the container's configuration."""

import logging
import os
import signal
import sys
from functools import partial

import typer

from amr2_edge.cli import app, options
from amr2_edge.container import hot_backup
from amr2_edge.container.cache import use_writable_cache
from amr2_edge.container.user import check_is_writable, leave_root
from amr2_edge.container.volume import Volume
from amr2_shared.commands import run_command
from amr2_shared.errors import UsageError

log = logging.getLogger(__name__)


def main() -> None:
    run_command(partial(_run, sys.argv[1:] or ["run"]), "amr2")


def token(config: options.Config = options.DEFAULT_CONFIG) -> None:
    """Print the page's token, which a browser asks for as the password."""
    from amr2_edge.config import load_config

    if (found := load_config(config).web.required_token()) is None:
        raise UsageError(f"{config} gives the page no token")
    print(found)


def before_backup() -> None:
    """Home Assistant runs this before its backup: copy the state as it is at one moment."""
    hot_backup.begin(Volume.find())


def after_backup() -> None:
    """Home Assistant runs this after its backup: remove that copy."""
    hot_backup.settle(Volume.find())


def _run(arguments: list[str]) -> None:
    volume = Volume.find()
    if not {"-h", "--help", "--version"} & set(arguments):
        _prepare(volume, is_daemon=arguments[0] == "run")
    app.command()(token)
    for command in (before_backup, after_backup):
        app.command(hidden=True)(command)
    defaults = {arguments[0]: {"config": volume.config}}
    typer.main.get_command(app)(arguments, "amr2-container", default_map=defaults)


def _prepare(volume: Volume, is_daemon: bool) -> None:
    if is_daemon:  # until the daemon has its own handlers; a container's first process has none
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from amr2_edge.config import read_instead
    from amr2_edge.container.configuration import Configuration, offer_file

    configuration = Configuration.take_from_environment(volume)
    if is_daemon:
        hot_backup.settle(volume)  # first, since what is restored belongs to root
        offer_file(volume)
    leave_root(volume, is_daemon)
    check_is_writable(volume)
    use_writable_cache(volume)
    read_instead(volume.config, configuration.read)
    if not is_daemon:
        return
    os.chdir(volume.folder)
    if configuration.supervisor:
        log.info("open the page from Home Assistant's sidebar, or with the app's Open web UI")
    elif configuration.read().web.enabled:
        log.info(
            "the page's password is its token, with any user name; to read it, run "
            "'docker exec CONTAINER amr2-container token'"
        )
