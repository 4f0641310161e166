"""Drawing examples from the reference tasks, and spoiling them as users do."""

import random

from PIL import ImageOps

from amr2_shared.images import as_jpeg, decode
from harness.reference import REFERENCE

TASKS = ("trash", "potato", "weather", "parking")
# Written once, before any was tried.
DESCRIPTIONS = {
    "trash": {
        "cardboard": "a piece of cardboard",
        "glass": "a glass bottle or jar",
        "metal": "a metal can or tin",
        "paper": "paper, such as a newspaper or a magazine",
        "plastic": "a plastic bottle or container",
        "trash": "other rubbish, such as a wrapper",
    },
    "potato": {
        "early blight": "a potato leaf with the small dark spots of early blight",
        "healthy": "a healthy green potato leaf",
        "late blight": "a potato leaf with the large brown patches of late blight",
    },
    "weather": {
        "cloudy": "a cloudy sky",
        "rain": "rain",
        "shine": "the sun shining in a blue sky",
        "sunrise": "a sunrise",
    },
    "parking": {
        "empty": "an empty parking space",
        "occupied": "a parking space with a car in it",
    },
}


def by_class(task, part):
    folders = sorted((REFERENCE / "tasks" / task / part).iterdir())
    return {folder.name: sorted(folder.iterdir()) for folder in folders}


def draw(task, count, seed=0):
    """So many examples of each class, and the rest."""
    chance, chosen, rest = random.Random(seed), {}, {}
    for label, paths in by_class(task, "examples").items():
        chance.shuffle(paths)
        chosen[label], rest[label] = paths[:count], paths[count:]
    return chosen, rest


def lay_out(folder, images):
    """A folder for each class, from paths or bytes by class."""
    for label, own in images.items():
        (folder / label).mkdir(parents=True)
        for number, image in enumerate(own):
            data = image if isinstance(image, bytes) else image.read_bytes()
            (folder / label / f"{number}.jpg").write_bytes(data)
    return folder


def with_shifted_copies(paths, share=0.03):
    """Each image, and four copies of it that are moved by a share of its size."""
    files = []
    for path in paths:
        picture = decode(path.read_bytes())
        x, y = (max(1, round(share * side)) for side in picture.size)
        borders = ((x, 0, 0, 0), (0, y, 0, 0), (0, 0, x, 0), (0, 0, 0, y))
        files += [path, *(as_jpeg(ImageOps.crop(picture, border)) for border in borders)]
    return files
