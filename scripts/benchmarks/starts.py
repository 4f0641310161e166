"""The CPU that an import or a short command takes, against the last release's.

Usage: scripts/benchmark starts [imports] [polls]

Each figure is the median of fresh processes, with the versions in turn. It includes the start of
Python, and for a poll also what the daemon spends on its answer.
"""

import contextlib
import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from amr2_models.catalogue import EDGE_DEFAULTS
from harness.site import Site
from scripts.benchmarks.common import Targets, camera_photos, cpu_s, scratch
from scripts.benchmarks.versions import RELEASE, TODAY, Environment, both_versions

_REPEATS = 7
_AMR2 = ("-m", "amr2_edge")


def _cpu_of(arguments: Sequence[object], env: Environment, daemon: int | None = None) -> float:
    def used_s() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return children.ru_utime + children.ru_stime + (cpu_s(daemon) if daemon else 0)

    before = used_s()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=os.environ | env, stdout=subprocess.DEVNULL, check=True)
    return used_s() - before


def _compare(targets: Targets, what: str, runs: dict[str, tuple], most: float | None) -> None:
    """``runs`` has each version's arguments for :func:`_cpu_of`."""
    rounds = [{name: _cpu_of(*run) for name, run in runs.items()} for _ in range(_REPEATS)]
    then, now = (statistics.median(each[name] for each in rounds) for name in (RELEASE, TODAY))
    what = f"{what}: {1000 * now:.0f} ms of CPU, against {1000 * then:.0f} ms in {RELEASE}"
    if most is None:
        print(f"       {what}: {now / then:.2f}", flush=True)
    else:
        targets.at_most(what, now / then, most)


def imports(folder: Path, versions: dict[str, Environment], targets: Targets) -> None:
    for what, arguments, most in (
        ("import amr2", ("-c", "import amr2"), 0.2),
        ("from amr2 import plan", ("-c", "from amr2 import plan"), None),
        ("from amr2 import classify", ("-c", "from amr2 import classify"), None),
        ("amr2 --help", (*_AMR2, "--help"), 0.5),
    ):
        _compare(targets, what, {name: (arguments, env) for name, env in versions.items()}, most)


def polls(folder: Path, versions: dict[str, Environment], targets: Targets) -> None:
    """Each version asks a daemon of its own, which has four regions and has labelled 20 photos."""
    regions = [{"name": str(n), "box": [n / 4, 0, (n + 1) / 4, 1]} for n in range(4)]
    sites = {
        name: Site(folder / f"site-{name}", EDGE_DEFAULTS, {"regions": regions}, period=1)
        for name in versions
    }

    def compare(words: str, daemons: dict[str, int], most: float | None) -> None:
        runs = {
            name: ((*_AMR2, *words.split(), "--config", sites[name].config), env, daemons.get(name))
            for name, env in versions.items()
        }
        _compare(targets, f"amr2 {words}{'' if daemons else ', with no daemon'}", runs, most)

    with contextlib.ExitStack() as stack:
        daemons = {}
        for name, site in sites.items():
            daemons[name] = stack.enter_context(site.start(versions[name])).process.pid
            site.drop(camera_photos((640, 480), 1)[0], 20)
            site.wait_for_results(20 * len(regions))
        for words in ("states", "states --json", "status", "status --json"):
            compare(words, daemons, 0.5)
    for words in ("states", "status"):
        compare(words, {}, None)


def main() -> None:
    parts, targets = [imports, polls], Targets()
    with scratch() as folder:
        versions = both_versions(folder)
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            part(folder, versions, targets)
    targets.exit()


if __name__ == "__main__":
    main()
