"""``amr2 models``"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from amr2_edge.cli import options, printing
from amr2_shared.commands import new_app
from amr2_shared.errors import UsageError
from amr2_shared.text import printable

log = logging.getLogger(__name__)
app = new_app("List and fetch the catalogue's models.")


@app.command("list")
def list_models(as_json: options.Json = False) -> None:
    """Show every model in the catalogue, and whether it is in the cache."""
    from amr2_models import catalogue, embedders
    from amr2_models.cache import cache_dir
    from amr2_models.loading import cached

    listed: list[tuple[catalogue.Entry | catalogue.Embedder, Path | None]] = [
        *((entry, cached(entry)) for entry in catalogue.entries()),
        *((entry, embedders.cached(entry)) for entry in catalogue.embedders().values()),
    ]
    if as_json:
        printing.print_json(
            entry.model_dump(include={"name", "accuracy", "input_size", "licence"})
            | {"source": entry.source, "cached": path is not None, "path": path and str(path)}
            for entry, path in listed
        )
        return
    printing.print_table(
        ("name", "top-1>", "input>", "licence", "obtained by", "in cache"),
        (
            (
                e.name,
                f"{e.accuracy:.3f}" if isinstance(e, catalogue.Entry) else "–",
                e.input_size,
                e.licence,
                "download" if isinstance(e, catalogue.Entry) and e.download else "build",
                "yes" if path else "no",
            )
            for e, path in listed
        ),
    )
    print("\nsiglip2 runs on a server. It has no classes of its own, but serves tasks and words.")
    print(f"resnet18_<size> takes any size from 32 to 512. Cache: {printable(str(cache_dir()))}")


@app.command()
def pull(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]…", help="Default: the edge's two.")
    ] = None,
    calibration_photos: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Calibrate a ResNet's int8 build on these."),
    ] = None,
) -> None:
    """Download or build models now, not on first use."""
    from amr2_models import build, catalogue, embedders, loading
    from amr2_models.choice import ModelChoice

    names = names or list(catalogue.EDGE_DEFAULTS)
    wanted = [catalogue.lookup(name) for name in names if name not in catalogue.embedders()]
    if calibration_photos and not any(entry.weights for entry in wanted):
        raise UsageError("--calibration-photos applies only to the ResNets; name one")
    for entry in wanted:
        if calibration_photos and (kept := build.cached(entry, int8_only=True)):
            log.warning("the photos are not used; to calibrate anew, delete %s", kept)
        if (
            (old := build.cached(entry))
            and build.is_outdated(entry, old)
            and build.has_tensorflow()
        ):
            build.build(entry, calibration_photos)
        print(entry.name, printable(str(loading.pull(entry, calibration_photos).path)))
    for name in (name for name in names if name in catalogue.embedders()):
        print(name, printable(str(embedders.resolve(ModelChoice(name=name)).path)))
