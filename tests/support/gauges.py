"""Pictures of a dial whose value is known. It goes round at 10."""

import math
import random

from PIL import Image, ImageDraw, ImageFilter

from amr2_shared.images import as_jpeg


def dial(value, seed=0, side=128):
    chance = random.Random(f"{value} {seed}")
    picture = Image.new("RGB", (400, 400), (90, 95, 100))
    draw = ImageDraw.Draw(picture)
    x, y = (200 + chance.uniform(-3, 3) for _ in range(2))

    def at(number, radius):
        angle = math.tau * number / 10
        return x + radius * math.sin(angle), y - radius * math.cos(angle)

    draw.ellipse((x - 185, y - 185, x + 185, y + 185), "white", "black", 8)
    for number in range(10):
        draw.line((*at(number, 155), *at(number, 180)), "black", 6)
    draw.polygon((at(value, 165), at(value + 2.5, 35), at(value - 2.5, 35)), "red")
    draw.ellipse((x - 38, y - 38, x + 38, y + 38), "red")
    gain = chance.uniform(0.8, 1)
    picture = picture.point(lambda level: level * gain).filter(ImageFilter.GaussianBlur(1))
    return as_jpeg(picture.resize((side, side)))


def table_of_dials(folder, values, seed=1):
    folder.mkdir(exist_ok=True)
    for value in values:
        (folder / f"{value}.jpg").write_bytes(dial(value, seed))
    rows = "".join(f"{value}.jpg,{value}\n" for value in values)
    (table := folder / "readings.csv").write_text(f"path,value\n{rows}")
    return table
