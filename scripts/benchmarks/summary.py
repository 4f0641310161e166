"""``amr2 summary`` over a week of 40 regions, against the start of a command that reads nothing."""

import contextlib
import random
import time
from functools import partial
from pathlib import Path

from amr2_edge.records.identity import ViewId
from amr2_edge.records.step import Step
from amr2_edge.store.timeline import Run, Unsaved
from amr2_edge.store.writer import Writer
from amr2_models.catalogue import EDGE_DEFAULTS
from harness.processes import amr2, json_lines
from harness.site import Site
from scripts.benchmarks.common import Targets, scratch, seconds

BAYS, DAYS, CHANGES_A_DAY, DAY_S = 40, 90, 100, 86_400


def fill(state: Path) -> None:
    """The daemon runs once a day, and is away for a minute in between."""
    state.mkdir()
    chance, first = random.Random(0), time.time() - DAYS * DAY_S
    with contextlib.closing(Writer(state)) as writer:
        for day in range(DAYS):
            start, unsaved = first + day * DAY_S, Unsaved()
            unsaved.runs[day] = Run(day, start, start + DAY_S - 60, 0, "", True)
            for view in (ViewId("inbox", f"bay {bay}") for bay in range(BAYS)):
                offsets = [0, *sorted(chance.sample(range(1, DAY_S - 60), CHANGES_A_DAY))]
                for place, offset in enumerate(offsets):
                    label = ("free", "taken")[place % 2]
                    unsaved.steps.append((view, Step(start + offset, day, label, label, place > 0)))
            writer.commit([], timeline=unsaved)


def measure(folder: Path, targets: Targets) -> None:
    regions = [{"name": f"bay {bay}", "box": [0, 0, 1, 1]} for bay in range(BAYS)]
    full, empty = (Site(folder / name, EDGE_DEFAULTS, {"regions": regions}) for name in "ab")
    fill(full.state)

    def week(site: Site, *options: str) -> object:
        return amr2("summary", "--config", site.config, "--since", "7d", *options)

    changes = sum(each["changes"] for each in json_lines(week(full, "--json")))
    start_s = seconds(partial(week, empty), 3)
    print(f"       {changes} changes in the week; with nothing stored it takes {start_s:.2f} s")
    for options in ((), ("--by", "day"), ("--by", "hour"), ("--by", "hour", "--csv")):
        took_s = seconds(partial(week, full, *options), 3)
        what = f"{' '.join(options) or 'in all'}, {took_s:.2f} s, against nothing stored"
        targets.at_most(what, took_s / start_s, 3)


if __name__ == "__main__":
    with scratch() as work:
        measure(work, found := Targets())
    found.exit()
