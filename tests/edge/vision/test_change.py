import io

import pytest
from PIL import Image, ImageDraw

from amr2_edge.vision.change import cells_of, has_changed
from amr2_shared.images import decode
from harness.scenes import as_a_camera_sees

SCENES = ["coffee", "rocket", "astronaut", "camera", "cat"]


def differs(first, second, quality=85):
    def cells(picture, quality):
        picture.save(file := io.BytesIO(), "JPEG", quality=quality)
        return cells_of(decode(file.getvalue(), 177))

    return has_changed(cells(first, 85), cells(second, quality))


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize(
    ("gain", "noise", "quality"),
    [(1, 12, 85), (1, 4, 35), (0.5, 4, 85), (0.8, 4, 85), (1.2, 4, 85), (1.5, 4, 85)],
)
def test_noise_compression_and_exposure_are_no_change(photos, scene, gain, noise, quality):
    picture = decode(photos[scene])
    assert not differs(
        as_a_camera_sees(picture), as_a_camera_sees(picture, 1, gain, noise), quality
    )


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("gamma", [0.8, 1.25])
def test_another_tone_curve_is_no_change(photos, scene, gamma):
    picture = decode(photos[scene])
    assert not differs(picture, picture.point(lambda level: 255 * (level / 255) ** gamma))


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("gain", [1, 0.8])
@pytest.mark.parametrize("place", [0.13, 0.5, 0.81])
def test_an_object_of_a_thirtieth_of_the_width_is_a_change(photos, scene, gain, place):
    picture = decode(photos[scene])
    x, y, side = place * picture.width, place * picture.height, picture.width / 30
    box, visited = (x, y, x + side, y + side), picture.copy()
    behind = picture.resize((1, 1), box=box).getpixel((0, 0))
    ImageDraw.Draw(visited).rectangle(box, tuple(v - 80 if v > 127 else v + 80 for v in behind))
    assert differs(as_a_camera_sees(picture), as_a_camera_sees(visited, 1, gain))


@pytest.mark.parametrize("other", [(90, 90, 90), (200, 150, 150)])
def test_a_plain_door_is_not_taken_for_a_change_of_light(other):
    door, opening = (Image.new("RGB", (300, 200), colour) for colour in ((170,) * 3, other))
    assert differs(as_a_camera_sees(door), as_a_camera_sees(opening, 1))
