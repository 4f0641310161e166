"""The policy cascade against the paper's optimum, on images that its calibration has not seen.

The catalogue's calibration is fitted on the even rows of the reference images; this scores the odd
ones. It draws docs/figures/cascade.png and cascade-live.png.
"""

from statistics import fmean

from amr2_edge.cli.printing import print_table
from amr2_edge.config import load_config
from amr2_edge.evaluation import plots
from amr2_edge.evaluation.experiment import Row, evaluate, open_bench
from amr2_edge.execution.planner import Strategy
from amr2_edge.sources.labelled import load_examples
from harness.processes import Server
from harness.reference import ROOT
from scripts.benchmarks.common import Targets, reference, scratch

POLICIES = ("greedy-rra", "amr2", "exact", "cascade")
PAPER_GRID = {30: (0.5, 1, 2, 4), 60: (1, 2, 4)}
LIVE_GRID = {60: (0.25, 0.5, 1)}


def run(
    grid: dict, batches: int, paper_times: bool, figure: str, **settings: object
) -> list[tuple[Row, float]]:
    """Each of cascade's rows, with its gain over exact in points."""
    with open_bench(load_config(None, period=1, **settings), paper_times) as bench:
        examples = load_examples(reference() / "imagenet/labels.csv", bench.labels)[1::2]
        strategies = [Strategy(policy) for policy in POLICIES]
        rows = [
            row
            for size, deadlines in grid.items()
            for row in evaluate(bench, examples, strategies, [size], deadlines, batches)
        ]
    plots.save(plots.accuracy(rows, "deadline", expected=False), ROOT / "docs/figures" / figure)
    points = [rows[start : start + len(POLICIES)] for start in range(0, len(rows), len(POLICIES))]
    print_table(
        ("n>", "T>", *(f"{policy} (on time)>" for policy in POLICIES)),
        (
            (point[0].jobs, point[0].deadline, *(f"{r.top1:.3f} ({r.on_time:.0%})" for r in point))
            for point in points
        ),
    )
    return [(cascade, 100 * (cascade.top1 - exact.top1)) for *_, exact, cascade in points]


def main() -> None:
    targets = Targets()
    rows, gains = zip(*run(PAPER_GRID, 200, True, "cascade.png"), strict=True)
    targets.at_least("mean gain over exact, points", fmean(gains), 2)
    targets.at_least("least gain over exact, points", min(gains), -0.5)
    targets.at_least("batches on time", min(row.on_time for row in rows), 1)
    with scratch() as folder, Server(folder, interpreters=1) as server:
        live = run(
            LIVE_GRID, 25, False, "cascade-live.png", workers=1, servers=[{"url": server.url}]
        )
    targets.at_least("mean gain over exact, live", fmean(gain for _, gain in live), 0)
    targets.exit()


if __name__ == "__main__":
    main()
