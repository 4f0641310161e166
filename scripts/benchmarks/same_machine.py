"""ImageNet top-1 with a server on the edge's own cores: scripts/benchmark same_machine [BATCHES]

The deadlines are multiples of the time that the edge's best model needs for a batch. "As if apart"
is the same server with ``shares_cores = false``, which promises each core twice.
"""

import contextlib
import random
import sys
from statistics import fmean, median

from amr2_edge.cli.printing import print_table
from amr2_edge.config import load_config
from amr2_edge.evaluation.experiment import open_bench
from amr2_edge.sources.labelled import load_examples
from amr2_models.catalogue import SERVER_DEFAULT
from harness.processes import Server
from scripts.benchmarks.arms import compare
from scripts.benchmarks.common import Targets, reference, scratch

JOBS = 50
MULTIPLES = (0.8, 1.2, 2, 4)
AMPLE_S = 600


def main(count: int = 8) -> None:
    targets, table = Targets(), []
    with (
        scratch() as folder,
        Server(folder, shares_cores=True) as server,
        contextlib.ExitStack() as stack,
    ):
        arms = {
            name: stack.enter_context(
                open_bench(load_config(None, period=1, servers=servers, state_dir=folder), False)
            )
            for name, servers in {
                "edge alone": [],
                "with the server": [{"url": server.url}],
                "as if apart": [{"url": server.url, "shares_cores": False}],
            }.items()
        }
        alone = {"": arms["edge alone"]}
        examples = load_examples(reference() / "imagenet/labels.csv", alone[""].labels)
        order = random.Random(0).sample(examples, len(examples))
        batches = [[order[(n * JOBS + i) % len(order)] for i in range(JOBS)] for n in range(count)]
        (unhurried,) = compare(alone, "amr2", batches[:3], AMPLE_S).values()
        best_s = median(row.mean_makespan for row in unhurried.rows)
        gains, expected_gains = [], []
        for policy in ("amr2", "cascade"):
            for multiple in MULTIPLES:
                scores = compare(arms, policy, batches, deadline_s := multiple * best_s)
                before, after, _ = scores.values()
                gains.append(after.right - before.right)
                if policy == "amr2":  # cascade does not aim at the models' mean accuracies
                    expected_gains.append(after.expected - before.expected)
                cells = (f"{each.right:.1f} ({each.on_time:.0f}%)" for each in scores.values())
                offloaded = f"{after.share_of(SERVER_DEFAULT):.0f}%"
                table.append((policy, f"{deadline_s:.2f}", *cells, offloaded))
    print_table(("policy", "T>", *(f"{name} (on time)>" for name in arms), "offloaded>"), table)
    # A single row's top-1 also depends on which images happened to get which model.
    targets.at_least("least gain in expected accuracy, points", min(expected_gains), -0.5)
    targets.at_least("mean gain in top-1, points", fmean(gains), 0)
    targets.exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
