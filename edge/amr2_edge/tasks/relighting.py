"""Pictures that amr2 makes itself, to learn what other light does to the examples.

Nothing is taught from them, since the light may be the very answer. They only tell a known thing
in new light from a thing that was never shown.
"""

import functools
import hashlib
import io
import itertools
import math
import random
from collections.abc import Callable, Sequence

import numpy as np
from PIL import Image, ImageFilter

from amr2_shared.features import Floats32
from amr2_shared.images import as_jpeg, decode

_SIDE = 160
_FOR_EACH_EXAMPLE, _LEAST, _MOST = 1.2, 12, 120
_STRANGERS = 8
_MOST_CROPPED = 0.12
_LAMP, _DUSK = np.array([1.35, 0.95, 0.4], np.float32), np.array([0.5, 0.95, 1.35], np.float32)
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def _infrared(levels: Floats32, _chance: random.Random) -> Floats32:
    grey: Floats32 = (levels @ _LUMA)[..., None].repeat(3, axis=2)
    return grey


def _dark(levels: Floats32, chance: random.Random) -> Floats32:
    gain = math.exp(chance.uniform(math.log(0.12), math.log(0.7)))
    noise = np.random.default_rng(chance.getrandbits(32)).standard_normal(
        (*levels.shape[:2], 1), np.float32
    )
    dark: Floats32 = levels ** chance.uniform(1, 1.8) * gain + noise * (chance.uniform(0, 4) / 255)
    return dark


def _dark_infrared(levels: Floats32, chance: random.Random) -> Floats32:
    return _dark(_infrared(levels, chance), chance)


def _dark_and_tinted(levels: Floats32, chance: random.Random) -> Floats32:
    return _dark(levels, chance) * chance.choice((_LAMP, _DUSK)) ** chance.uniform(0.4, 1)


def _sun_and_shadow(levels: Floats32, chance: random.Random) -> Floats32:
    """A camera's white balance drifts too."""
    y, x = (np.linspace(-0.5, 0.5, side, dtype=np.float32) for side in levels.shape[:2])
    angle = chance.uniform(0, 2 * math.pi)
    across = x * math.cos(angle) + y[:, None] * math.sin(angle) + chance.uniform(-0.3, 0.6)
    sun = np.clip(across * chance.uniform(5, 40) + 0.5, 0, 1)[..., None]
    light = sun * chance.uniform(1, 1.5) + (1 - sun) * chance.uniform(0.35, 0.7)
    tint = np.array([chance.uniform(0.88, 1.12) for _ in range(3)])
    return np.asarray(levels * light * tint, np.float32)


_LIGHTS: Sequence[Callable[[Floats32, random.Random], Floats32]] = (
    _dark_and_tinted,
    _dark_infrared,
    _sun_and_shadow,
    _infrared,
)


SUN_AND_SHADOW = _LIGHTS.index(_sun_and_shadow)


def in_other_light(picture: Image.Image, number: int, light: int | None = None) -> Image.Image:
    """A copy in which nothing has moved. Unless a ``light`` is named, the numbers take turns."""
    change = _LIGHTS[number % len(_LIGHTS) if light is None else light]
    levels = change(np.divide(np.asarray(picture), 255, dtype=np.float32), random.Random(number))
    return Image.fromarray((255 * levels).clip(0, 255).astype(np.uint8))


def made_up_for(examples: int) -> int:
    """How many pictures amr2 makes itself, relit copies and strangers together."""
    return round(min(max(_FOR_EACH_EXAMPLE * examples, _LEAST), _MOST)) + _STRANGERS


def to_be_relit(class_ids: Sequence[int]) -> list[int]:
    """Places among the examples, one for each copy. The classes take turns."""
    count = made_up_for(len(class_ids)) - _STRANGERS
    by_class: dict[int, list[int]] = {}
    for place in random.Random(0).sample(range(len(class_ids)), len(class_ids)):
        by_class.setdefault(class_ids[place], []).append(place)
    turns = zip(*map(itertools.cycle, by_class.values()), strict=False)
    return list(itertools.islice(itertools.chain.from_iterable(turns), count))


def steadily_to_be_relit(class_ids: Sequence[int], read: Callable[[int], bytes]) -> list[int]:
    """As :func:`to_be_relit`, but one more example changes few of the copies, and not all.

    For each copy, the pictures of its class that have had the fewest turns draw lots. A lot
    depends only on the picture and on the copy's number.
    """
    by_class: dict[int, dict[bytes, int]] = {class_id: {} for class_id in sorted(set(class_ids))}
    for place, class_id in enumerate(class_ids):
        by_class[class_id][hashlib.sha256(read(place)).digest()] = place
    waiting: dict[int, dict[bytes, int]] = {}
    count, places = made_up_for(len(class_ids)) - _STRANGERS, []
    for number, class_id in zip(range(count), itertools.cycle(by_class)):
        own = waiting[class_id] = waiting.get(class_id) or dict(by_class[class_id])
        lots = {hashlib.sha256(b"%d %b" % (number, each)).digest(): each for each in own}
        places.append(own.pop(lots[min(lots)]))
    return places


def relit(file: bytes, number: int, classes: int) -> bytes:
    """The copy with this ``number``. Each turn of the ``classes`` gets the next kind of light."""
    picture, chance = decode(file, _SIDE), random.Random(number)
    (width, height), scale = picture.size, min(1.0, _SIDE / min(picture.size))
    left, top, right, bottom = (chance.uniform(0, _MOST_CROPPED) for _ in range(4))
    box = left * width, top * height, (1 - right) * width, (1 - bottom) * height
    size = (
        max(1, min(round(scale * width), 3 * _SIDE)),
        max(1, min(round(scale * height), 3 * _SIDE)),
    )
    levels = np.array(picture.resize(size, Image.Resampling.BILINEAR, box), np.float32)
    levels /= 255
    light = _LIGHTS[(number // classes + number % classes) % len(_LIGHTS)]
    picture = Image.fromarray((255 * light(levels, chance)).clip(0, 255).astype(np.uint8))
    blur = ImageFilter.BoxBlur(chance.uniform(0, 1.2) * min(size) / _SIDE)
    picture.filter(blur).save(copy := io.BytesIO(), "JPEG", quality=chance.randint(50, 90))
    return copy.getvalue()


@functools.cache
def strangers() -> tuple[bytes, ...]:
    """Random shapes, which show how far from a task's examples something else lies."""
    from PIL import ImageDraw  # it loads the fonts, which a daemon seldom needs

    chance, files = random.Random(0), []
    for number in range(_STRANGERS):
        picture = Image.new("RGB", (_SIDE, _SIDE), _colour(chance))
        draw = ImageDraw.Draw(picture)
        for count in range(1, 4 * 3 ** (number % 4)):
            x, y = chance.uniform(0, _SIDE), chance.uniform(0, _SIDE)
            across, down = (chance.uniform(20, 90) / math.sqrt(count) for _ in range(2))
            shape = chance.choice((draw.ellipse, draw.ellipse, draw.rectangle))
            shape((x - across, y - down, x + across, y + down), _colour(chance))
        files.append(as_jpeg(picture.filter(ImageFilter.GaussianBlur(chance.uniform(0.5, 2)))))
    return tuple(files)


def _colour(chance: random.Random) -> tuple[int, ...]:
    level = chance.uniform(30, 225)
    return tuple(min(255, max(0, round(chance.gauss(level, 25)))) for _ in range(3))
