"""Two or three classes that any model can learn: crops of the stand-by photos."""

import random

from amr2_shared.images import as_jpeg, decode


def crops(photo, count, seed=0):
    """Different parts of one photo, as JPEG files."""
    picture, chance, files = decode(photo), random.Random(seed), []
    width, height = picture.size
    for _ in range(count):
        left, top = chance.uniform(0, 0.4) * width, chance.uniform(0, 0.4) * height
        box = (left, top, left + 0.6 * width, top + 0.6 * height)
        files.append(as_jpeg(picture.resize((160, 120), box=box)))
    return files


def examples(photos, count=6, seed=0, **names):
    """By class. ``names`` says which class each photo stands for."""
    names = names or {"coffee": "cup", "rocket": "launch"}
    return {label: crops(photos[photo], count, seed) for photo, label in names.items()}
