"""``amr2 evaluate``"""

import importlib.util
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from amr2_edge.cli import options, printing
from amr2_shared.errors import ImageError, UsageError, how_to_install

if TYPE_CHECKING:
    from amr2_edge.evaluation.experiment import Row
    from amr2_edge.evaluation.times_table import TimedModel

log = logging.getLogger(__name__)


def evaluate(
    labels: Annotated[
        Path,
        typer.Argument(metavar="LABELS.csv", help="path,class_id rows, or a folder per class."),
    ],
    server: options.Servers = None,
    model: options.Models = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="P", help="A name, or your own MODULE:FUNCTION; may be repeated."),
    ] = None,
    jobs: Annotated[
        list[int] | None, typer.Option(min=1, metavar="N", help="Default 30; may be repeated.")
    ] = None,
    deadline: Annotated[
        list[float] | None, typer.Option(metavar="T", help="Default 2 s; may be repeated.")
    ] = None,
    times: Annotated[
        str,
        typer.Option(
            metavar="live|paper|FILE",
            help="On a virtual clock: the paper's Table II, or your own model,device,seconds.",
        ),
    ] = "live",
    batches: Annotated[int, typer.Option(min=1, metavar="K")] = 30,
    seed: Annotated[int, typer.Option(min=0, metavar="S")] = 0,
    rounding: options.Rounding = None,
    solver: options.Solver = None,
    config: options.BaseConfig = None,
    plots: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Draw plots here.")] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
    task: options.TaskFile = None,
    model_labels: options.Labels = None,
    source: options.Source = None,
    region: options.Region = None,
) -> None:
    """Compare policies on the same batches of labelled images."""
    from amr2_edge.evaluation import experiment
    from amr2_edge.evaluation.cutting import task_and_box
    from amr2_edge.setup.read_only import load_with_page
    from amr2_edge.sources.labelled import load_examples

    printing.one_format(as_json, as_csv)
    table = [] if times in ("live", "paper") else _table(Path(times))
    if plots and importlib.util.find_spec("matplotlib") is None:
        raise UsageError(f"--plots needs matplotlib; {how_to_install('plots')}")
    sizes = list(dict.fromkeys(jobs or [30]))
    deadlines = list(dict.fromkeys(map(options.checked_deadline, deadline or [2.0])))
    settings = [
        load_with_page(
            config,
            period=deadlines[0],
            servers=options.server_tables(server),
            models=model or None,
            policy=name,
            rounding=rounding,
            solver=solver,
            task=task and task.absolute(),
        )
        for name in (dict.fromkeys(policy) if policy else [None])
    ]
    strategies = [each.strategy for each in settings]
    first = settings[0].with_labels(model_labels)
    for choice in first.models if table and model else ():
        if not any(choice.title == row.model.removesuffix(".tflite") for row in table):
            raise UsageError(f"{times} has no row for the model {choice.title}; add one")
    own, box = task_and_box(first, source, region, task is not None)
    first = first.model_copy(update={"task": own})
    with experiment.open_bench(first, times == "paper", table=table) as whole:
        bench = replace(whole, box=box)
        try:
            examples = load_examples(labels, bench.labels, of_a_task=bench.heads is not None)
        except UsageError as error:
            if error.code == "unknown_class" and bench.heads is None:
                error.args = (f"{error} (for classes of your own, amr2 teach them and add --task)",)
            raise
        total = len(strategies) * len(sizes) * len(deadlines) * batches
        with printing.progress("batches", total) as advance:
            rows = list(
                experiment.evaluate(
                    bench, examples, strategies, sizes, deadlines, batches, seed, advance
                )
            )

    _print(rows, as_json, as_csv)
    if plots:
        from amr2_edge.evaluation.plots import draw_all

        log.info("drew %s", ", ".join(map(str, draw_all(rows, plots))))
    if any(row.errors for row in rows):
        raise ImageError(
            "some images could not be read and count as wrong; amr2 classify names them"
        )


def _table(path: Path) -> list["TimedModel"]:
    from amr2_edge.evaluation.times_table import read_times

    if not os.path.lexists(path):
        raise UsageError(f"--times must be live, paper or a CSV file, and there is no file {path}")
    return read_times(path)


def _print(rows: list["Row"], as_json: bool, as_csv: bool) -> None:
    if as_json:
        printing.print_json(row.model_dump() for row in rows)
    elif as_csv:
        flat = [row.model_dump(exclude={"jobs_per_model"}) | row.jobs_per_model for row in rows]
        printing.print_csv(list(flat[0]), flat)
    else:
        printing.print_table(
            ("policy", "jobs>", "deadline>", "top-1>", "expected>", "on time>", "worst s>", ""),
            (
                (
                    *(row.policy, row.jobs, f"{row.deadline:g}", f"{row.top1:.3f}"),
                    "–" if row.expected_accuracy is None else f"{row.expected_accuracy:.3f}",
                    f"{row.on_time:.0%}",
                    *(f"{row.worst_makespan:.3f}", "" if row.feasible else "does not fit"),
                )
                for row in rows
            ),
        )
