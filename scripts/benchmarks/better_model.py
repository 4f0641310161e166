"""Right labels at an equal deadline, for the edge alone, with ResNet50, and with SigLIP 2 besides.

The task is taught from five examples a class, and scored on its test images. The edge and the
server stand for two machines, so each gets half of the cores.
"""

import argparse
import contextlib
import os
import random
from statistics import fmean

import amr2
from amr2_edge.cli.printing import print_table
from amr2_edge.config import load_config
from amr2_edge.evaluation.experiment import open_bench
from amr2_edge.sources.labelled import load_examples
from amr2_models.catalogue import SERVER_DEFAULT
from harness.processes import Server
from harness.tasks import TASKS, draw
from scripts.benchmarks.arms import compare
from scripts.benchmarks.common import Targets, reference, scratch

SLOW = "siglip2"
EXAMPLES = 5


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/benchmark better_model", description=__doc__)
    parser.add_argument("--task", choices=TASKS, default="trash")
    parser.add_argument("--jobs", type=int, default=8, help="images in a batch")
    parser.add_argument("--batches", type=int, default=10)
    parser.add_argument("--deadline", type=float, nargs="+", default=[2.0, 4.0])
    parser.add_argument("--checkpoint", help="a folder with another SigLIP 2")
    return parser.parse_args()


def main() -> None:
    asked, targets, table = arguments(), Targets(), []
    test = reference() / "tasks" / asked.task / "test"
    slow = {"name": SLOW, "path": asked.checkpoint} if asked.checkpoint else SLOW
    cores = sorted(os.sched_getaffinity(0))
    settings = {"models": [SERVER_DEFAULT, slow], "shares_cores": True}
    with scratch() as folder, contextlib.ExitStack() as stack:
        with Server(folder, **settings) as on_all_cores:
            task = amr2.teach(draw(asked.task, EXAMPLES)[0], servers=[on_all_cores.url])
        os.sched_setaffinity(0, cores[len(cores) // 2 :])
        server = stack.enter_context(Server(folder, **settings))
        os.sched_setaffinity(0, cores[: max(1, len(cores) // 2)])
        task.save(file := folder / "task.task")
        print("Estimated:", ", ".join(f"{h.model} {h.accuracy:.0%}" for h in task.heads))
        arms = {}
        for name, servers in {
            "edge alone": [],
            "with ResNet50": [{"url": server.url, "models": [SERVER_DEFAULT]}],
            "and SigLIP 2": [{"url": server.url}],
        }.items():
            config = load_config(None, period=1, servers=servers, task=file, state_dir=folder)
            arms[name] = stack.enter_context(open_bench(config, paper_times=False))
        print(f"{SLOW} takes {arms['and SigLIP 2'].lanes[1].slow[SLOW].seconds:.2f} s")
        examples = load_examples(test, task.classes, of_a_task=True)
        chosen = random.Random(0).sample(examples, min(len(examples), asked.jobs * asked.batches))
        batches = [chosen[n : n + asked.jobs] for n in range(0, len(chosen), asked.jobs)]
        gains, on_time = [], []
        for deadline_s in asked.deadline:
            for policy in ("amr2", "cascade"):
                scores = compare(arms, policy, batches, deadline_s)
                alone, _, both = scores.values()
                gains.append(both.right - alone.right)
                on_time.append(both.on_time)
                cells = (f"{each.right:.1f} ({each.on_time:.0f}%)" for each in scores.values())
                table.append((policy, f"{deadline_s:g}", *cells, f"{both.share_of(SLOW):.0f}%"))
    print(f"{asked.task}: {len(chosen)} images, {asked.jobs} in a batch")
    print_table(("policy", "T>", *(f"{name} (on time)>" for name in arms), f"by {SLOW}>"), table)
    targets.at_least("mean gain over the edge alone, points", fmean(gains), 2)
    targets.at_least("batches on time with SigLIP 2, percent", min(on_time), 100)
    targets.exit()


if __name__ == "__main__":
    main()
