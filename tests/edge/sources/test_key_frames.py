"""Real encoders and decoders; only the packets' times of arrival are made up."""

import threading
from fractions import Fraction
from itertools import pairwise
from types import SimpleNamespace

import av
import numpy as np
import pytest
from PIL import Image

from amr2_edge.config import load_config
from amr2_edge.sources import timer
from amr2_edge.sources.key_frames import SparingDecoder
from amr2_shared.images import read_header
from tests.support.cameras import FRAME_S, encoded, replaying_camera

COUNT = 500
_GROUND = np.kron(np.random.default_rng(0).integers(0, 255, (8, 300)), np.ones((8, 8)))


def scene(number):
    """It pans, so that no two frames are alike and each is built on the one before."""
    return _GROUND[:, 2 * number : 2 * number + 96].astype(np.uint8)


def film(keys, codec="libx264", params=""):
    pictures = [Image.fromarray(scene(number)).convert("RGB") for number in range(COUNT)]
    for number in keys:
        pictures[number].info["key"] = True
    if codec == "libx265":
        params = f"log-level=none:pools=none:keyint=999:scenecut=0:repeat-headers=1:{params}"
    else:
        params = f"keyint=999:scenecut=0:repeat-headers=1:{params}"
    return encoded(pictures, codec, **{f"{codec[3:]}-params": params.strip(":"), "crf": "15"})


class Counting:
    def __init__(self, name):
        self.codec, self.decoded = av.CodecContext.create(name, "r"), 0

    def __getattr__(self, name):
        return getattr(self.codec, name)

    def decode(self, packet):
        self.decoded += 1
        return self.codec.decode(av.Packet(packet.data))


@pytest.fixture
def watch(monkeypatch):
    """Checks that each picture is whole and fresh. Gives their gaps, and the share decoded."""

    def watch(packets, interval_s, name="h264", join_at=0, lag=0):
        clock = SimpleNamespace(now=0.0)
        monkeypatch.setattr(timer, "time", SimpleNamespace(monotonic=lambda: clock.now))
        rhythm, codec = timer.FrameTimer(interval_s, threading.Event()), Counting(name)
        decoder, times = SparingDecoder(codec, interval_s, av.InvalidDataError), []
        for number, (data, is_key) in list(enumerate(packets))[join_at:]:
            clock.now = number * FRAME_S
            packet = SimpleNamespace(data=data, size=len(data), is_keyframe=is_key)
            if frame := decoder.feed(packet, clock.now, rhythm.is_due()):
                rhythm.advance()
                times.append(clock.now)
                seen = np.asarray(frame.to_image().convert("L"), int)
                recent = range(max(0, number - lag), number + 1)
                assert min(np.abs(seen - scene(each)).mean() for each in recent) < 6, number
        gaps_s = [b - a for a, b in pairwise([*times, COUNT * FRAME_S])]
        return gaps_s, codec.decoded / len(packets)

    return watch


@pytest.mark.parametrize("interval_s", [1, 2, 3])
def test_only_key_frames_are_decoded_where_they_come_often_enough(watch, interval_s):
    gaps_s, share = watch(film(range(0, COUNT, 25)), interval_s)
    assert abs(len(gaps_s) - 20 / interval_s) <= 1
    assert share < 0.1  # the first second is decoded whole


@pytest.mark.parametrize(
    ("codec", "name", "params"),
    [
        ("libx264", "h264", "bframes=2"),
        ("libx264", "h264", "bframes=2:open-gop=1:keyint=25"),
        ("libx265", "hevc", "bframes=0"),
        ("libx265", "hevc", "bframes=2:open-gop=1:keyint=25"),
    ],
)
def test_reordered_frames_and_hevc_are_spared_too(watch, codec, name, params):
    keys = () if "keyint" in params else range(0, COUNT, 25)
    gaps_s, share = watch(film(keys, codec, params), 2, name, lag=5)
    assert max(gaps_s) < 3.3 and len(gaps_s) >= 9
    # PyAV 10 cannot reset a decoder, which H.264's needs before an open group of pictures.
    is_spared = av.__version__ >= "11" or not (name == "h264" and "open-gop" in params)
    assert share < 0.25 or not is_spared


def test_rare_key_frames_still_give_a_picture_at_each_interval(watch):
    gaps_s, _ = watch(film([0, 200, 400]), 1)
    assert max(gaps_s) < 1.1


def test_key_frames_that_become_rare_and_frequent_again_are_followed(watch):
    gaps_s, share = watch(film([*range(0, 125, 12), *range(300, COUNT, 12)]), 1)
    assert max(gaps_s) < 1.7
    assert share < 0.6


def test_intra_refresh_is_decoded_in_full(watch):
    packets = film([], params="intra-refresh=1:keyint=25")
    assert sum(is_key for _, is_key in packets) > 10
    gaps_s, share = watch(packets, 2)
    assert (max(gaps_s) < 2.1, share) == (True, 1)


@pytest.mark.parametrize(("codec", "name"), [("libx264", "h264"), ("libx265", "hevc")])
def test_joining_between_key_frames_gives_no_grey_picture(watch, codec, name):
    packets = film([0, 100], codec, "bframes=0")
    # As from the stream's description, the decoder has the parameters but no picture.
    first = packets[0][0]
    parameters = first[: first.rindex(b"\0\0\1")]
    packets[10] = parameters + packets[10][0], False
    gaps_s, _ = watch(packets, 1, name, join_at=10)
    assert len(gaps_s) >= 16


def test_a_stream_with_non_square_pixels_is_not_squashed():
    pictures = [Image.fromarray(scene(number)).convert("RGB") for number in range(25)]
    with replaying_camera(encoded(pictures, shape=Fraction(2), g="5")) as url:
        (table,) = load_config(None, period=1, sources=[{"type": "stream", "url": url}]).sources
        assert read_header(table.sample()).upright_size == (192, 64)
