"""``amr2 profile``"""

from typing import Annotated

import typer

from amr2_edge.cli import options, printing


def profile(
    config: options.Config = options.DEFAULT_CONFIG,
    refresh: Annotated[bool, typer.Option("--refresh", help="Measure again.")] = False,
    as_json: options.Json = False,
) -> None:
    """Show how long each model takes on each size of image, decoding and upload included."""
    from amr2_edge.config import load_config
    from amr2_edge.lanes.local import LocalLane
    from amr2_edge.lanes.remote import RemoteLane
    from amr2_edge.service.assembly import open_lanes

    local, remotes = open_lanes(load_config(config), refresh, patience_s=600)
    for remote in remotes:
        remote.close()
    lanes: list[LocalLane | RemoteLane] = [local, *remotes]
    timed = [(lane, *item) for lane in lanes for item in lane.medians.items()]
    if as_json:
        printing.print_json(
            {"model": model, "device": lane.name, "at_once": lane.slots, "median_s": medians}
            for lane, model, medians in timed
        )
    else:
        headings = [f"{model} on {lane.name}, {lane.slots} at once>" for lane, model, _ in timed]
        printing.print_table(
            ("median ms", *headings),
            ((size, *(f"{m[size] * 1000:.1f}" for *_, m in timed)) for size in timed[0][2]),
        )
    if any(remote.health.is_down for remote in remotes):
        raise typer.Exit(1)
