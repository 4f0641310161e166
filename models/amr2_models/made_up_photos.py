"""Pictures with the statistics of photos, to set the ranges of an int8 model's activations.

Overlapping shapes whose sizes follow a power law, known as dead leaves, have a photo's edges and
spectrum. Some are striped or speckled, since textures excite a network most.
"""

import math
import random
from collections.abc import Iterator

from PIL import Image, ImageChops, ImageDraw, ImageEnhance, ImageFilter

_SIDE = 320


def made_up_photos(count: int) -> Iterator[Image.Image]:
    """The same ones every time."""
    chance = random.Random(0)
    for _ in range(count):
        picture = _dead_leaves(chance, chance.choice((15, 60, 300, 1500)))
        for _ in range(chance.randrange(4)):
            mask = Image.new("L", picture.size)
            ImageDraw.Draw(mask).ellipse(_box(chance, chance.uniform(40, 130)), 255)
            texture = _stripes(chance) if chance.random() < 0.5 else _dead_leaves(chance, 3000, 2)
            picture.paste(ImageChops.overlay(picture, texture), mask=mask)
        picture = ImageEnhance.Color(picture).enhance(chance.uniform(0.1, 1))
        yield picture.filter(ImageFilter.GaussianBlur(chance.uniform(0.3, 1.2)))


def _dead_leaves(chance: random.Random, leaves: int, largest: float = 150) -> Image.Image:
    picture = Image.new("RGB", (_SIDE, _SIDE), _colour(chance))
    draw = ImageDraw.Draw(picture)
    for number in range(leaves):
        box = _box(chance, max(1.5, largest * chance.uniform(0.5, 1.5) / math.sqrt(number + 1)))
        shape = draw.rectangle if chance.random() < 0.25 else draw.ellipse
        shape(box, _colour(chance))
    return picture


def _stripes(chance: random.Random) -> Image.Image:
    lines = chance.randrange(20, 120)
    row = Image.frombytes("L", (lines, 1), bytes(200 if n % 2 else 55 for n in range(lines)))
    stripes = row.resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)
    return stripes.rotate(chance.uniform(0, 180), fillcolor=128).convert("RGB")


def _box(chance: random.Random, radius: float) -> tuple[float, float, float, float]:
    x, y, height = (
        chance.uniform(0, _SIDE),
        chance.uniform(0, _SIDE),
        radius * chance.uniform(0.4, 1.6),
    )
    return x - radius, y - height, x + radius, y + height


def _colour(chance: random.Random) -> tuple[int, ...]:
    level = chance.uniform(0, 255)
    return tuple(min(255, max(0, round(chance.gauss(level, 45)))) for _ in range(3))
