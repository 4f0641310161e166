"""Redraws the paper's figures, and prints their numbers.

With no arguments, it draws the manual's from the reference data. Given labelled images, it draws
them from those, into --out.
"""

import argparse
import contextlib
import io
import logging
import random
import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

import amr2
from amr2_edge.cli.printing import print_table
from amr2_edge.config import load_config
from amr2_edge.evaluation import plots
from amr2_edge.evaluation.experiment import Bench, Row, evaluate, open_bench
from amr2_edge.execution.planner import Strategy
from amr2_edge.lanes.client import Client
from amr2_edge.sources.labelled import Example, load_examples, load_named
from amr2_shared.images import decode
from harness.processes import Server
from harness.reference import ROOT
from scripts.benchmarks.common import reference, scratch

GREEDY = Strategy("greedy-rra", adaptive=False)
AS_PAPER = Strategy("amr2", "paper", "cbc", adaptive=False)
OURS = Strategy("amr2")
MOST_TAUGHT = 20


@dataclass(frozen=True)
class Experiment:
    url: str
    labelled: Path
    out: Path
    batches: int
    task: Path | None = None
    taught: frozenset[Path] = frozenset()
    """The task's examples, which are never scored."""

    def bench(self, paper_times: bool, **settings: object):
        servers = [{"url": self.url, "in_flight": 1}]
        config = load_config(None, period=1, servers=servers, task=self.task, **settings)
        return open_bench(config, paper_times)

    def examples(self, bench: Bench) -> list[Example]:
        found = load_examples(self.labelled, bench.labels, of_a_task=self.task is not None)
        return [example for example in found if example.path.resolve() not in self.taught]


def report(title: str, rows: list[Row]) -> None:
    print(f"\n{title}")
    print_table(
        ("policy", "n>", "T>", "bound>", "expected>", "true>", "planned s>", "real s>", "on time>"),
        (
            (
                f"{r.policy} {r.rounding}" if r.policy == "amr2" else r.policy,
                *(r.jobs, r.deadline, r.lp_bound, r.expected_accuracy, r.top1),
                *(r.planned_makespan, r.mean_makespan, f"{r.on_time:.0%}"),
            )
            for r in rows
        ),
    )


def on_the_papers_times(run: Experiment) -> None:
    with run.bench(paper_times=True) as bench:
        examples, batches = run.examples(bench), run.batches
        print(f"\nScoring {len(examples)} images.")
        strategies = [GREEDY, AS_PAPER, OURS]
        by_deadline = list(
            evaluate(bench, examples, strategies, [30, 60], [0.5, 1, 2, 3, 4], batches)
        )
        by_size = list(evaluate(bench, examples, strategies, range(5, 45, 5), [0.5, 4], batches))
    as_paper = [row for row in by_deadline if row.rounding == "paper"]
    plots.save(plots.split(as_paper, "deadline"), run.out / "jobs-per-model.png")
    plots.save(plots.accuracy(by_deadline, "deadline"), run.out / "accuracy-by-deadline.png")
    plots.save(plots.accuracy(by_size, "jobs"), run.out / "accuracy-by-jobs.png")
    plots.save(plots.makespan(by_size, "jobs"), run.out / "makespan-paper-times.png")
    report("The paper's times, against T", by_deadline)
    report("The paper's times, against n", by_size)


def live_makespan(run: Experiment, call_s: float) -> None:
    """The deadlines hold 4 and 18 of this server's calls, as the paper's hold 2 and 14 of its."""
    deadlines = [float(f"{calls * call_s:.2g}") for calls in (4, 18)]
    with run.bench(paper_times=False, workers=1) as bench:
        examples, batches = run.examples(bench), max(1, run.batches // 10)
        # The fixed estimates go first: the lanes that amr2 learns on are the same ones.
        rows = [
            row
            for strategies in ([GREEDY, Strategy("amr2", "paper", adaptive=False)], [OURS])
            for row in evaluate(
                bench, examples, strategies, [5, 10, 20, 30, 40], deadlines, batches
            )
        ]
    plots.save(plots.makespan(rows, "jobs"), run.out / "makespan-live.png")
    report("Live", rows)


def server_time(run: Experiment, photos: list[Path]) -> float:
    """As in the paper: medians of 30 images, and upload is what the server does not account for.

    Returns the seconds of one call with the smallest.
    """
    parts: dict[str, list[float]] = {"upload": [], "resize": [], "inference": []}
    sides = (128, 512, 1024)
    with contextlib.closing(Client(run.url)) as client:
        for side in sides:
            samples = []
            for path in photos[:30]:
                file = io.BytesIO()
                decode(path.read_bytes()).resize((side, side)).save(file, "JPEG", quality=90)
                started = time.perf_counter()
                spent = client.classify(file.getvalue(), "resnet50", 10).timings
                rest_s = time.perf_counter() - started - spent.resize_s - spent.inference_s
                samples.append((rest_s, spent.resize_s, spent.inference_s))
            for heights, column in zip(parts.values(), zip(*samples, strict=True), strict=True):
                heights.append(round(1000 * statistics.median(column), 2))
    figure = Figure((5.5, 3.8), layout="constrained")
    panel = figure.subplots()
    plots.stack(panel, [f"{side}×{side}" for side in sides], parts)
    panel.set(xlabel="image size", ylabel="median time on the server (ms)")
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    plots.save(figure, run.out / "server-time.png")
    print(f"\nServer milliseconds at {sides}: {parts}")
    return sum(heights[0] for heights in parts.values()) / 1000


def teach(examples: Path, is_shared: bool, url: str, file: Path) -> frozenset[Path]:
    """Returns the examples. Of a folder that is also scored, it takes up to half of each class."""
    classes: dict[str, list[Path]] = {}
    for path, label in load_named(examples):
        classes.setdefault(label, []).append(path)
    for label, own in classes.items() if is_shared else ():
        classes[label] = random.Random(0).sample(own, min(MOST_TAUGHT, len(own) // 2))
    amr2.teach(classes, servers=[url]).save(file)
    return frozenset(path.resolve() for own in classes.values() for path in own)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark figures", description=__doc__)
    parser.add_argument("labelled", nargs="?", type=Path, help="a folder for each class, or a CSV")
    parser.add_argument(
        "--teach",
        nargs="?",
        const=True,
        type=Path,
        metavar="EXAMPLES",
        help="its classes are not ImageNet's; teach them from these, or from some of its images",
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="default: figures")
    parser.add_argument("--batches", type=int, default=100, help="for each point; a tenth live")
    given = parser.parse_args()
    if given.batches < 1 or (given.teach and not given.labelled):
        parser.error("--batches must be 1 or more, and --teach must come after the labelled images")
    logging.basicConfig(format="%(message)s")
    if given.labelled:
        labelled, out = given.labelled, given.out or Path("figures")
        photos = [path for path, _ in load_named(labelled)]
    else:
        labelled, out = reference() / "imagenet/labels.csv", given.out or ROOT / "docs/figures"
        photos = sorted((reference() / "photos").iterdir())
    with scratch() as folder, Server(folder) as server:
        task, taught = None, frozenset()
        if given.teach:
            is_shared, task = given.teach is True, folder / "own.task"
            taught = teach(labelled if is_shared else given.teach, is_shared, server.url, task)
        run = Experiment(server.url, labelled, out, given.batches, task, taught)
        live_makespan(run, server_time(run, photos))
        on_the_papers_times(run)
    print(f"\nThe figures are in {out}.")


if __name__ == "__main__":
    try:
        main()
    except amr2.Amr2Error as error:
        hint = " (for classes of your own, add --teach)" * (error.code == "unknown_class")
        sys.exit(f"figures: {error}{hint}")
