"""``amr2 backup`` and ``amr2 restore``"""

import contextlib
import os
import signal
from pathlib import Path
from typing import Annotated

import typer

from amr2_edge.cli import options
from amr2_shared.text import printable


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file, as home.amr2.")],
    config: options.Config = options.DEFAULT_CONFIG,
    with_secrets: Annotated[
        bool, typer.Option("--with-secrets", help="Include passwords and tokens, as plain text.")
    ] = False,
) -> None:
    """Save the set-up, regions, tasks and examples as one file. The daemon may be running."""
    from amr2_edge.backup.saving import save_as
    from amr2_edge.config import load_config

    _tidy_up_when_stopped()
    with contextlib.suppress(OSError):
        os.nice(10)  # the daemon's periods come first
    summary, notes = save_as(file, load_config(config), config, with_secrets)
    secrets = (
        "It holds passwords and tokens as plain text, so keep it safe."
        if with_secrets
        else "Passwords and tokens are left out. --with-secrets includes them."
    )
    _say(f"Wrote {file}, with the configuration and the page's {summary}.", secrets, *notes)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    config: options.Config = options.DEFAULT_CONFIG,
) -> None:
    """Restore a backup into an amr2 that has no regions, tasks or entries of its own.

    The configuration is written to --config, or beside that file if it exists.
    """
    from amr2_edge.backup.restore import restore_by_command

    _tidy_up_when_stopped()
    summary, notes = restore_by_command(file, config)
    _say(f"Restored the page's {summary}.", *notes, f"Next: amr2 doctor --config {config}")


def _tidy_up_when_stopped() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def _say(*lines: str) -> None:
    print("\n".join(map(printable, lines)))
