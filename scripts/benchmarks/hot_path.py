"""Decoding, the local lane, the whole system, and the daemon's footprint.

Usage: scripts/benchmark hot_path [PART ...], of decode, lane, system, live, and for memory
footprint, cascade, cells and camera
"""

import io
import itertools
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from PIL import Image, ImageOps

from amr2_edge.config import load_config
from amr2_edge.records.job import Job
from amr2_edge.setup.assembly import open_runner
from amr2_edge.sources.labelled import load_examples
from amr2_models.catalogue import EDGE_DEFAULTS
from amr2_models.loading import resolve
from amr2_shared.cores import usable_cores
from amr2_shared.images import as_jpeg, decode
from scripts.benchmarks.common import (
    FULL_HD,
    Targets,
    camera_photos,
    reference,
    seconds,
)
from scripts.benchmarks.footprint import footprint, large_camera, with_cells
from scripts.benchmarks.live_frames import live_frames
from scripts.benchmarks.rivals.plain import plain_pillow
from scripts.benchmarks.whole_system import PERIOD_S, whole_system

TWELVE_MP = (4000, 3000)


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
            # A source does this before the batch closes.
            jobs = [Job.of("", data) for data in photos]
            pairs = [
                (seconds(bare), seconds(partial(runner.run, jobs, PERIOD_S))) for _ in range(15)
            ]
        bare_s, lane_s = map(sum, zip(*pairs, strict=True))
        print(f"{model}, {name}: {15 * len(photos) / lane_s:.0f} images a second")
        targets.at_least(f"local lane over a bare loop, {model}, {name}", bare_s / lane_s, 0.85)


PARTS = {
    "decode": decoding,
    "lane": local_lane,
    "system": whole_system,
    "footprint": footprint,
    "cascade": partial(footprint, policy="cascade"),
    "cells": with_cells,
    "camera": large_camera,
    "live": live_frames,
}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        PARTS[sys.argv[1]](targets := Targets())
        targets.exit()
    # A process for each, since what one leaves in the heap changes Pillow's speed in the next.
    command = [sys.executable, "-m", __spec__.name]
    sys.exit(max(subprocess.call([*command, part]) for part in sys.argv[1:] or PARTS))
