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
    from amr2_edge.labelling import heads_in_use
    from amr2_edge.lanes.local import LocalLane
    from amr2_edge.lanes.remote import RemoteLane
    from amr2_edge.setup.assembly import has_tasks, open_lanes, use_tasks
    from amr2_edge.setup.read_only import load_with_page

    settings = load_with_page(config)
    local, remotes = open_lanes(settings, refresh, patience_s=600, for_tasks=has_tasks(settings))
    lanes: list[LocalLane | RemoteLane] = [local, *remotes]
    try:
        tasks = heads_in_use(settings, local.interpreters) if has_tasks(settings) else []
        use_tasks(lanes, tasks, patience_s=600)
    finally:
        for remote in remotes:
            remote.close()
    timed = [(lane, lane.slots, *item) for lane in lanes for item in lane.medians.items()]
    timed += [(lane, 1, *item) for lane in remotes for item in lane.slow_probes.medians.items()]
    if as_json:
        printing.print_json(
            {"model": model, "device": lane.name, "at_once": at_once, "median_s": medians}
            for lane, at_once, model, medians in timed
        )
    else:
        headings = [f"{model} on {lane.name}, {count} at once>" for lane, count, model, _ in timed]
        printing.print_table(
            ("median ms", *headings),
            (
                (size, *(f"{m[size] * 1000:.1f}" if size in m else None for *_, m in timed))
                for size in timed[0][3]
            ),
        )
    if any(each.health.is_down or each.problems for each in remotes):
        raise typer.Exit(1)
