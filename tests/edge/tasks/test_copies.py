"""Mirrored and rotated copies of a photo count as that photo, and other photos do not."""

from statistics import fmean

import numpy as np
import pytest
from PIL import Image, ImageOps

import amr2
from amr2_edge.tasks.copies import originals, rings_of
from amr2_shared.images import as_jpeg, decode
from harness.tasks import draw, lay_out

CHANGES = {
    "mirrored": ImageOps.mirror,
    "upside down": ImageOps.flip,
    "a quarter turn": lambda picture: picture.rotate(90, expand=True),
    "tilted": lambda picture: picture.rotate(-13),
    "tilted on a larger canvas": lambda picture: picture.rotate(17, expand=True),
    "mirrored, tilted and halved": lambda picture: ImageOps.mirror(picture).rotate(8).reduce(2),
}


def scene(seed, size=(300, 225)):
    cells = np.random.default_rng(seed).integers(0, 256, (18, 24, 3), np.uint8)
    return Image.fromarray(cells).resize(size, Image.Resampling.BICUBIC)


def firsts(pictures, names=None, class_ids=None):
    rings = [rings_of(decode(as_jpeg(picture))) for picture in pictures]
    class_ids = np.array(class_ids or [0] * len(rings))
    return originals(names or ["a.jpg"] * len(rings), rings, class_ids).tolist()


@pytest.mark.parametrize("change", CHANGES)
def test_a_copy_is_traced_to_its_photo(change):
    photos = [scene(seed) for seed in range(12)]
    assert firsts([*photos, *map(CHANGES[change], photos)]) == 2 * list(range(12))


def test_two_copies_at_nearly_one_angle_still_belong_to_their_photo():
    assert firsts([scene(0), scene(0).rotate(10), scene(0).rotate(10.3), scene(1)]) == [0, 0, 0, 3]


def test_copies_do_not_chain_a_fixed_cameras_photos_together():
    photos = [Image.blend(scene(0), scene(seed), 0.2) for seed in range(1, 7)]
    assert firsts(photos) == list(range(6))
    assert firsts([*photos, *map(ImageOps.mirror, photos)]) == 2 * list(range(6))


def test_blank_and_tiny_pictures_match_nothing():
    sizes = ((1, 1), (2, 900), (64, 64), (64, 64))
    assert firsts([Image.new("RGB", size, "grey") for size in sizes]) == [0, 1, 2, 3]


def test_roboflows_copies_are_known_by_name_within_a_class():
    names = ["train/a_jpg.rf.01.jpg", "b_jpg.rf.02.jpg", "valid/a_jpg.rf.03.jpg", "a_jpg.rf.04.jpg"]
    assert firsts(map(scene, range(4)), names, [0, 0, 0, 1]) == [0, 1, 0, 3]


def test_the_report_counts_photos_and_a_class_of_one_photo_is_still_taught(tmp_path, edge_models):
    def copies(*seeds):
        return [as_jpeg(change(scene(seed))) for seed in seeds for change in CHANGES.values()]

    folder = lay_out(tmp_path, {"one": copies(0), "two": copies(1, 2)})
    one, two = amr2.teach(folder, models=edge_models[:1]).report.by_class
    assert one.distinct >= 2
    assert (two.examples, two.distinct) == (12, 2)


def test_turned_copies_do_not_flatter_the_estimate(reference, edge_models):
    def with_copies(path):
        picture = decode(path.read_bytes())
        changes = ("mirrored", "a quarter turn", "tilted")
        return [path, *(as_jpeg(CHANGES[change](picture)) for change in changes)]

    chosen = draw("trash", 8)[0]
    copies = {
        label: [c for path in own for c in with_copies(path)] for label, own in chosen.items()
    }
    plain, copied = (amr2.teach(each, models=edge_models).report for each in (chosen, copies))
    assert all(6 <= each.distinct <= 8 for each in copied.by_class)
    assert fmean(m.accuracy for m in copied.models) < fmean(m.accuracy for m in plain.models) + 0.05
