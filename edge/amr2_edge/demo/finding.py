"""The demo's search: taps on the coins in one half of a photo, and the coins found in the other."""

import math
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from amr2_edge.config import load_config
from amr2_edge.demo.stage import sample
from amr2_edge.labelling import classify
from amr2_edge.tasks.teacher import teach
from amr2_shared.images import decode

# In pixels of scikit-image's photo. The lower coins serve only to check the answer.
_UPPER = [(44, 54), (100, 56), (155, 51), (215, 51), (276, 52), (335, 44)]
_UPPER += [(45, 124), (103, 126), (153, 127), (205, 123), (271, 119), (336, 124)]
_LOWER = [(43, 197), (102, 195), (155, 198), (212, 193), (274, 194), (347, 186)]
_LOWER += [(46, 260), (114, 266), (172, 261), (245, 263), (301, 262), (358, 268)]
_MIDDLE_X, _MIDDLE_Y, _SMALLEST_RADIUS = 182, 152, 18


class Search(NamedTuple):
    taps: int
    picture: Image.Image
    places: list[tuple[float, float]]
    """Of what was found, as shares of the picture."""
    coins: int
    coins_found: int


def search(model: str, work: Path) -> Search:
    photo = decode(sample("coins.png").read_bytes())
    lines = ["path,label,x,y"]
    for left, right in ((0, _MIDDLE_X), (_MIDDLE_X, photo.width)):  # teaching needs two pictures
        photo.crop((left, 0, right, _MIDDLE_Y)).save(work / f"{left}.png")
        lines += [
            f"{left}.png,coin,{(x - left) / (right - left):.4f},{y / _MIDDLE_Y:.4f}"
            for x, y in _UPPER
            if left <= x < right
        ]
    (work / "taps.csv").write_text("\n".join(lines))
    keys = {"models": [model], "workers": 1, "solver": "native", "profile_samples": 1}
    config = load_config(None, period=1.0, state_dir=work / "search", **keys)
    task = teach(marks=work / "taps.csv", config=config)

    lower = photo.crop((0, _MIDDLE_Y, photo.width, photo.height))
    (result,) = classify(lower, task=task, config=config)
    things = result.findings and result.findings.things
    places = [(thing.x, thing.y) for thing in things or ()]
    pixels = [(x * lower.width, _MIDDLE_Y + y * lower.height) for x, y in places]
    found = sum(any(math.dist(coin, each) < _SMALLEST_RADIUS for each in pixels) for coin in _LOWER)
    return Search(len(_UPPER), lower, places, len(_LOWER), found)
