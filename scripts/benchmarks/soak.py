"""The real daemon and server through hundreds of periods of trouble, beside the paper's way.

Usage: scripts/benchmark soak [PERIODS [SCENARIO…]]. The default of 300 takes 13 to 20 minutes.
"""

import itertools
import random
import sys
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import amr2
from amr2_edge.cli.printing import print_table
from amr2_edge.store.period import Period
from amr2_models.catalogue import EDGE_DEFAULTS
from harness.link import FAULTS, link_to
from harness.processes import Server
from harness.scenes import bay_examples
from harness.site import Site
from scripts.benchmarks.common import Targets, reference, resident_mib, scratch

PERIOD_S = 0.3
BAYS = [{"name": f"bay {n}", "box": [0.1 + n / 5, 0.5, 0.25 + n / 5, 0.75]} for n in range(4)]
IMAGES_A_PERIOD = 39  # too many for the better local model alone, so every choice matters
SCENARIOS = ("steady", "jittery", "flapping", "kills")
WAYS = {"amr2": {}, "paper": {"rounding": "paper", "solver": "cbc", "adaptive": False}}


class Totals(NamedTuple):
    images: int
    lost: int
    duplicated: int
    periods: int
    on_time: float
    expected_accuracy: float
    growth: float
    overran: float
    """The share of all periods, judged or not, that ended past the deadline."""
    longest: float
    """The longest of them, over the deadline."""


def soak(folder: Path, url: str, scenario: str, way: dict, periods: int, task: Path) -> Totals:
    chance = random.Random(0)
    photos = itertools.cycle(
        [p.read_bytes() for p in sorted(reference().glob("imagenet/images/*"))]
    )
    frames = [path.read_bytes() for path in sorted(reference().glob("carpark/frames/*"))]
    names, memory, restarts = [], [], []
    with link_to(url) as link:
        if scenario == "jittery":
            link.delay_s = lambda _: min(1.0, random.lognormvariate(-4.6, 1.2))  # median 10 ms
        servers = [{"url": link.url, "in_flight": 1}]
        site = Site(
            folder,
            EDGE_DEFAULTS,
            period=PERIOD_S,
            workers=1,
            servers=servers,
            profile_samples=7,
            sources=[
                {"type": "folder", "path": "inbox"},
                {
                    "type": "folder",
                    "path": "yard",
                    "regions": BAYS,
                    "task": task,
                    "skip_unchanged": True,
                },
            ],
            **way,
        )
        (folder / "yard").mkdir()
        daemon = site.start()
        try:
            started = time.monotonic()
            for tick in range(periods * 3):
                for _ in range(IMAGES_A_PERIOD // 3):
                    names += [(name, None) for name in site.drop(next(photos))]
                if tick % 3 == 0:  # every other frame is unchanged
                    (folder / f"yard/{tick}.jpg").write_bytes(frames[tick // 6 % len(frames)])
                    names += [(f"yard/{tick}.jpg", bay["name"]) for bay in BAYS]
                time.sleep(max(0.0, started + (tick + 1) * PERIOD_S / 3 - time.monotonic()))
                if scenario == "flapping" and chance.random() < (0.15 if link.fault else 0.06):
                    link.fault = None if link.fault else chance.choice(list(FAULTS))
                if scenario == "kills" and chance.random() < 0.012:
                    time.sleep(chance.uniform(0, PERIOD_S))
                    daemon.kill()
                    restarts.append(time.time())
                    daemon = site.start(wait=False)
                elif "ready:" in daemon.log:
                    memory.append(resident_mib(daemon.process.pid))
            wait_while_results_come(site, len(names))
            time.sleep(3 * PERIOD_S)  # any repeat would come now
        finally:
            daemon.stop()
    counts = Counter(
        (result.source, result.region) for result in site.results() if result.error is None
    )
    stored = site.periods()
    judged, third = uninterrupted(stored, restarts), len(memory) // 3
    lengths = [period.makespan_s / period.deadline_s for period in stored]
    return Totals(
        images=len(names),
        lost=sum(name not in counts for name in names),
        duplicated=counts.total() - len(counts),
        periods=len(judged),
        on_time=sum(period.on_time for period in judged) / len(judged),
        expected_accuracy=sum((p.expected_accuracy or 0) * p.images for p in judged)
        / sum(p.images for p in judged),
        growth=max(memory[-third:]) / max(memory[:-third]),
        overran=sum(length > 1 for length in lengths) / len(lengths),
        longest=max(lengths),
    )


def wait_while_results_come(site: Site, count: int) -> None:
    """A backlog may take minutes on a slow machine. What comes after five counts as lost."""
    stored, grew_at, give_up_at = 0, time.monotonic(), time.monotonic() + 300
    while stored < count and time.monotonic() < min(grew_at + 30, give_up_at):
        time.sleep(2)
        if (now := len(site.results())) > stored:
            stored, grew_at = now, time.monotonic()


def uninterrupted(periods: list[Period], restarts: list[float]) -> list[Period]:
    """All but those that work off what arrived while the daemon was dead."""
    judged, catching_up = [], False
    for earlier, period in zip([periods[0], *periods], periods, strict=False):
        catching_up |= any(earlier.time < moment < period.time for moment in restarts)
        if not catching_up:
            judged.append(period)
        catching_up &= period.backlog > 0
    return judged


def main() -> None:
    periods = int(sys.argv[1]) if sys.argv[1:] else 300
    targets, rows = Targets(), []
    with scratch() as folder, Server(folder, interpreters=1) as server:
        amr2.teach(bay_examples("2013-02-22", 20), servers=[server.url]).save(
            task := folder / "bay.task"
        )
        for scenario, (way, settings) in itertools.product(sys.argv[2:] or SCENARIOS, WAYS.items()):
            outcome = soak(
                folder / f"{scenario}-{way}", server.url, scenario, settings, periods, task
            )
            rows.append((scenario, way, *(round(figure, 3) for figure in outcome)))
            if way == "amr2":
                targets.at_most(
                    f"{scenario}: lost or duplicated", outcome.lost + outcome.duplicated, 0
                )
                targets.at_least(f"{scenario}: periods on time", outcome.on_time, 0.99)
                targets.at_most(
                    f"{scenario}: peak memory, last third over before", outcome.growth, 1.05
                )
    print_table(("scenario", "way", *(f"{field}>" for field in Totals._fields)), rows)
    targets.exit()


if __name__ == "__main__":
    main()
