"""What weather, dirt and faults do to a camera's frames. Each ``seed`` gives another instance."""

import math
import random

import numpy as np
from PIL import Image, ImageDraw, ImageFilter

from amr2_shared.images import as_jpeg

LEAVES = ((52, 92, 36), (112, 140, 52), (128, 84, 40), (22, 34, 18))
HANDS = ((214, 168, 146), (150, 104, 78), (72, 48, 38), (128, 128, 132))  # the last in a glove


def _picture(levels):
    return Image.fromarray(levels.clip(0, 255).round().astype(np.uint8))


def _blurred(picture, share):
    """By this share of the picture's width."""
    return picture.filter(ImageFilter.GaussianBlur(share * picture.width))


def _clouds(size, across, seed):
    """Smooth noise from -1 to 1, with about this many patches across."""
    shape = max(2, across * size[1] // size[0]), across
    coarse = np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)
    return np.asarray(Image.fromarray(coarse).resize(size, Image.Resampling.BICUBIC))[..., None]


def fog(picture, near, far=None, seed=0):
    """``near`` and ``far`` are the shares of the contrast that are left at the bottom and top."""
    chance = random.Random(seed)
    air = chance.uniform(150, 220) * np.array([chance.uniform(0.96, 1), 1, chance.uniform(1, 1.05)])
    left = np.geomspace(far or near, near, picture.height, dtype=np.float32)[:, None, None]
    left = left * (1 + 0.08 * _clouds(picture.size, 4, seed))
    return _picture(np.asarray(picture, np.float32) * left + air.astype(np.float32) * (1 - left))


def mist(picture, pixels, glow=0.0):
    """A blur of so many pixels in 1280. ``glow`` is the share of light that is spread widely."""
    return Image.blend(_blurred(picture, pixels / 1280), _blurred(picture, 0.05), glow)


def raindrops(picture, count, seed=0):
    """Each drop is a small lens, out of focus, that shows its surroundings upside down."""
    chance, wet = random.Random(seed), picture.copy()
    for _ in range(count):
        radius = round(chance.uniform(0.012, 0.045) * picture.width)
        x, y = chance.randrange(picture.width), chance.randrange(picture.height)
        reach, size = radius * chance.choice((1, 2)), (2 * radius, round(2.3 * radius))
        left, top = max(0, x - reach), max(0, y - reach)
        seen = picture.crop(
            (left, top, min(picture.width, x + reach), min(picture.height, y + reach))
        )
        seen = _blurred(
            seen.resize(size).rotate(180 * (reach > radius)), chance.uniform(0.05, 0.15)
        )
        drop = Image.new("L", size)
        ImageDraw.Draw(drop).ellipse(
            (0.08 * size[0], 0.08 * size[1], *(0.92 * s for s in size)), 255
        )
        wet.paste(seen, (x - radius, y - size[1] // 2), _blurred(drop, 0.04))
    return wet


def leaf(picture, share, seed=0):
    """Returns the picture, and a mask of what is hidden. ``share`` is about how much that is."""
    chance, (width, height) = random.Random(seed), picture.size
    x, y = chance.uniform(0.2, 0.8) * width, chance.uniform(0.3, 0.7) * height
    half, turn = math.sqrt(share * width * height / 1.5), chance.uniform(0, math.pi)

    def at(along, across):
        cos, sin = half * math.cos(turn), half * math.sin(turn)
        return x + along * cos - across * sin, y + along * sin + across * cos

    shape, veins = Image.new("L", picture.size), Image.new("L", picture.size)
    steps = np.linspace(-1, 1, 30)
    rim = [at(side * each, side * 0.6 * (1 - each**2)) for side in (1, -1) for each in steps]
    ImageDraw.Draw(shape).polygon(rim, 255)
    for start in steps[::3]:
        ribs = [at(start + 0.4, -0.6), at(start, 0), at(start + 0.4, 0.6), at(start, 0), at(1, 0)]
        ImageDraw.Draw(veins).line(ribs, 255, max(1, width // 250))
    shading = 1 + np.asarray(veins, np.float32)[..., None] / 255 * 0.3
    return _in_front(picture, shape, LEAVES[seed % 4], shading, chance)


def hand(picture, share, seed=0):
    """As :func:`leaf`. It reaches in from one side, with its fingers nearly together."""
    chance, shape = random.Random(seed), Image.new("L", (400, 400))
    draw, reach = ImageDraw.Draw(shape), 400 * share * 1.25
    draw.rounded_rectangle((-100, 20, 0.6 * reach, 380), 40, 255)
    for top, length in zip((20, 111, 202, 293), (0.9, 1.05, 1.0, 0.8), strict=True):
        draw.rounded_rectangle((-100, top, length * reach, top + 87), 40, 255)
    shape = shape.rotate(90 * chance.randrange(4)).resize(picture.size)
    shading = 0.5 + np.asarray(_blurred(shape, 0.02), np.float32)[..., None] / 510
    return _in_front(picture, shape, HANDS[seed % 4], shading, chance)


def _in_front(picture, shape, colour, shading, chance):
    """The nearer it is, the more it is out of focus."""
    seed, blur = chance.getrandbits(32), chance.choice((0.001, 0.004, 0.012))
    mottled = 1 + 0.2 * _clouds(picture.size, 6, seed) + 0.08 * _clouds(picture.size, 90, seed)
    thing = _blurred(_picture(np.array(colour, np.float32) * shading * mottled), blur)
    return Image.composite(thing, picture, mask := _blurred(shape, blur)), mask


def smeared(picture, share):
    """As when a video's packets are lost: one row is repeated over this share, to the bottom."""
    levels, row = np.array(picture), round((1 - share) * picture.height)
    levels[row:] = levels[row]
    return Image.fromarray(levels)


def cut_short(picture, share):
    """A JPEG file that lacks this share of its bytes, but has its end marker."""
    data = as_jpeg(picture)
    return data[: round((1 - share) * len(data))] + b"\xff\xd9"


def paving(size, seed=0):
    """Slabs with joints for an odd ``seed``, and asphalt for an even one."""
    chance = random.Random(seed)
    grain = 0.06 * _clouds(size, 8, seed) + chance.uniform(0.02, 0.1) * _clouds(size, 300, seed)
    colour = chance.uniform(90, 170) * np.array([chance.uniform(1, 1.08), 1, 1], np.float32)
    picture, step = _picture(colour * (1 + grain)), size[0] // chance.randint(8, 30)
    for at in range(0, 2 * size[0], step) if seed % 2 else ():
        joints = (at, 0, at - size[1] // 3, size[1]), (0, at, size[0], at - size[0] // 9)
        for joint in joints:
            ImageDraw.Draw(picture).line(joint, tuple(round(0.7 * each) for each in colour), 2)
    return picture


def zoomed(picture, box):
    """As after a camera has turned to this part of its scene."""
    sides = [share * picture.size[n % 2] for n, share in enumerate(box)]
    return picture.resize(picture.size, Image.Resampling.BICUBIC, tuple(sides))
