"""Light, sight, regions, unchanged frames and events: scripts/benchmark scenes [PART]..."""

import math
import random
import sys
import time
from pathlib import Path
from statistics import fmean, median

import amr2
from amr2_edge.config import load_config
from amr2_edge.execution.runner import Runner
from amr2_edge.records.job import Job, Result
from amr2_edge.sensors.states import States
from amr2_edge.setup.assembly import open_lanes
from amr2_edge.tasks.in_use import ready_heads
from amr2_edge.vision.frames import Conditions, Frames
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_models.loading import resolve
from amr2_shared.cores import one_blas_thread
from amr2_shared.images import as_jpeg, decode
from harness import scenes
from harness.site import Site
from scripts.benchmarks.common import FULL_HD, Targets, camera_photos, reference, scratch, seconds
from scripts.benchmarks.light import PARTS as LIGHT
from scripts.benchmarks.spoilt import PARTS as SPOILT

MEDIUM = EDGE_DEFAULTS[1]
SIDE = 177  # what MobileNet 0.75 needs for a task


def regions(folder: Path, targets: Targets) -> None:
    data = next(iter(scenes.truth()))[0].read_bytes()
    task = amr2.teach(scenes.bay_examples("2013-02-22", 20))
    for model in EDGE_DEFAULTS[::-1]:
        source = {"type": "folder", "path": "inbox", "regions": scenes.bays()}
        config = load_config(None, period=5, models=[model], workers=1, sources=[source])
        local, _ = open_lanes(config, tasks=[task])
        runner, frames = Runner([local], local.labels, config.strategy), Frames()
        watching = {"inbox": config.sources[0].watching(None)}
        now = Conditions(
            watching, {None: ready_heads(task, local.interpreters, None)}, SIDE, math.inf
        )
        classifier = resolve(model).load()
        tensor = classifier.prepare(decode(data))

        def ours(runner=runner, frames=frames, now=now) -> None:
            (frame,) = frames.finish(runner.run(frames.jobs_for([_job(data)], now), 5).finished)
            assert len(frame.results) == 40

        def bare(classifier=classifier, tensor=tensor) -> None:
            decode(data)
            for _ in range(40):
                classifier._runtime(tensor)

        ratio = median(seconds(ours) / seconds(bare) for _ in range(15))
        if model == MEDIUM:
            targets.at_most("40 regions against one decode and 40 bare inferences", ratio, 1.25)
        else:
            print(f"       with {model}: {ratio:.2f}")


def road(folder: Path, targets: Targets) -> None:
    """The frames arrive at twice the video's speed."""
    files = scenes.road_frames()
    for seed, skips in ((0, False), (0, True), (1, True), (2, True)):
        site = Site(
            folder / f"road-{seed}-{skips}",
            EDGE_DEFAULTS,
            {"skip_unchanged": skips},
            task="t.task",
            period=0.5,
        )
        chance = random.Random(seed)
        examples = {
            label: [files[n] for n in chance.sample(own, 8)] for label, own in scenes.ROAD.items()
        }
        amr2.teach(examples).save(site.folder / "t.task")
        with site.start():
            for data in files:
                site.drop(data)
                time.sleep(0.04)
            results = site.wait_for_results(len(files))
        states = [event.label for event in site.events()]
        wrong = states != ["empty", *["traffic", "empty"] * 3]
        targets.at_most(
            f"draw {seed}, {'with' if skips else 'no'} skipping: other events than 3 + 3", wrong, 0
        )
        if wrong:
            print("      ", [(event.label, event.source) for event in site.events()])
        if skips:
            targets.at_least(
                "  frames skipped, %", 100 * fmean(bool(r.reused) for r in results), 45
            )


def still(folder: Path, targets: Targets) -> None:
    """1080p, with noise of 4 levels and light that drifts by a quarter either way."""
    skipped, ratios = [], []
    source = {"type": "folder", "path": "inbox", "skip_unchanged": True}
    watching = {"inbox": load_config(None, period=1, sources=[source]).sources[0].watching(None)}
    for photo in camera_photos(FULL_HD, 3):
        picture, frames, states = decode(photo), Frames(), States({}, {})
        now = Conditions(watching, {None: None}, SIDE, math.inf, states.is_pending)
        for number in range(200):
            data = as_jpeg(scenes.as_a_camera_sees(picture, number, 1 + math.sin(number / 30) / 4))
            decode_s = seconds(lambda data=data: decode(data, SIDE))
            started = time.perf_counter()
            jobs = frames.jobs_for([_job(data)], now)
            (frame,) = frames.finish((job, Result(job.source, 0, "same", 1.0)) for job in jobs)
            states.observe(frame.pairs, watching)
            skipped.append(not jobs)
            ratios += [(time.perf_counter() - started) / decode_s] * (not jobs)
    targets.at_least("still frames skipped, %", 100 * fmean(skipped), 98)
    targets.at_most("a skipped frame against its decoding at reduced scale", median(ratios), 1.25)


def _job(data: bytes) -> Job:
    job = Job.of("frame", data)
    job.source_name = "inbox"
    return job


def main() -> None:
    parts, targets = [*LIGHT, *SPOILT, regions, road, still], Targets()
    reference()
    with scratch() as folder, one_blas_thread():
        for part in [part for part in parts if part.__name__ in sys.argv] or parts:
            part(folder, targets)
    targets.exit()


if __name__ == "__main__":
    main()
