"""``amr2 calibrate``"""

import random
from pathlib import Path
from typing import Annotated

import typer

from amr2_edge.cli import options, printing
from amr2_shared.text import printable


def calibrate(
    config: options.Config = options.DEFAULT_CONFIG,
    images: Annotated[
        Path | None,
        typer.Argument(
            metavar="[LABELS.csv | FOLDER]",
            help="As for evaluate, or a folder of unlabelled images. Default: the watched folders.",
        ),
    ] = None,
    unlabelled: Annotated[
        bool, typer.Option("--unlabelled", help="The folder's subfolders are not classes.")
    ] = False,
    limit: Annotated[
        int, typer.Option(min=20, metavar="N", help="Use a sample of so many.")
    ] = 1000,
    as_json: options.Json = False,
    task: options.TaskFile = None,
    source: options.Source = None,
    region: options.Region = None,
) -> None:
    """Measure each model on your own images; the scheduler then goes by those figures."""
    from amr2_edge.evaluation.calibrate import find_trials, measure
    from amr2_edge.evaluation.cutting import task_and_box
    from amr2_edge.evaluation.experiment import open_bench
    from amr2_edge.evaluation.input_range import find_input_ranges
    from amr2_edge.lanes.advice import outclassed, rated
    from amr2_edge.setup.read_only import load_with_page
    from amr2_edge.store import calibration
    from amr2_edge.tasks.occasions import likely_range

    settings = load_with_page(config, task=task and task.absolute())
    own, box = task_and_box(settings, source, region, task is not None)
    settings = settings.model_copy(update={"task": own})
    if images and not (unlabelled or settings.task):
        find_input_ranges(settings, images)
    with open_bench(settings, paper_times=False, measured=calibration.Measured()) as bench:
        found = find_trials(images, unlabelled, settings, bench.labels)
        chosen = random.Random(0).sample(found, min(limit, len(found)))
        with printing.progress("images", len(chosen)) as advance:
            measured = measure(bench.lanes, chosen, advance, bench.heads, box)
    heads = bench.heads
    path = calibration.save(settings.state_dir, measured, heads.name if heads else None)
    before = {
        m.name: "–" if heads and heads.is_assumed(m) else f"{m.accuracy:.3f}"
        for lane in bench.lanes
        for m in rated(lane, heads)
    }
    for lane in bench.lanes:
        lane.models = tuple(map(measured.apply, rated(lane, heads)))
    low, high = likely_range(min(m.accuracy for m in measured.models), measured.images)
    advice = outclassed(bench.lanes, margin=(high - low) / 2)

    basis = f"agreement with {measured.judge}" if measured.judge else "labels"
    if as_json:
        printing.print_json([measured.model_dump() | {"basis": basis, "outclassed": advice}])
        return
    printing.print_table(
        ("model", "before>", "agreement>" if measured.judge else "top-1>", "right when 90% sure>"),
        (
            (
                m.name,
                before[m.name],
                f"{m.accuracy:.3f}",
                f"{m.calibration.chance(0.9):.0%}"
                if m.calibration and m.name != measured.judge
                else None,
            )
            for m in measured.models
        ),
    )
    caveat = " There were no labels, so these are not accuracies." if measured.judge else ""
    saved = f"Saved in {path}, in place of any earlier figures. Restart the daemon to use them."
    print()
    for line in (f"Measured on {measured.images} images, by {basis}.{caveat}", *advice, saved):
        print(printable(line))
