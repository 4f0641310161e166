"""A camera's frames with balls and crates in them, whose places are known."""

import csv
import random

from PIL import Image, ImageDraw, ImageFilter

from amr2_shared.images import as_jpeg

SIZE = (224, 160)
_PLACES = [(x, y) for x in (0.14, 0.38, 0.62, 0.86) for y in (0.25, 0.75)]


def yard(seed, balls=0, crates=0):
    """The frame as a file, and its marks as a label, x and y."""
    chance, ground = random.Random(seed), random.Random(0)
    picture = Image.new("RGB", SIZE, (110, 130, 100))
    draw = ImageDraw.Draw(picture)
    for _ in range(40):
        ends = [ground.uniform(0, side) for side in SIZE * 2]
        draw.line(ends, tuple(ground.randint(70, 170) for _ in range(3)), 3)
    labels, marks = ["ball"] * balls + ["crate"] * crates, []
    for label, (x, y) in zip(labels, chance.sample(_PLACES, len(labels)), strict=True):
        x, y = x + chance.uniform(-0.02, 0.02), y + chance.uniform(-0.1, 0.1)
        box = [x * SIZE[0] - 14, y * SIZE[1] - 14, x * SIZE[0] + 14, y * SIZE[1] + 14]
        if label == "ball":
            draw.ellipse(box, (230, 40, 30), "white", 3)
        else:
            draw.rectangle(box, (20, 30, 160), "yellow", 3)
            draw.line(box, "yellow", 3)
        marks.append((label, round(x, 3), round(y, 3)))
    gain = chance.uniform(0.85, 1.1)
    picture = picture.point(lambda level: level * gain).filter(ImageFilter.GaussianBlur(0.6))
    return as_jpeg(picture), marks


def table_of_yards(folder, seeds):
    """Balls are the commoner kind, and every fourth frame has none."""
    folder.mkdir(exist_ok=True)
    with (folder / "marks.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["path", "label", "x", "y"])
        for seed in seeds:
            data, marks = yard(seed, balls=seed % 4, crates=int(seed % 3 == 0))
            (folder / f"{seed}.jpg").write_bytes(data)
            table.writerows((f"{seed}.jpg", *mark) for mark in marks or [()])
    return folder / "marks.csv"


def folder_of_yards(folder, seeds, balls=0):
    folder.mkdir(exist_ok=True)
    for seed in seeds:
        (folder / f"{seed}.jpg").write_bytes(yard(seed, balls)[0])
    return folder
