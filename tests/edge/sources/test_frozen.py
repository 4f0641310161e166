import io
import zlib

import numpy as np
import pytest
from PIL import Image, ImageDraw

from amr2_edge.config import load_config
from amr2_edge.records.job import Frame
from amr2_edge.sources.base import SourceContext
from amr2_edge.sources.frozen import FreezeWatch
from amr2_shared.images import decode
from harness.processes import wait_for
from harness.web import serving
from tests.support.cameras import encoded, replaying_camera

SIZE = (480, 270)
CORNERS = [(8, 6), (300, 6), (8, 244), (300, 244)]


@pytest.fixture(scope="module")
def room(photos):
    return decode(photos["coffee"]).resize(SIZE)


def shot(scene, second, noise=0.0, clock=CORNERS[0]):
    grain = np.random.default_rng(second).normal(0, noise, (*SIZE[::-1], 1)) if noise else 0
    picture = Image.fromarray((np.asarray(scene) + grain).round().clip(0, 255).astype(np.uint8))
    if clock:
        text = f"2026-05-01 18:{second // 60:02}:{second % 60:02}"
        ImageDraw.Draw(picture).text(clock, text, "white", font_size=17)
    return picture


def jpeg(picture, quality=85):
    picture.save(file := io.BytesIO(), "JPEG", quality=quality)
    return file.getvalue()


def causes(files):
    """One comes every 10 s."""
    watch = FreezeWatch(180)
    return [
        watch.cause(Frame.of("", data), zlib.crc32(data), 10 * number)
        for number, data in enumerate(files)
    ]


@pytest.mark.parametrize("clock", CORNERS)
def test_a_ticking_clock_does_not_hide_a_frozen_picture(room, clock):
    frozen = [jpeg(shot(room, second, clock=clock)) for second in range(0, 220, 10)]
    found = causes([*frozen, jpeg(shot(room, 220, 1, clock))])
    assert found == [None] * 19 + ["only the clock in its picture changes"] * 3 + [None]


def test_a_clock_that_shows_only_minutes_does_not_hide_it_either(room):
    assert causes(jpeg(shot(room, number // 6 * 60)) for number in range(26))[-1]


@pytest.mark.parametrize(("noise", "quality"), [(0.3, 90), (0.3, 10), (1, 5), (3, 30)])
def test_a_quiet_camera_is_not_frozen_however_clean_or_compressed(room, noise, quality):
    assert not any(causes(jpeg(shot(room, second, noise), quality) for second in range(25)))


@pytest.mark.parametrize("clock", [None, CORNERS[0]])
@pytest.mark.parametrize("level", [0, 6, 255])
def test_an_unlit_or_blinded_room_is_not_frozen(level, clock):
    scene = Image.new("RGB", SIZE, (level,) * 3)
    ImageDraw.Draw(scene).ellipse((200, 130, 204, 134), "red")  # a standby light
    assert not any(causes(jpeg(shot(scene, second, clock=clock)) for second in range(25)))


def test_the_same_frame_is_frozen_and_a_change_ends_that(room):
    same, other = (jpeg(shot(room, seed, 1, None)) for seed in (0, 1))
    assert causes([same] * 20 + [other])[-3:] == [
        None,
        "it sends the very same frame again and again",
        None,
    ]


def test_video_is_not_frozen_for_repeating_itself_between_key_frames(room):
    watch, frame = FreezeWatch(180), Frame.of("", jpeg(room))
    assert not any(watch.cause(frame, 1, second, second == 0) for second in range(0, 300, 10))
    assert watch.cause(frame, 1, 300, is_renewed=True)


def opened(**keys):
    keys |= {"interval": 0.05, "frozen_after": 0.3}
    return load_config(None, period=1, sources=[keys]).sources[0].open(SourceContext(1, None))


def wait_until_frozen(source):
    def problem():
        for job in source.take():
            source.on_skipped(job)
        return source.problem

    source.start()
    try:
        assert "it is frozen: only the clock" in wait_for(problem)
        assert "raise frozen_after if it renews its picture less often than" in source.problem
        assert not source.is_alive
    finally:
        source.stop()


def test_a_frozen_snapshot_is_reported(room):
    seconds = iter(range(10**6))
    with serving(lambda request: request.reply(200, jpeg(shot(room, next(seconds))))) as url:
        wait_until_frozen(opened(type="snapshot", url=url))


def test_a_frozen_stream_is_reported(room):
    pictures = [shot(room, number, clock=CORNERS[3]) for number in range(50)]
    with replaying_camera(encoded(pictures, g="1", qp="26")) as url:
        wait_until_frozen(opened(type="stream", url=url))
