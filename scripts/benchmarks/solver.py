"""The whole schedule with the native solver, against AMR² through PuLP/CBC."""

import statistics
import tracemalloc
from functools import partial

import numpy as np

from amr2_edge.cli.printing import print_table
from amr2_edge.evaluation.replay import TABLE_II
from amr2_edge.scheduling import Model, Problem, parse_problem, plan
from scripts.benchmarks.common import Targets, reference, seconds

MODELS = [Model("small", 0.395), Model("medium", 0.559), Model("large", 0.771, "server")]
SPEED_UPS = {40: 10, 1000: 40, 10_000: 100}


def problem(jobs: int, tied: bool, seed: int) -> Problem:
    """The paper's times, with a deadline at which all three models get work."""
    random = np.random.default_rng(seed)
    times = np.array(TABLE_II).T[random.integers(3, size=jobs)]
    return Problem(
        jobs * 0.025, MODELS, times if tied else times * random.uniform(1, 1.2, times.shape)
    )


def median_s(problems: list[Problem], repeats: int, **options: str) -> float:
    return statistics.median(seconds(partial(plan, p, **options), repeats) for p in problems)


def peak_bytes(problem: Problem) -> int:
    tracemalloc.start()
    plan(problem, solver="native")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    targets, rows = Targets(), []
    plan(problem(40, True, 0), solver="cbc")  # importing PuLP is not part of the baseline
    for kind, tied in (("tied", True), ("distinct", False)):
        costs = {}
        for jobs, count in ((40, 15), (1000, 7), (10_000, 3), (100_000, 3)):
            problems = [problem(jobs, tied, seed) for seed in range(count)]
            native_s, memory = median_s(problems, 5, solver="native"), peak_bytes(problems[0])
            costs[jobs] = native_s, memory
            baseline = None
            if jobs in SPEED_UPS:
                cbc_s = median_s(problems, 5 if jobs == 40 else 1, solver="cbc")
                baseline = f"{cbc_s * 1000:.1f}"
                targets.at_least(f"speed-up, {jobs} {kind} jobs", cbc_s / native_s, SPEED_UPS[jobs])
            rows.append((kind, jobs, baseline, f"{native_s * 1000:.2f}", f"{memory / 2**20:.2f}"))
        for index, what in enumerate(("time", "memory")):
            growth = costs[100_000][index] / costs[10_000][index]
            targets.at_most(f"{what} for ten times the {kind} jobs", growth, 15)

    identical = [parse_problem((reference() / "plans/identical-300.json").read_text())]
    cbc_s, amdp_s = median_s(identical, 9, solver="cbc"), median_s(identical, 9, policy="amdp")
    targets.at_least("speed-up of AMDP on identical-300", cbc_s / amdp_s, 10)
    rows.append(("identical-300, AMDP", 300, f"{cbc_s * 1000:.1f}", f"{amdp_s * 1000:.2f}", None))
    print_table(("times", "jobs>", "CBC ms>", "ours ms>", "peak MiB>"), rows)
    targets.exit()


if __name__ == "__main__":
    main()
