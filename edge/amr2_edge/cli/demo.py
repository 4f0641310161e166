"""``amr2 demo``"""

import signal
from pathlib import Path
from typing import Annotated

import typer


def demo(
    photos: Annotated[
        Path | None,
        typer.Argument(metavar="[FOLDER]", help="A folder for each class, or some photos."),
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="Go on until Ctrl-C, with the page.")
    ] = False,
) -> None:
    """Find things, teach classes, then keep the deadline through a rising load and lost server."""
    from amr2_edge.demo.show import run_demo

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it cleans up
    run_demo(photos, stay)
