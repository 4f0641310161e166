"""100,000 files: first as a backlog, then as finished files beside new arrivals."""

import os
import time

from amr2_models.catalogue import EDGE_DEFAULTS
from harness.site import Site
from scripts.benchmarks.common import Targets, cpu_share, reference, resident_mib, scratch

FILES = 100_000


def main() -> None:
    targets = Targets()
    photo = min(reference().glob("imagenet/images/*")).read_bytes()
    with scratch() as folder:
        site = Site(folder, EDGE_DEFAULTS, period=1.0)
        with site.start() as daemon:
            site.drop(photo, 200)
            site.wait_for_results(200)
            small_mib = resident_mib(daemon.process.pid, peak=True)
        for number in range(FILES):  # links, to spare the disk
            os.link(site.inbox / f"{number % 200:06}.jpg", site.inbox / f"old-{number}.jpg")

        with site.start() as daemon:
            daemon.wait_until(
                lambda: "overload: over" in daemon.log or time.sleep(1), "the backlog", 900
            )
            peak_mib = resident_mib(daemon.process.pid, peak=True)
        print(f"peak memory: {small_mib:.0f} MiB for 200 files, {peak_mib:.0f} MiB for {FILES}")
        targets.at_most("memory with the backlog over memory without", peak_mib / small_mib, 2)
        targets.at_most(
            "files without exactly one result", abs(len(site.results()) - FILES - 200), 0
        )

        before = len(site.periods())
        with site.start() as daemon:
            for _ in range(120):
                site.drop(photo, 50)
                time.sleep(0.25)
            time.sleep(6)
            print(
                f"idle beside the finished files: {cpu_share(daemon.process.pid, 30):.2%} of a core"
            )
        periods = site.periods()[before:]
        targets.at_least(
            "periods on time beside them", sum(p.on_time for p in periods) / len(periods), 0.99
        )
        targets.at_most(
            "new files without exactly one result", abs(sum(p.images for p in periods) - 6000), 0
        )
    targets.exit()


if __name__ == "__main__":
    main()
