import base64
import contextlib
import gc
import hashlib
import os
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from requests.utils import parse_dict_header

from amr2_edge.config import load_config
from amr2_edge.sources import frames, stream
from amr2_edge.sources.base import SourceContext
from amr2_models.loading import resolve
from amr2_shared.errors import SourceError, UsageError
from amr2_shared.images import decode
from harness.processes import free_port, wait_for
from harness.reference import ESPRESSO
from harness.web import serving
from tests.support.cameras import (
    camera_whose_picture_freezes,
    esp32_camera,
    mjpeg_camera,
    rtsp_camera,
)


def table(**source):
    return load_config(None, period=1, sources=[{"interval": 0.05, **source}]).sources[0]


@contextlib.contextmanager
def collecting(**source):
    opened = table(**source).open(SourceContext(1, None))
    opened.start()
    try:
        yield opened
    finally:
        opened.stop()


@pytest.fixture(scope="module")
def shows_coffee(edge_models):
    classifier = resolve(edge_models[1]).load()
    return lambda source: (
        classifier.classify(wait_for(source.take, "a frame")[-1].read())[0].class_id == ESPRESSO
    )


@pytest.mark.parametrize("kind", [mjpeg_camera, esp32_camera, rtsp_camera])
def test_a_stream_follows_the_scene_and_reconnects(kind, photos, shows_coffee, caplog):
    with kind(photos["coffee"]) as camera, collecting(type="stream", url=camera.url) as source:
        assert shows_coffee(source)
        camera.scene = photos["cat"]
        wait_for(lambda: not shows_coffee(source), "the new scene")
        camera.scene = None
        wait_for(lambda: source.problem, "the loss to be noticed")
        camera.scene = photos["coffee"]
        wait_for(lambda: shows_coffee(source), "the stream to return")
        assert source.problem is None
        assert wait_for(source.take)[0].source.startswith("127.0.0.1/20")
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize("kind", [mjpeg_camera, esp32_camera, rtsp_camera])
def test_a_stream_is_sampled_at_its_rate_and_the_sample_is_fresh(kind, photos, shows_coffee):
    with (
        kind(photos["cat"]) as camera,
        collecting(type="stream", url=camera.url, interval=3) as source,
    ):
        (first,) = wait_for(source.take)
        camera.scene = photos["coffee"]
        wait_for(lambda: source.ready)
        assert source.ready[0].seen_at - first.seen_at >= 1.5
        assert shows_coffee(source)


def test_a_decoder_that_cannot_keep_up_skips_to_a_key_frame(monkeypatch):
    """Packets come every 40 ms and take 100 ms to decode."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(stream, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def packets():
        for number in range(1000):
            clock.now = max(clock.now, number * 0.04)
            yield SimpleNamespace(number=number, is_keyframe=number % 25 == 0)

    previous = -1
    for packet in stream._while_live(packets()):
        assert clock.now - packet.number * 0.04 < 1
        assert packet.is_keyframe or packet.number == previous + 1
        previous = packet.number
        clock.now += 0.1
    assert previous > 950


@pytest.mark.parametrize("url", ["rtsp://me:hunter2@{}/a", "http://{}/a?password=hunter2"])
def test_no_error_holds_the_password(url):
    url = url.format(f"127.0.0.1:{free_port()}")
    for kind in ["stream"] + ["snapshot"] * url.startswith("http"):
        with pytest.raises(SourceError, match="Connection refused") as caught:
            table(type=kind, url=url).sample()
        assert "hunter2" not in f"{caught.value} {table(type=kind, url=url)!r}"
    for mistyped in (
        "ftp://me:hunter2@camera/",
        "rtsp://me:1234/hunter2@camera/",
        "rtsp://me:p@hunter2#1@camera/",
    ):
        with pytest.raises(UsageError) as caught:
            table(type="stream", url=mistyped)
        assert "hunter2" not in str(caught.value)


def digest_is_right(header):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    said = parse_dict_header(header.removeprefix("Digest "))
    secret, request = md5("me", "cam", "p@ss"), md5("GET", said["uri"])
    return said["response"] == md5(secret, "n1", said["nc"], said["cnonce"], "auth", request)


@pytest.mark.parametrize("scheme", ["Basic", "Digest"])
def test_a_snapshot_url_with_either_authentication(photos, scheme):
    def handle(request):
        header = request.headers.get("Authorization", "")
        assert not header or header.startswith(scheme)  # a digest camera never sees it in clear
        basic = "Basic " + base64.b64encode(b"me:p@ss").decode()
        if header == basic or (header.startswith("Digest") and digest_is_right(header)):
            request.reply(200, photos["coffee"])
        else:
            request.reply(401, WWW_Authenticate=f'{scheme} realm="cam", nonce="n1", qop="auth"')

    with serving(handle) as url:
        assert (
            table(type="snapshot", url=url.replace("//", "//me:p%40ss@")).sample()
            == photos["coffee"]
        )
        assert (
            table(type="snapshot", url=url, username="me", password="p@ss").sample()
            == photos["coffee"]
        )
        with pytest.raises(SourceError, match="401; check the username and password"):
            table(type="snapshot", url=url, username="me", password="no").sample()


@pytest.mark.parametrize(
    ("status", "login", "waits_s"),
    [
        (401, {"headers": {"Authorization": "Bearer old"}}, [600, 600]),
        (503, {"headers": {"Authorization": "Bearer good"}}, [0.5, 1]),
        (401, {"username": "me", "password": "no"}, [0.5, 1]),
    ],
)
def test_only_a_refused_token_waits_ten_minutes(monkeypatch, status, login, waits_s):
    """Each refusal counts towards Home Assistant's ban of the address."""
    waits, monotonic = [], time.monotonic

    def wait(seconds):
        if seconds:
            with monkeypatch.context() as later:
                later.setattr(time, "monotonic", lambda: monotonic() + seconds)
                waits.append((seconds, source.is_hung))
        if len(waits) == 2:
            source.stopping.set()

    with serving(lambda request: request.reply(status)) as url:
        source = table(type="snapshot", url=url, **login).open(SourceContext(1, None))
        for event in (source.stopping, source.stopping.news):
            monkeypatch.setattr(event, "wait", wait)
        source.collect()
    assert [seconds for seconds, _ in waits] == waits_s
    assert ("ten minutes" in source.problem) == (waits_s[0] == 600)
    assert (600, True) not in waits


def test_a_camera_that_answers_nonsense_is_retried_not_fatal():
    with (
        serving(lambda request: request.reply(401, WWW_Authenticate="Digest x=1")) as url,
        collecting(type="snapshot", url=url, username="me") as source,
    ):
        assert "not understood" in wait_for(lambda: source.problem)
        assert source.take() == []


@pytest.mark.parametrize("kind", ["snapshot", "stream"])
def test_only_a_camera_that_never_worked_has_its_url_doubted(photos, kind):
    is_on = threading.Event()
    part = b"--b\r\nContent-Type: image/jpeg\r\n\r\n%b\r\n" % photos["coffee"]

    def handle(request):
        if not is_on.is_set():
            request.reply(503)
        elif kind == "snapshot":
            request.reply(200, photos["coffee"])
        else:
            request.reply(200, part * 20, Content_Type="multipart/x-mixed-replace;boundary=b")

    with serving(handle) as url, collecting(type=kind, url=url) as source:
        assert "address" in wait_for(lambda: source.problem, "the first failure")
        is_on.set()
        wait_for(source.take, "a frame")
        is_on.clear()
        wait_for(lambda: "stopped answering" in (source.problem or ""), "the loss to be noticed")
        assert source.problem.endswith("check its power and its network")


def test_a_video_given_as_a_snapshot_ends_with_the_remedy(photos):
    with mjpeg_camera(photos["cat"]) as camera, pytest.raises(SourceError, match='type = "stream"'):
        table(type="snapshot", url=camera.url, timeout=2).sample()


def test_frames_are_bounded_in_memory_and_saved_only_if_asked(photos, tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_MOST_HELD_BYTES", 2.5 * len(photos["cat"]))
    with (
        serving(lambda request: request.reply(200, photos["cat"])) as url,
        collecting(type="snapshot", url=url, save_to=tmp_path) as source,
    ):
        wait_for(lambda: "skipped" in (source.problem or ""))
        jobs = source.take()
        assert sorted(map(str, tmp_path.rglob("*.jpg"))) == [job.source for job in jobs]
        assert len(jobs) == 3
        for job in jobs:
            source.on_stored(job, None)
        assert wait_for(source.take)


class FakePicamera2:
    """Stands in for the hardware, with the habits of picamera2 that matter here."""

    sensor_resolution = (4608, 2592)

    def __init__(self, pixels):
        self.pixels, self.unplugged = pixels, threading.Event()
        self.opened = self.closed = self._pending = 0

    def __call__(self, _number):
        assert self.opened == self.closed
        self.opened += 1
        return self

    def global_camera_info(self):
        return [{"Model": "imx708"}]

    def create_video_configuration(self, main, queue, sensor, controls):
        self.mode, self.longest_frame_us = sensor["output_size"], controls["FrameDurationLimits"][1]
        return main

    def configure(self, main):
        self._order = {"BGR888": slice(None), "RGB888": slice(None, None, -1)}[main["format"]]

    def start(self):
        wait_for(lambda: not self.unplugged.is_set(), "the cable")  # so it is opened just once more

    def capture_array(self, _stream, wait=None):
        if self.unplugged.is_set():
            self._pending = 1
            time.sleep(wait or 600)
            raise TimeoutError
        return self.pixels[..., self._order]

    def cancel_all_and_flush(self):
        self._pending = 0

    def close(self):
        time.sleep(600 * self._pending)
        self.closed += 1


def test_the_pi_camera_gives_true_colours_and_outlives_a_capture_that_hangs(photos, monkeypatch):
    fake = FakePicamera2(np.asarray(decode(photos["coffee"])))
    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=fake))
    with collecting(type="camera", timeout=0.1) as source:
        frame = np.asarray(decode(wait_for(source.take)[0].read()), int)
        assert np.abs(frame - fake.pixels).mean() < 5
        fake.unplugged.set()
        assert "no frame within 0.1 s" in wait_for(lambda: source.problem)
        fake.unplugged.clear()
        wait_for(lambda: source.problem is None)
    assert fake.opened == fake.closed == 2


def test_the_pi_camera_has_its_whole_view_and_long_exposures(photos, monkeypatch):
    fake = FakePicamera2(np.asarray(decode(photos["coffee"])))
    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=fake))
    table(type="camera").sample()
    assert (fake.mode, fake.longest_frame_us) == ((2304, 1296), 500_000)


@pytest.mark.parametrize("cameras", [[], [{}]])
def test_a_pi_camera_that_is_missing_or_busy_leaks_no_descriptor(monkeypatch, cameras):
    class Failing:
        global_camera_info = staticmethod(lambda: cameras)

        def __init__(self, _number):
            self.notifyme_r, self.notifyme_w = os.pipe()
            self.notifymeread = os.fdopen(self.notifyme_r, "rb", closefd=False)
            raise RuntimeError("busy")

        def __del__(self):
            os.close(self.notifyme_r)

    monkeypatch.setitem(sys.modules, "picamera2", SimpleNamespace(Picamera2=Failing))
    before = len(list(Path("/proc/self/fd").iterdir()))
    for _ in range(20):
        with pytest.raises(SourceError, match="check its cable"):
            table(type="camera").sample()
    gc.collect()
    assert len(list(Path("/proc/self/fd").iterdir())) < before + 5


def test_frozen_video_with_live_sound_times_out():
    with (
        camera_whose_picture_freezes() as url,
        collecting(type="stream", url=url, timeout=2) as source,
    ):
        wait_for(source.take, "a frame")
        assert "no picture for 2 s" in wait_for(lambda: source.problem)


def test_a_usb_camera_that_stalls_times_out():
    def no_frame_yet():
        raise BlockingIOError

    with pytest.raises(SourceError, match="no picture"):
        next(stream._video_packets(SimpleNamespace(demux=no_frame_yet), 0, 0.05))


@pytest.mark.parametrize("kind", ["stream", "snapshot"])
def test_a_failure_of_tls_is_not_blamed_on_the_password(kind):
    with serving(lambda request: request.reply()) as url, pytest.raises(SourceError) as caught:
        table(type=kind, url=url.replace("http:", "https:"), timeout=30).sample()
    assert "TLS failed" in str(caught.value)


def test_a_decoded_frame_stays_pixels_of_the_size_needed_until_memory_is_short(photos, monkeypatch):
    monkeypatch.setattr(frames, "_MOST_HELD_AS_PIXELS", 100_000)
    with rtsp_camera(photos["coffee"]) as camera:
        source = table(type="stream", url=camera.url).open(SourceContext(1, None))
        source.side_needed = lambda size: 160
        source.start()
        wait_for(lambda: len(source.ready) >= 2)
        source.stop()
    first, second, *_ = source.take()
    assert (bool(first.pixels), bool(second.pixels)) == (True, False)
    assert (
        first.picture(160).size
        == decode(first.read()).size
        == second.picture(160).size
        == (240, 160)
    )


def test_an_mjpeg_frame_is_passed_on_untouched(photos):
    with esp32_camera(photos["coffee"]) as camera:
        assert table(type="stream", url=camera.url).sample() == photos["coffee"]
