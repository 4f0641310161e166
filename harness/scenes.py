"""Fixed cameras: the reference car park and road, and a still scene that is only made to vary."""

import csv
import functools
import random

import numpy as np
from PIL import Image

from amr2_edge.vision.regions import crop
from amr2_shared.images import as_jpeg, decode
from harness.reference import REFERENCE

# Frames of three-passes.mp4 that plainly show each state; model-labelled.
ROAD = {
    "empty": [*range(50), *range(112, 175), *range(245, 310), *range(352, 377)],
    "traffic": [*range(62, 98), *range(190, 228), *range(322, 342)],
}


def _rows(name, camera):
    with (REFERENCE / camera / name).open() as file:
        return list(csv.DictReader(file))


def bays(camera="carpark"):
    """As the configuration's regions."""
    sides = ("left", "top", "right", "bottom")
    return [
        {"name": r["region"], "box": [float(r[s]) for s in sides]}
        for r in _rows("regions.csv", camera)
    ]


def truth(camera="carpark"):
    """The label by frame and region."""
    return {
        (REFERENCE / camera / r["frame"], r["region"]): r["label"]
        for r in _rows("truth.csv", camera)
    }


@functools.lru_cache(8)
def picture_of(frame):
    return decode(frame.read_bytes())


def bay_examples(day, count, seed=0, camera="carpark"):
    """Crops by class, from the frames whose names begin with ``day``."""
    boxes, found = {bay["name"]: tuple(bay["box"]) for bay in bays(camera)}, {}
    for (frame, region), label in truth(camera).items():
        if frame.name.startswith(day):
            found.setdefault(label, []).append((frame, boxes[region]))
    return {
        label: [
            crop(picture_of(frame), box)
            for frame, box in random.Random(seed).sample(own, min(count, len(own)))
        ]
        for label, own in found.items()
    }


def road_frames():
    import av

    with av.open(REFERENCE / "carpark/three-passes.mp4") as clip:
        return [as_jpeg(frame.to_image()) for frame in clip.decode(video=0)]


def as_a_camera_sees(picture, seed=0, gain=1.0, noise=4.0):
    """With that exposure, and fresh sensor noise."""
    levels = np.asarray(picture, np.float32) * gain
    levels += noise * np.random.default_rng(seed).standard_normal(levels.shape, np.float32)
    return Image.fromarray(levels.clip(0, 255).round().astype(np.uint8))


def shifted(picture, right, down):
    """As after a bump by these shares of the frame. What comes into view mirrors the rim."""
    x, y = round(right * picture.width), round(down * picture.height)
    pad = max(abs(x), abs(y))
    levels = np.pad(np.asarray(picture), ((pad, pad), (pad, pad), (0, 0)), "reflect")
    return Image.fromarray(levels[pad - y :, pad - x :][: picture.height, : picture.width])
