"""The page beside the daemon: its history on a million results, and teaching under load."""

import contextlib
import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import requests

import amr2
from amr2_edge.records.job import Result
from amr2_edge.records.report import Report
from amr2_edge.store.period import Period
from amr2_edge.store.writer import Entry, Writer
from amr2_models.catalogue import EDGE_DEFAULTS
from harness.site import Site
from harness.tasks import by_class
from scripts.benchmarks.common import Targets, reference, scratch, seconds

QUERIES = (
    "",
    "label=rare",
    "source=rare",
    "region=rare",
    "max_confidence=0.1",
    "until=1970-01-02T00:00:00Z",
)
BY_TAKEN = tuple(f"by=taken&{query}".replace("until", "taken_until") for query in QUERIES)


def fill(state: Path, count: int, are_photos: bool) -> None:
    """Only the oldest hundred are rare, so that a search from the newest would visit every row."""
    state.mkdir()
    with contextlib.closing(Writer(state)) as writer:
        for start in range(0, count, 10_000):
            entries = []
            for number in range(start, min(count, start + 10_000), 100):
                name, sure = ("usual", 0.9) if number else ("rare", 0.05)
                results = [Result("a.jpg", 0, name, sure, source_name=name, region=name)] * 100
                if are_photos:  # one each ten seconds, so long before they are stored
                    results = [replace(r, taken_at=10.0 * n) for n, r in enumerate(results, number)]
                entries.append(
                    Entry(Period.of(Report(1), results, "amr2", number * 1000, 0), results, [])
                )
            writer.commit(entries)


def history(folder: Path, targets: Targets, are_photos: bool = False) -> None:
    what = "photos" if are_photos else "frames"
    sites = [Site(folder / what / str(count), EDGE_DEFAULTS) for count in (10**6, 10**3)]
    for site in sites:
        fill(site.state, int(site.folder.name), are_photos)
    with sites[0].start(), sites[1].start(), requests.Session() as session:
        for query in BY_TAKEN if are_photos else QUERIES + BY_TAKEN:
            asks = [
                partial(session.get, f"{s.page_url()}/results.json?limit=48&{query}") for s in sites
            ]
            assert [len(ask().json()) for ask in asks] == [48, 48]
            large_s, small_s = map(
                sum, zip(*([seconds(ask) for ask in asks] for _ in range(50)), strict=True)
            )
            targets.at_most(
                f"first page of a million {what} against a thousand, ?{query}",
                large_s / small_s,
                1.25,
            )


def full_load(photo: bytes) -> int:
    """Images a second: a tenth more than the better model can take, so periods are planned full."""
    with amr2.Labeller(models=EDGE_DEFAULTS[1:]) as labeller:
        return round(1.1 * 200 / seconds(partial(labeller.classify, [photo] * 200), 5))


def teaching(folder: Path, targets: Targets) -> None:
    site = Site(folder / "busy", EDGE_DEFAULTS, period=1)
    photo = next(reference().glob("imagenet/images/*")).read_bytes()
    quarter = full_load(photo) // 4
    with site.start():
        url, examples = site.page_url(), by_class("weather", "examples")
        requests.post(
            f"{url}/tasks", json={"classes": list(examples), "views": [["inbox", None]]}, timeout=9
        )
        for label, path in ((label, path) for label, own in examples.items() for path in own):
            requests.post(
                f"{url}/tasks/1/files", path.read_bytes(), params={"label": label}, timeout=9
            )
        for _ in range(40):
            site.drop(photo, quarter)
            time.sleep(0.25)
        before, started = len(site.periods()), time.monotonic()
        requests.post(f"{url}/tasks/1/teach", json={}, timeout=9).raise_for_status()
        while not (task := requests.get(f"{url}/tasks.json", timeout=9).json()[0])["report"]:
            assert not task["error"] and time.monotonic() < started + 300, task
            site.drop(photo, quarter)
            time.sleep(0.25)
        took_s = time.monotonic() - started
        time.sleep(2)
    control, periods = site.periods()[:before], site.periods()[before:]
    print(
        f"       before teaching, {sum(not p.on_time for p in control)} of {before} periods "
        "were late"
    )
    print(
        f"       taught in {took_s:.0f} s, "
        f"beside {len(periods)} periods of {max(p.images for p in periods)} images"
    )
    targets.at_most("late periods while teaching", sum(not period.on_time for period in periods), 0)


if __name__ == "__main__":
    with scratch() as work:
        history(work, found := Targets())
        history(work, found, are_photos=True)
        os.sync()  # or the million rows would still be on their way to the disk
        teaching(work, found)
    found.exit()
