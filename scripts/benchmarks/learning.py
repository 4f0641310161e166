"""Learning from a server, live: scripts/benchmark learning [--task NAME] [--model NAME] [--seed N]

A task is taught from five examples a class, with no server. A real daemon with ``keep_learning`` is
then fed the rest of ``examples/``, beside a real server on the same cores. Before and after, a
daemon with no server labels ``test/``, which the learning never sees.
"""

import argparse
import itertools
import json
import random
import time
from pathlib import Path
from statistics import fmean

import amr2
from amr2_edge.health.status_socket import ask
from harness.processes import Server
from harness.processes import amr2 as run_amr2
from harness.site import Site
from harness.tasks import TASKS, by_class, draw
from scripts.benchmarks.common import Targets, reference, resident_mib, scratch

PERIOD_S = 3.0
FED_IN_A_PERIOD = 10
TESTED_IN_A_PERIOD = 10  # so few that the schedule is free to choose its best model
TEST_PERIOD_S = 0.5


def site_in(folder: Path, period_s: float, servers: list[dict[str, str]]) -> Site:
    """Every one has the same state folder, with what was learnt."""
    source = {"keep_learning": True, "after": "delete", "settle": 0.0}
    models = ["mobilenet_v1_0.25_128", "mobilenet_v1_0.75_192"]
    return Site(folder, models, source, task="fed.task", period=period_s, servers=servers)


def feed(site: Site, paths: list[Path], part: str, count: int, every_s: float) -> list[amr2.Result]:
    """So many images at a time. Returns their results, in the same order."""
    names, before = [f"inbox/{part}-{n:04}.jpg" for n in range(len(paths))], len(site.results())
    for number, (name, path) in enumerate(zip(names, paths, strict=True), 1):
        (draft := site.folder / "draft").write_bytes(path.read_bytes())
        draft.rename(site.folder / name)
        time.sleep(every_s * (number % count == 0))
    found = {result.source: result for result in site.wait_for_results(before + len(paths))}
    return [found[name] for name in names]


def on_the_edge_alone(folder: Path, paths: list[Path], part: str) -> float:
    site = site_in(folder, TEST_PERIOD_S, [])
    with site.start():
        results = feed(site, paths, part, TESTED_IN_A_PERIOD, TEST_PERIOD_S)
    right = 100 * fmean(r.label == p.parent.name for r, p in zip(results, paths, strict=True))
    models = sorted({str(result.model) for result in results})
    print(f"       {part}: {right:.1f}% right on the edge alone, by {' and '.join(models)}")
    return right


def account_of(site: Site) -> dict:
    return json.loads(run_amr2("learnt", "--config", site.config, "--json").stdout)


def is_busy(site: Site) -> bool:
    """Asked on the daemon's socket, since starting a command would take the cores."""
    answer = ask(site.state)
    return not answer or any(part.learning and part.learning.is_busy for part in answer.parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", choices=TASKS, default="trash")
    parser.add_argument("--model", default="siglip2", help="the server's")
    parser.add_argument("--seed", type=int, default=0, help="which examples are drawn")
    parser.add_argument("--most", type=int, help="images to feed and to test, for a short run")
    parser.add_argument("--patience", type=float, default=330, help="seconds, for the learning")
    given = parser.parse_args()
    reference()
    targets, chance = Targets(), random.Random(given.seed)
    examples, rest = draw(given.task, 5, given.seed)
    fed, test = (
        chance.sample(paths := [p for own in part.values() for p in own], len(paths))[: given.most]
        for part in (rest, by_class(given.task, "test"))
    )
    with scratch() as folder:
        amr2.teach(examples).save(folder / "fed.task")
        before = on_the_edge_alone(folder, test, "before")
        with Server(folder, models=[given.model], shares_cores=True) as server:
            site = site_in(folder, PERIOD_S, [{"url": server.url}])
            with site.start() as daemon:
                earlier, started = len(site.periods()), time.monotonic()
                feed(site, fed, "fed", FED_IN_A_PERIOD, PERIOD_S)
                # Images keep coming while it learns, or no period could be late.
                for number in itertools.count():
                    if not is_busy(site) or time.monotonic() > started + given.patience:
                        break
                    feed(site, fed[:1], f"again-{number}", 1, 2 * PERIOD_S)
                seconds, peak_mib = (
                    time.monotonic() - started,
                    resident_mib(daemon.process.pid, peak=True),
                )
                account = account_of(site)
        periods = site.periods()[earlier:]
        kept_mb = sum(p.stat().st_size for p in (site.state / "learning").rglob("*.*")) / 1e6
        print(f"       It {account['summary']}", *account["details"], sep="\n       ")
        print(
            f"       {len(fed)} images fed; {seconds:.0f} s, {len(periods)} periods with images, "
            f"{kept_mb:.1f} MB kept, the daemon's peak {peak_mib:.0f} MiB"
        )
        after = on_the_edge_alone(folder, test, "after")
    targets.at_least("points gained on the edge alone", after - before, 8)
    targets.at_most("late periods", sum(not period.on_time for period in periods), 0)
    targets.exit()


if __name__ == "__main__":
    main()
