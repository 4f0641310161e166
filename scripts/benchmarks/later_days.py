"""Whether the report's range holds what later days get. Part of teach.

Examples are drawn from a camera's first days, and the heads are scored on its other days. Each
picture is shown to the models once, and every lesson is then given those features.
"""

import csv
import itertools
import random
import time
from collections.abc import Iterator
from functools import partial
from statistics import fmean

from amr2_edge.config import config_from_arguments
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.tasks.backbones import Backbone, on_edge
from amr2_edge.tasks.classes.lesson import Lesson
from amr2_edge.tasks.examples import Example, example_in, examples_at, small_copy
from amr2_edge.vision.regions import crop
from amr2_shared.cores import one_blas_thread
from amr2_shared.images import as_jpeg
from harness import scenes
from scripts.benchmarks.common import Targets, reference

COUNTS, DRAWS = (5, 10, 20), range(100, 106)
MOST_SCORED = 150  # of each class


def _street(part: str) -> list[Example]:
    """Whether a bus is there, from 08:00 to 16:00."""
    folder = reference() / "cameras/street"
    with (folder / f"{part}.csv").open() as file:
        buses = {folder / row["path"] for row in csv.DictReader(file) if row["label"] == "bus"}
    by_day = (path for path in sorted((folder / part).iterdir()) if "08" <= path.name[9:11] < "16")
    return [example_in(path, "bus" if path in buses else "none") for path in by_day]


def _bays(camera: str, day: str) -> tuple[list[Example], list[Example]]:
    boxes, taught, later = {bay["name"]: tuple(bay["box"]) for bay in scenes.bays(camera)}, [], []
    for (frame, bay), label in scenes.truth(camera).items():
        file = as_jpeg(crop(scenes.picture_of(frame), boxes[bay]))
        example = Example(f"{frame.stem} {bay}.jpg", label, partial(bytes, file))
        (taught if frame.name.startswith(day) else later).append(example)
    return taught, later


def _cameras() -> Iterator[tuple[str, list[Example], list[Example]]]:
    for name in ("coop", "crossing"):
        folder = reference() / "cameras" / name
        yield name, examples_at(folder / "examples"), examples_at(folder / "test")
    yield "street", _street("examples"), _street("test")
    for camera, day in (("carpark", "2013-02-22"), ("carpark", "2013-03-09"), ("lot", "teach")):
        yield f"{camera}, {day}", *_bays(camera, day)


def _remembering(backbone: Backbone) -> Backbone:
    seen = {}

    def features(picture, file):
        if file not in seen:
            seen[file] = backbone.features(picture, file)
        return seen[file]

    return backbone._replace(features=features)


def _draw(examples: list[Example], count: int, seed: int) -> list[Example]:
    chance, drawn = random.Random(seed), []
    for label in sorted({each.label for each in examples}):
        own = [each for each in examples if each.label == label]
        drawn += chance.sample(own, min(count, len(own)))
    return drawn


def later_days(targets: Targets) -> None:
    files = config_from_arguments(None, None, None).model_files()
    backbones, every = list(map(_remembering, on_edge(Interpreters(files, 1, False)))), []
    for name, first, later in _cameras():
        seen, held, widths, scores, without = {}, [], [], [], 0
        for each in _draw(later, MOST_SCORED, 0):
            copy = small_copy(each.read())
            seen.setdefault(each.label, []).append([b.features(*copy).values for b in backbones])
        for count, seed in itertools.product(COUNTS, DRAWS):
            with one_blas_thread():
                lesson = Lesson(backbones, 1, lambda: None, [])
                task = lesson.run(_draw(first, count, seed), [], time.monotonic())
            without += bool(task.report.too_few)
            for place, (head, said) in enumerate(zip(task.heads, task.report.models, strict=True)):
                scores.append(score := _score(task.classes, head, place, seen))
                if said.accuracy is not None:
                    held.append(said.low <= score <= said.high)
                    widths.append(said.high - said.low)
        every += held
        print(
            f"       {name}: {fmean(scores):.1%} right; in range {fmean(held):.0%}, which is "
            f"{100 * fmean(widths):.0f} points wide; {without} draws got no figure"
        )
    targets.at_least("later days within the stated range, %", 100 * fmean(every), 90)


def _score(classes: list[str], head, place: int, seen: dict[str, list]) -> float:
    return fmean(
        fmean(classes[head.guess(each[place]).class_id] == label for each in own)
        for label, own in seen.items()
    )
