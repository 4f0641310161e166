"""Redraws the paper's figures into docs/figures/, and prints the numbers that the docs quote."""

import contextlib
import io
import statistics
import time

from matplotlib.figure import Figure
from PIL import Image

from amr2_edge.cli.printing import print_table
from amr2_edge.config import load_config
from amr2_edge.evaluation import plots
from amr2_edge.evaluation.experiment import Row, evaluate, open_bench
from amr2_edge.execution.planner import Strategy
from amr2_edge.lanes.client import Client
from amr2_edge.sources.labelled import load_examples
from harness.processes import Server
from harness.reference import ROOT
from scripts.benchmarks.common import reference, scratch

FOLDER = ROOT / "docs/figures"
GREEDY = Strategy("greedy-rra", adaptive=False)
AS_PAPER = Strategy("amr2", "paper", "cbc", adaptive=False)
OURS = Strategy("amr2")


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


def on_the_papers_times(url: str) -> None:
    with open_bench(load_config(None, period=1, servers=[{"url": url}]), paper_times=True) as bench:
        examples = load_examples(reference() / "imagenet/labels.csv", bench.labels)
        strategies = [GREEDY, AS_PAPER, OURS]
        by_deadline = list(evaluate(bench, examples, strategies, [30, 60], [0.5, 1, 2, 3, 4], 100))
        by_size = list(evaluate(bench, examples, strategies, range(5, 45, 5), [0.5, 4], 100))
    as_paper = [row for row in by_deadline if row.rounding == "paper"]
    plots.save(plots.split(as_paper, "deadline"), FOLDER / "jobs-per-model.png")
    plots.save(plots.accuracy(by_deadline, "deadline"), FOLDER / "accuracy-by-deadline.png")
    plots.save(plots.accuracy(by_size, "jobs"), FOLDER / "accuracy-by-jobs.png")
    plots.save(plots.makespan(by_size, "jobs"), FOLDER / "makespan-paper-times.png")
    report("The paper's times, against T", by_deadline)
    report("The paper's times, against n", by_size)


def live_makespan(url: str) -> None:
    """Deadlines of about 2 and 14 server calls, as the paper's 0.5 s and 4 s are."""
    config = load_config(None, period=1, workers=1, servers=[{"url": url, "in_flight": 1}])
    with open_bench(config, paper_times=False) as bench:
        examples = load_examples(reference() / "imagenet/labels.csv", bench.labels)
        # The fixed estimates go first: the lanes that amr2 learns on are the same ones.
        rows = [
            row
            for strategies in ([GREEDY, Strategy("amr2", "paper", adaptive=False)], [OURS])
            for row in evaluate(bench, examples, strategies, [5, 10, 20, 30, 40], [0.08, 0.35], 10)
        ]
    plots.save(plots.makespan(rows, "jobs"), FOLDER / "makespan-live.png")
    report("Live", rows)


def server_time(url: str) -> None:
    """As in the paper: medians of 30 images, and upload is what the server does not account for."""
    parts: dict[str, list[float]] = {"upload": [], "resize": [], "inference": []}
    sides = (128, 512, 1024)
    with contextlib.closing(Client(url)) as client:
        for side in sides:
            samples = []
            for path in sorted((reference() / "photos").iterdir())[:30]:
                file = io.BytesIO()
                with Image.open(path) as photo:
                    photo.convert("RGB").resize((side, side)).save(file, "JPEG", quality=90)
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
    plots.save(figure, FOLDER / "server-time.png")
    print(f"\nServer milliseconds at {sides}: {parts}")


def main() -> None:
    with scratch() as folder, Server(folder) as server:
        server_time(server.url)
        live_makespan(server.url)
        on_the_papers_times(server.url)


if __name__ == "__main__":
    main()
