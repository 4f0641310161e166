"""What a sensor says when its view is spoilt, and that no real frame is called so. Part of scenes.

The daemon runs as in ``light``. Before each spoilt frame it sees a clear one in which other bays
are taken, so a state that merely stays counts as wrong.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
from PIL import Image, ImageEnhance, ImageOps

import amr2
from amr2_edge.vision.regions import crop
from amr2_shared.images import as_jpeg
from harness import scenes, spoiling
from scripts.benchmarks.common import Targets, reference
from scripts.benchmarks.light import MODELS, Sensor
from tests.support.stepped import Stepped, camera

# The day that teaches, the clear frame, the frames that are spoilt, and a part that is only paving.
CAR_PARKS = {
    "lot": ("teach", "day-2", ("day-4", "day-3"), (0.3, 0.45, 0.7, 0.62)),
    "carpark": (
        "2013-03-09",
        "2013-02-22_07_15",
        ("2013-04-12_14_20", "2013-04-12_15_00"),
        (0.2, 0.72, 0.45, 0.97),
    ),
}
MUST_SAY = {"mirrored or upside down": "turned away", "bare paving": "turned away"}
Spoilt = Image.Image | bytes | tuple[Image.Image, Image.Image]


def _ways(
    picture: Image.Image, number: int, bare: tuple
) -> Iterator[tuple[str, Callable[[], Spoilt]]]:
    """Each of a car park's frames gets other strengths, and other leaves and hands."""

    def each(kind: str, spoil: Callable, *strengths: tuple) -> Iterator:
        for place, strength in enumerate(strengths[number::2]):
            yield kind, partial(spoil, *strength, 2 * place + number)

    yield from each(
        "fog", partial(spoiling.fog, picture),
        (0.35, 0.35), (0.5, 0.5), (0.6, 0.25), (0.25, 0.25), (0.2, 0.15), (0.8, 0.4),
    )  # fmt: skip
    yield "fog", partial(ImageEnhance.Contrast(picture).enhance, (0.35, 0.5)[number])
    for pixels, glow in ((1, 0), (2, 0.3), (3, 0), (1.5, 0), (6, 0.4), (15, 0))[number::2]:
        yield "misted lens", partial(spoiling.mist, picture, pixels, glow)
    yield from each("raindrops", partial(spoiling.raindrops, picture), (25,), (10,), (100,), (50,))
    yield from each("leaf", partial(spoiling.leaf, picture), (0.5,), (0.3,), (0.1,), (0.9,))
    yield from each("hand", partial(spoiling.hand, picture), (0.5,), (0.3,), (0.85,), (0.6,))
    yield "smeared", partial(spoiling.smeared, picture, (0.35, 0.7)[number])
    yield "cut short", partial(spoiling.cut_short, picture, (0.6, 0.25)[number])
    yield "mirrored or upside down", partial((ImageOps.mirror, ImageOps.flip)[number], picture)
    yield "bare paving", partial(spoiling.paving, picture.size, number)
    yield "bare paving", partial(spoiling.zoomed, picture, bare)
    for gain in (0.02, 0.04, 0.07, 0.1, 0.14, 0.2)[number::2]:
        yield "lamp off", partial(ImageEnhance.Brightness(picture).enhance, gain)


def _show(sensor: Sensor, spoilt: Spoilt, seed: int) -> list[dict]:
    """Returns the views. The sensor's noise comes after all that is in front of it."""
    if not isinstance(spoilt, bytes):
        spoilt = as_jpeg(scenes.as_a_camera_sees(spoilt, seed, noise=1.5 * (seed % 2)))
    sensor.site.show(sensor.name, spoilt, 5)
    return sensor.source["views"]


def spoilt(folder: Path, targets: Targets) -> None:
    for name, (day, usual, chosen, bare) in CAR_PARKS.items():
        found, alarms = defaultdict(list), 0
        with Sensor(folder / f"spoilt-{name}", name, day, 0).running() as sensor:
            for number, frame in enumerate(sensor.frames(each)[0] for each in chosen):
                picture = scenes.picture_of(frame)
                for seed, (kind, spoil) in enumerate(_ways(picture, number, bare)):
                    sensor.show(sensor.frames(usual)[0], 3)
                    alarms += bool(sensor.source["cause"])
                    made, mask = made if isinstance(made := spoil(), tuple) else (made, None)
                    for view in (views := _show(sensor, made, seed)):
                        view["truth"] = sensor.truth[frame, view["region"]]
                        view["is_clear"] = mask and np.mean(crop(mask, tuple(view["box"]))) < 3
                    found[kind].append(views)
        for kind, trials in found.items():
            _judge(f"{name}, {kind}", kind, trials, targets)
        targets.at_most(f"{name}: clear frames that are called spoilt afterwards", alarms, 0)
        with Sensor(folder / f"foggy-{name}", name, day, 1).running() as sensor:
            frame = sensor.frames(chosen[0])[0]
            views = _show(sensor, spoiling.fog(scenes.picture_of(frame), 0.45, 0.3, 9), 1)
            right = fmean(view["state"] == sensor.truth[frame, view["region"]] for view in views)
            targets.at_least(f"{name}, started in fog: right, %", 100 * right, 90)


def _judge(title: str, kind: str, trials: list[list[dict]], targets: Targets) -> None:
    def share(views: list[dict], test: Callable[[dict], bool]) -> float:
        return 100 * fmean(map(test, views))

    def is_right(view: dict) -> bool:
        return view["state"] == view["truth"]

    def is_wrong(view: dict) -> bool:
        return view["state"] not in (view["truth"], "unknown")

    views = [view for trial in trials for view in trial]
    targets.at_most(f"{title}: wrong, %", share(views, is_wrong), 3)
    if kind == "fog":
        targets.at_least("  right, %", share(views, is_right), 90)
    if clear := [view for view in views if view["is_clear"]]:
        targets.at_least("  boxes that are not hidden and right, %", share(clear, is_right), 80)
    if cause := MUST_SAY.get(kind):
        targets.at_least(f"  {cause}, %", share(views, lambda view: view["cause"] == cause), 100)
    by_trial = (f"{share(t, is_right):.0f}/{share(t, is_wrong):.0f}" for t in trials)
    causes = Counter(view["cause"] for view in views if view["cause"])
    print("       right/wrong in each frame:", *by_trial, dict(causes))


def _pictures(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.jpg"), key=lambda path: path.name)


def real(folder: Path, targets: Targets) -> None:
    """Every real frame, once each, with one task on the whole frame. ``light`` has the car parks.

    Where the data has no classes, its examples are dealt into two, since only the sight counts.
    """
    root = reference()
    for place in sorted(
        p for kind in ("cameras", "parts", "readings") for p in (root / kind).iterdir()
    ):
        first = next(each for each in (place / "examples", place / "usual") if each.is_dir())
        taught, causes = _pictures(first), Counter()
        examples = first
        if taught[0].parent == first:
            some = random.Random(0).sample(taught, min(40, len(taught)))
            examples = {"one": some[::2], "other": some[1::2]}
        source = camera("real", frozen_after=1e6, confirm=1)
        (here := folder / f"real-{place.name}").mkdir()
        amr2.teach(examples, models=MODELS).save(here / "t.task")
        with Stepped(here, MODELS, model_s=1e-4, task="t.task", sources=[source]).start() as site:
            for path in (paths := taught + _pictures(place / "test")):
                site.show("real", path.read_bytes(), 1)
                if cause := site.daemon.pipeline.snapshot.camera("real").cause:
                    causes[str(cause)] += 1
                    print("      ", path.relative_to(root), cause)
        targets.at_most(
            f"{place.name}: of {len(paths)} real frames, called spoilt", causes.total(), 0
        )


PARTS = [spoilt, real]
