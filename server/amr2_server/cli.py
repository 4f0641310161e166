"""The ``amr2-server`` command."""

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from amr2_shared.commands import Version, new_app, run_command
from amr2_shared.errors import UsageError, how_to_install

app = new_app("")


@app.command()
def server(
    host: Annotated[
        str | None, typer.Option(metavar="H", help="Default 127.0.0.1; any other needs AMR2_TOKEN.")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="P", help="Default 8500.")] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The TOML file.")] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Default resnet50; siglip2 knows words. May be repeated."
        ),
    ] = None,
    runtime: Annotated[
        str | None,
        typer.Option(
            metavar="R", help="auto (default), litert, openvino, or tensorflow for a GPU."
        ),
    ] = None,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Listen on any address without a token.")
    ] = False,
    version: Version = False,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The class names of the .tflite files in --model."),
    ] = None,
) -> None:
    """Serve ResNet50, or other models, to amr2's edges."""
    from amr2_models.choice import with_labels
    from amr2_server.config import ServerConfig
    from amr2_shared.settings import load_settings

    settings = load_settings(
        ServerConfig,
        config,
        host=host,
        port=port,
        models=model or None,
        runtime=runtime,
        allow_anonymous=allow_anonymous or None,
    )
    if labels:
        settings = settings.model_copy(update={"models": with_labels(settings.models, labels)})
    if importlib.util.find_spec("gunicorn") is None:
        raise UsageError(f"the server is not installed; {how_to_install('server')}")
    from amr2_server.serve import serve

    serve(settings)


def main() -> None:
    run_command(app, "amr2-server")
