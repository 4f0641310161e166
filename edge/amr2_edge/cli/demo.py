"""``amr2 demo``"""

import signal
from pathlib import Path
from typing import Annotated

import typer


def demo(
    photos: Annotated[
        Path | None,
        typer.Argument(metavar="[FOLDER]", help="Photos to use; default: scikit-image's."),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="Go on until Ctrl-C, with the status page.")
    ] = False,
) -> None:
    """Watch a real daemon and server on this machine share out a rising load."""
    from amr2_edge.demo.show import run_demo

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
    run_demo(photos, stay)
