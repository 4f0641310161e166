"""How often a sensor's states are right, by day and by night. Part of scenes.

The whole daemon runs with its default models and settings, and no server. Its clock is virtual, so
every period has time for the better model; with ``--small`` it has only MobileNet 0.25. A camera
shows each frame for five periods, and then the states are read. ``unknown`` counts as not right.
"""

import contextlib
import itertools
import logging
import math
import random
import sys
from pathlib import Path
from statistics import fmean

from PIL import Image

import amr2
from amr2_edge.vision.regions import crop
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_shared.images import as_jpeg, decode
from harness import scenes
from harness.tasks import by_class
from scripts.benchmarks.common import Targets, reference
from tests.support.stepped import Stepped, camera

MODELS = EDGE_DEFAULTS[:1] if "--small" in sys.argv else EDGE_DEFAULTS
DRAWS = range(3)
logging.getLogger("amr2_edge.vision").setLevel(logging.ERROR)  # it reports each blind camera
LIGHTS = ("day", "dusk", "night")


class Sensor:
    """A daemon that watches the bays of ``lot/`` or ``carpark/``, taught on one day."""

    def __init__(self, folder: Path, name: str, day: str, seed: int, **keys: object) -> None:
        self.truth = scenes.truth(name)
        source = camera(name, regions=scenes.bays(name), frozen_after=1e6, **keys)
        self.site = Stepped(folder, MODELS, model_s=1e-4, task="t.task", sources=[source])
        self.task = amr2.teach(scenes.bay_examples(day, 20, seed, name), models=MODELS)
        self.task.save(folder / "t.task")
        self.name = name

    @contextlib.contextmanager
    def running(self):
        """A model is spared the pictures that it has seen already, since it would say the same."""
        with self.site.start():
            interpreters, seen = self.site.daemon.runner.lanes[0].interpreters, {}
            look = interpreters.features

            def features(model: str, picture: Image.Image):
                if (key := (model, hash(picture.tobytes()))) not in seen:
                    seen[key] = look(model, picture)
                return seen[key]

            interpreters.features = features
            yield self

    def frames(self, beginning: str = "") -> list[Path]:
        return sorted({frame for frame, _ in self.truth if frame.name.startswith(beginning)})

    def show(self, frame: Path | Image.Image, periods: int = 5) -> None:
        data = frame.read_bytes() if isinstance(frame, Path) else as_jpeg(frame)
        self.site.show(self.name, data, periods)

    def states(self, frames: list[Path]) -> list[tuple[str, str]]:
        """Each bay's true label, and its state."""
        pairs = []
        for frame in frames:
            self.show(frame)
            pairs += [(self.truth[frame, k.region], s) for k, s in self.site.states().items()]
        return pairs

    @property
    def source(self) -> dict:
        return self.site.ask("GET", "/scene.json")["sources"][0]


def _right(pairs: list[tuple[str, str]]) -> float:
    return 100 * fmean(label == state for label, state in pairs)


def lot(folder: Path, targets: Targets) -> None:
    """Each draw meets the lights in another order, since it learns its scene as it goes."""
    found, after, asked = {light: [] for light in LIGHTS}, {"day": [], "night": []}, []
    for seed in DRAWS:
        with Sensor(folder / f"lot-{seed}", "lot", "teach", seed).running() as sensor:
            for light in LIGHTS[seed:] + LIGHTS[:seed]:
                found[light] += sensor.states(sensor.frames(light)[:: -1 if seed == 2 else 1])
            asked.append(_answer_the_review(sensor))
            for light in after:
                after[light] += sensor.states(sensor.frames(light))
    for light, least in zip(LIGHTS, (97, 95, 90), strict=True):
        targets.at_least(f"lot: bays right, {light}, %", _right(found[light]), least)
    every = list(itertools.chain(*found.values()))
    wrong = 100 * fmean(state not in (label, "unknown") for label, state in every)
    targets.at_most("lot: bays wrong, %", wrong, 2)
    cars = [pair for pair in found["dusk"] + found["night"] if pair[0] == "occupied"]
    targets.at_least("lot: cars found at dusk and night, %", _right(cars), 200 / 3)
    targets.at_most("lot: pictures of the review", max(asked), 12)
    targets.at_least("  bays right at night after answering them, %", _right(after["night"]), 95)
    targets.at_most("  points lost by day", _right(found["day"]) - _right(after["day"]), 0)


def _answer_the_review(sensor: Sensor) -> int:
    """With the true label of the frame that each picture is from. A held teaching stays held."""
    site, boxes = sensor.site, {bay["name"]: bay["box"] for bay in scenes.bays("lot")}
    questions, pictures = site.ask("GET", "/review.json"), {}
    for frame in sensor.frames():
        pictures[frame] = decode(frame.read_bytes(), 270)
    for question in questions:
        asked = decode(site.ask("GET", question["picture"]).content).resize((16, 16)).tobytes()
        box = tuple(boxes[question["region"]])
        crops = {f: crop(p, box).resize((16, 16)).tobytes() for f, p in pictures.items()}
        frame = min(crops, key=lambda f: math.dist(crops[f], asked))
        label = sensor.truth[frame, question["region"]]
        number = site.ask("POST", f"/review/{question['id']}", json={"label": label})["task"]
    site.teach(number)
    if site.task(number)["held"]:
        print("       the new teaching is held, for", site.task(number)["changes"])
    return len(questions)


def carpark(folder: Path, targets: Targets) -> None:
    """Each day that has both classes teaches in turn."""
    days = sorted({frame.name[:10] for frame, _ in scenes.truth()})
    scores, estimates, alarms = {}, [], 0
    for day, seed in itertools.product(days, DRAWS):
        if len(scenes.bay_examples(day, 1)) < 2:
            continue
        with Sensor(folder / f"{day}-{seed}", "carpark", day, seed).running() as sensor:
            estimates.append(100 * sensor.task.report.models[-1].accuracy)
            for other in (other for other in days if other != day):
                for frame in sensor.frames(other):
                    scores.setdefault((day, other), []).extend(sensor.states([frame]))
                    alarms += bool(sensor.source["cause"])
    for (day, other), pairs in scores.items():
        targets.at_least(f"carpark: taught on {day}, bays right on {other}, %", _right(pairs), 97)
    mean = fmean(map(_right, scores.values()))
    print(f"       mean {mean:.1f}; the reports said {min(estimates):.0f} to {max(estimates):.0f}")
    targets.at_most("carpark: frames taken for blind or bumped", alarms, 0)


def sight(folder: Path, targets: Targets) -> None:
    other = {"lot": "carpark", "carpark": "lot"}
    photos = sorted((reference() / "photos").iterdir())[::5]
    for name, day in (("lot", "teach"), ("carpark", "2013-02-22")):
        with Sensor(folder / f"sight-{name}", name, day, 0).running() as sensor:
            usual = sensor.frames()[1]
            blind = {
                "a grey card": [scenes.as_a_camera_sees(Image.new("RGB", (1280, 720), "grey"))],
                "a black frame": [Image.new("RGB", (1280, 720))],
                "another car park": sorted((reference() / other[name] / "frames").iterdir())[:2],
                "other photos": photos,
            }
            for kind, frames in blind.items():
                noticed = []
                for frame in frames:
                    sensor.show(usual)
                    sensor.show(frame)
                    views = sensor.source["views"]
                    noticed.append(all(v["state"] == "unknown" and v["cause"] for v in views))
                targets.at_least(
                    f"{name}: {kind}, unknown with a cause, %", 100 * fmean(noticed), 100
                )


def strangers(folder: Path, targets: Targets) -> None:
    """Images of the tasks that are no car park: by themselves, and set into bays of a frame."""
    paths = [
        p
        for t in ("trash", "potato", "weather")
        for own in by_class(t, "test").values()
        for p in own
    ]
    paths, alone, in_a_bay = random.Random(0).sample(paths, 120), [], []
    with Sensor(folder / "strangers", "lot", "teach", 0).running() as sensor:
        alone = [r.unfamiliar for r in amr2.classify(paths, task=sensor.task, models=MODELS)]
        bays, frames = scenes.bays("lot"), sensor.frames("day") + sensor.frames("dusk")
        for number, group in enumerate(zip(*[iter(paths)] * 4, strict=True)):
            picture = scenes.picture_of(frames[number % len(frames)]).copy()
            chosen = random.Random(number).sample(bays, len(group))
            for bay, path in zip(chosen, group, strict=True):
                left, top, right, bottom = (
                    round(s * picture.size[n % 2]) for n, s in enumerate(bay["box"])
                )
                picture.paste(
                    decode(path.read_bytes()).resize((right - left, bottom - top)), (left, top)
                )
            sensor.show(picture, 1)
            marks = {r.region: r.unfamiliar for r in sensor.site.results()[-len(bays) :]}
            in_a_bay += [marks[bay["name"]] for bay in chosen]
    targets.at_least("lot: other tasks' images unfamiliar, %", 100 * fmean(alone), 90)
    print(f"       set into bays by day and at dusk: {100 * fmean(in_a_bay):.0f}")


def fade(folder: Path, targets: Targets) -> None:
    """Down to an eighth of the light and back in 60 frames, with a sensor's noise."""
    events = 0
    for number in (1, 2):
        sensor = Sensor(folder / f"fade-{number}", "lot", "teach", 0, skip_unchanged=True)
        with sensor.running():
            picture = scenes.picture_of(sensor.frames("day")[number])
            sensor.show(picture)
            before = len(sensor.site.events())
            for step in range(61):
                gain = 8 ** (abs(step - 30) / 30 - 1)
                sensor.show(scenes.as_a_camera_sees(picture, step, gain, noise=2), 1)
            events += len(found := sensor.site.changes()[before:])
            if found:
                print("      ", found)
    targets.at_most("lot: events in two slow fades, with skipping", events, 0)


def bumps(folder: Path, targets: Targets) -> None:
    errors, alarms = [], 0
    for name, day in (("lot", "teach"), ("carpark", "2013-02-22")):
        with Sensor(folder / f"bumps-{name}", name, day, 0).running() as sensor:
            for number, frame in enumerate(sensor.frames()):
                sensor.show(frame, 3)
                alarms += bool(sensor.source["cause"])
                size, angle = (0.01, 0.02, 0.03, 0.05)[number % 4], number * math.pi / 4 * 1.25
                shift = size * math.cos(angle), size * math.sin(angle)
                sensor.show(scenes.shifted(scenes.picture_of(frame), *shift), 3)
                errors.append(100 * math.dist(shift, sensor.source["shift"] or (0, 0)))
                sensor.show(frame, 1)
    targets.at_most("shifts of 1 to 5%: the largest error, %", max(errors), 0.5)
    targets.at_most("frames that are taken for blind or bumped, but are not", alarms, 0)


PARTS = [lot, carpark, sight, strangers, fade, bumps]
