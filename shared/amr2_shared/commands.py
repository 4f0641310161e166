"""What both commands do around their work: the one place where an error becomes an exit status."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from amr2_shared.errors import Amr2Error, reason
from amr2_shared.logs import start_logging
from amr2_shared.text import printable


def new_app(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        add_completion=False,
        rich_markup_mode=None,  # boxes and colours would nearly double the CPU of --help
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version  # every other command starts sooner without it

        print(f"amr2 {version('amr2')}")
        raise typer.Exit


Version = Annotated[
    bool, typer.Option("--version", callback=show_version, is_eager=True, help="Show the version.")
]


def run_command(app: Callable[[], object], name: str) -> None:
    # NumPy's only linear algebra here is tiny, and idle BLAS threads would spin on a Pi's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold what the locale cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    start_logging()
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except Amr2Error as error:
        print(f"{name}: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:  # such as standard output on a full disk
        if not isinstance(error, BrokenPipeError):
            subject = error.filename or "the output"
            print(f"{name}: {printable(f'{subject}: {reason(error)}')}", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try the flush again
        sys.exit(1)
