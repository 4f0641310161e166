"""Decoding, the local lane, the whole system, and the daemon's footprint.

Usage: scripts/benchmark hot_path [decode] [lane] [system] [footprint]
"""

import collections
import io
import itertools
import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import requests
from PIL import Image, ImageOps

from amr2_edge.assembly import open_runner
from amr2_edge.config import load_config
from amr2_edge.evaluation.dataset import load_examples
from amr2_edge.execution.job import Job
from amr2_edge.scheduling import InfeasibleError, Model, Problem, plan
from amr2_models.catalogue import EDGE_DEFAULTS, lookup
from amr2_models.loading import resolve
from amr2_shared.cores import usable_cores
from amr2_shared.images import as_jpeg, decode
from scripts.benchmarks.common import (
    Targets,
    cpu_share,
    reference,
    resident_mib,
    rival,
    scratch,
    seconds,
)
from scripts.benchmarks.rivals.plain import plain_pillow
from tests.support.processes import Server
from tests.support.site import Site

FULL_HD, TWELVE_MP = (1920, 1080), (4000, 3000)
PERIOD_S = 2.0


def camera_photos(size: tuple[int, int], count: int) -> list[bytes]:
    """The largest reference photos, scaled to fill a camera's frame."""
    paths = sorted((reference() / "photos").iterdir(), key=lambda path: -path.stat().st_size)
    return [as_jpeg(ImageOps.fit(decode(path.read_bytes()), size)) for path in paths[:count]]


def least_decode(data: bytes) -> None:
    """Grey at one eighth, which leaves libjpeg next to nothing but the Huffman codes."""
    file = Image.open(io.BytesIO(data))
    file.draft("L", (1, 1))
    file.decodermaxblock = len(data)
    file.load()


def decoding(targets: Targets) -> None:
    classifier = resolve(EDGE_DEFAULTS[1]).load()
    prepare = classifier.prepare
    examples = load_examples(reference() / "imagenet/labels.csv", classifier.labels)
    for name, size in (("1080p", FULL_HD), ("12 MP", TWELVE_MP)):
        plain_s = ours_s = floor_s = 0.0
        for data in camera_photos(size, 20):
            plain_s += seconds(partial(plain_pillow, data, classifier.input_size), 3)
            ours_s += seconds(partial(prepare.from_file, data), 3)
            floor_s += seconds(partial(least_decode, data), 3)
        print(
            f"{name}: plain Pillow {plain_s * 50:.1f} ms, ours {ours_s * 50:.1f} ms; "
            f"the Huffman codes of the whole file {floor_s * 50:.1f} ms"
        )
        targets.at_least(f"decode and resize at {name}, speed-up", plain_s / ours_s, 5)

        def score(example, size=size):
            """The image fills the frame's height. Only the scale of decoding differs."""
            data = as_jpeg(ImageOps.pad(decode(example.path.read_bytes()), size, color="grey"))
            return prepare(decode(data)), prepare.from_file(data)

        with ThreadPoolExecutor(usable_cores()) as pool:
            right = [
                [classifier.infer(tensor)[0].class_id == example.class_id for tensor in tensors]
                for example, tensors in zip(examples, pool.map(score, examples), strict=True)
            ]
        full, reduced = 100 * np.mean(right, axis=0)
        print(f"{name}: top-1 {full:.2f} at full scale, {reduced:.2f} reduced")
        targets.at_most(f"points of top-1 lost at {name}", full - reduced, 0.5)


def local_lane(targets: Targets) -> None:
    small = [path.read_bytes() for path in sorted(reference().glob("imagenet/images/*"))[:300]]
    sets = {"227 px": small, "1080p": camera_photos(FULL_HD, 20) * 8}
    cores = usable_cores()
    for model, (name, photos) in itertools.product(EDGE_DEFAULTS, sets.items()):
        classifiers = [resolve(model).load() for _ in range(cores)]

        def bare(photos=photos, classifiers=classifiers):
            feed = iter(photos)
            with ThreadPoolExecutor(cores) as pool:
                list(pool.map(lambda c: [c.classify(data) for data in feed], classifiers))

        with open_runner(load_config(None, period=1, models=[model])) as runner:
            jobs = [
                Job.of("", data) for data in photos
            ]  # a source does this before the batch closes
            pairs = [
                (seconds(bare), seconds(partial(runner.run, jobs, PERIOD_S))) for _ in range(15)
            ]
        bare_s, lane_s = map(sum, zip(*pairs, strict=True))
        print(f"{model}, {name}: {15 * len(photos) / lane_s:.0f} images a second")
        targets.at_least(f"local lane over a bare loop, {model}, {name}", bare_s / lane_s, 0.85)


class PapersDesign:
    """One thread, plain Pillow, Keras ``predict`` behind Flask, and CBC.

    Each step is timed alone, and the design is credited with the best schedule of those medians.
    So planning, noise and margins cost it nothing, while ours is really run and pays for them.
    """

    def __init__(self, url: str | None, photos: list[bytes]) -> None:
        local = [resolve(name).load() for name in EDGE_DEFAULTS]
        self._runs = [partial(self._label, classifier) for classifier in local]
        names = list(EDGE_DEFAULTS)
        if url:
            self._runs.append(partial(requests.post, f"{url}/v1/classify", timeout=60))
            names.append("resnet50")
        self._models = [
            Model(n, lookup(n).accuracy, "server" if n == "resnet50" else "edge") for n in names
        ]
        self._row = [
            statistics.median(seconds(partial(run, p)) for p in photos) for run in self._runs
        ]

    @staticmethod
    def _label(classifier, data: bytes) -> None:
        classifier.infer(np.asarray(plain_pillow(data, classifier.input_size))[None])

    def expected_accuracy(self, count: int) -> float:
        return planned_accuracy(self._models, self._row, count)


def planned_accuracy(models: list[Model], row: list[float], count: int) -> float:
    """Of a batch that ends within the period if each job takes the times in ``row``, or 0."""
    try:
        return plan(Problem(PERIOD_S, models, [row] * count), solver="cbc").accuracy / count
    except InfeasibleError:
        return 0.0


def print_our_limit(lanes, task_s: dict[str, list[float]], floor: float) -> None:
    """Where our time goes, and what we would reach if credited as the paper's design is."""
    used = [(lane, model) for lane in lanes for model in lane.models if task_s[model.name]]
    models = [Model(model.name, model.accuracy, lane.name) for lane, model in used]
    row = [statistics.median(task_s[model.name]) / lane.slots for lane, model in used]
    limit = most_images(partial(planned_accuracy, models, row), floor)
    times = ", ".join(f"{m.name} {1000 * s:.1f} ms" for m, s in zip(models, row, strict=True))
    print(f"       of a lane's time: {times}; with no margin or noise, {limit} images")


def most_images(expected_accuracy, floor: float) -> int:
    """The largest batch, to within 3%, that is on time and reaches the accuracy."""
    low, high = 8, 1024
    while high > max(1.03 * low, low + 1):
        middle = max(low + 1, round((low * high) ** 0.5))
        low, high = (middle, high) if expected_accuracy(middle) >= floor - 1e-9 else (low, middle)
    return low


def compare(
    targets: Targets, setting: str, servers: list, papers_url: str | None, floors: tuple
) -> None:
    photos = camera_photos(FULL_HD, 20)
    with open_runner(load_config(None, period=1, servers=servers)) as runner:
        task_s = collections.defaultdict(list)

        def ours(count: int) -> float:
            jobs = [[Job.of("", photos[n % 20]) for n in range(count)] for _ in range(3)]
            reports = [runner.run(batch, PERIOD_S) for batch in jobs]
            for span in (span for report in reports for span in report.spans if span.ok):
                task_s[span.model].append(span.end_s - span.start_s)
            return statistics.median(r.expected_right / count * r.on_time for r in reports)

        for floor in floors:
            theirs = most_images(PapersDesign(papers_url, photos).expected_accuracy, floor)
            count = most_images(ours, floor)
            print(f"{setting}, accuracy {floor}: the paper's design {theirs} images, ours {count}")
            targets.at_least(f"images in a period, {setting}, at {floor}, ratio", count / theirs, 5)
            print_our_limit(runner.lanes, task_s, floor)
            task_s.clear()


def whole_system(targets: Targets) -> None:
    """An edge and its server are two machines, so in both designs each gets half of the cores.

    On a small machine that hides the edge's use of several cores, so it is also measured alone.
    """
    compare(targets, "edge alone", [], None, (0.55, 0.66))
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[len(cores) // 2 :])
    with scratch() as folder, Server(folder) as server, rival(folder, "paper_server") as url:
        os.sched_setaffinity(0, cores[: len(cores) // 2])
        compare(targets, "with a server", [{"url": server.url}], url, (0.55, 0.66, 0.70))


def footprint(targets: Targets) -> None:
    photos = camera_photos(FULL_HD, 20)
    for policy in ("amr2", "cascade"):
        with scratch() as folder, Server(folder) as server:
            settings = {
                "period": PERIOD_S,
                "workers": 4,
                "policy": policy,
                "servers": [{"url": server.url}],
            }
            site = Site(folder, EDGE_DEFAULTS, profile_samples=7, **settings)
            with site.start(
                env={"AMR2_CACHE_DIR": str(folder / "cache")}
            ) as daemon:  # a first start
                for _ in range(15):
                    for data in photos:
                        site.drop(data, 8)
                    time.sleep(PERIOD_S)
                site.wait_for_results(15 * 160)
                time.sleep(2 * PERIOD_S)
                pid = daemon.process.pid
                targets.at_most(
                    f"{policy}: peak resident MB", resident_mib(pid, peak=True) * 1.048576, 150
                )
                targets.at_most(f"{policy}: idle, % of a core", 100 * cpu_share(pid, 20), 1)


PARTS = {"decode": decoding, "lane": local_lane, "system": whole_system, "footprint": footprint}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        PARTS[sys.argv[1]](targets := Targets())
        targets.exit()
    # A process for each, since what one leaves in the heap changes Pillow's speed in the next.
    command = [sys.executable, "-m", __spec__.name]
    sys.exit(max(subprocess.call([*command, part]) for part in sys.argv[1:] or PARTS))
