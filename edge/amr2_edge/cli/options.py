"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from amr2_shared.errors import UsageError

DEFAULT_CONFIG = Path("edge.toml")
Config = Annotated[Path, typer.Option("--config", metavar="FILE", help="The edge's TOML file.")]
BaseConfig = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE", help="Take models, servers and policy from this file."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Write JSON, and nothing else, to stdout.")]
Csv = Annotated[bool, typer.Option("--csv", help="Write CSV that a spreadsheet opens safely.")]
Servers = Annotated[
    list[str] | None, typer.Option("--server", metavar="URL", help="A server; may be repeated.")
]
Models = Annotated[
    list[str] | None,
    typer.Option("--model", metavar="NAME", help="A local model; may be repeated."),
]
Labels = Annotated[
    Path | None,
    typer.Option(
        "--labels", metavar="FILE", help="The class names of the .tflite files in --model."
    ),
]
Regions = Annotated[
    list[str] | None,
    typer.Option("--region", metavar="R", help="A region's name; may be repeated."),
]
Source = Annotated[
    str | None, typer.Option("--source", metavar="NAME", help="The source in --config.")
]
Region = Annotated[
    str | None,
    typer.Option("--region", metavar="NAME", help="Cut the pictures to this region of --config."),
]
TaskFile = Annotated[
    Path | None,
    typer.Option(
        "--task", metavar="FILE", help="Use the classes that amr2 teach put in this file."
    ),
]
Policy = Annotated[
    str | None,
    typer.Option(
        metavar="P", help="amr2 (default), exact, cascade and others, or your own MODULE:FUNCTION."
    ),
]
Rounding = Annotated[
    str | None,
    typer.Option(metavar="R", help="fit (default) keeps the deadline; paper may take 2T."),
]
Solver = Annotated[str | None, typer.Option(metavar="S", help="auto (default), cbc or native.")]


def checked_deadline(seconds: float) -> float:
    if not 0 < seconds <= 1e9:
        raise UsageError(
            f"--deadline must be a positive number of seconds, up to 1e9, got {seconds:g}"
        )
    return seconds


def server_tables(urls: list[str] | None) -> list[dict[str, str]] | None:
    """``--server`` options as the configuration would hold them."""
    return [{"url": url} for url in urls] if urls else None
