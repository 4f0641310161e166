"""Images in a period at one expected accuracy, against the paper's design. A part of hot_path."""

import collections
import os
import statistics
from functools import partial

import numpy as np
import requests

from amr2_edge.config import load_config
from amr2_edge.records.job import Job
from amr2_edge.scheduling import InfeasibleError, Model, Problem, plan
from amr2_edge.setup.assembly import open_runner
from amr2_models.catalogue import EDGE_DEFAULTS, lookup
from amr2_models.loading import resolve
from harness.processes import Server
from scripts.benchmarks.common import (
    FULL_HD,
    Targets,
    camera_photos,
    rival,
    scratch,
    seconds,
)
from scripts.benchmarks.rivals.plain import plain_pillow

PERIOD_S = 2.0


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


def our_limit(lanes, task_s: dict[str, list[float]], floor: float) -> int:
    """Where our time goes, and what we would reach if credited as the paper's design is."""
    used = [(lane, model) for lane in lanes for model in lane.models if task_s[model.name]]
    models = [Model(model.name, model.accuracy, lane.name) for lane, model in used]
    row = [statistics.median(task_s[model.name]) / lane.slots for lane, model in used]
    limit = most_images(partial(planned_accuracy, models, row), floor)
    times = ", ".join(f"{m.name} {1000 * s:.1f} ms" for m, s in zip(models, row, strict=True))
    print(f"       of a lane's time: {times}; with no margin or noise, {limit} images")
    return limit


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
            targets.at_least(
                "  over our limit", count / our_limit(runner.lanes, task_s, floor), 0.85
            )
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
