"""What both commands do around their work: the one place where an error becomes an exit status."""

import io
import os
import sys
from collections.abc import Callable
from importlib.metadata import version

import typer

from amr2_shared.errors import Amr2Error
from amr2_shared.logs import start_logging
from amr2_shared.text import printable


def new_app(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def show_version(wanted: bool) -> None:
    if wanted:
        print(f"amr2 {version('amr2')}")
        raise typer.Exit


def run_command(app: Callable[[], object], name: str) -> None:
    # NumPy's only linear algebra here is tiny, and idle BLAS threads would spin on a Pi's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold what the locale cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    start_logging()
    try:
        app()
    except Amr2Error as error:
        print(f"{name}: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
