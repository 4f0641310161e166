"""Cameras on loopback: RTSP with H.264 over TCP, and MJPEG over HTTP."""

import contextlib
import io
import socketserver
import struct
import threading
import time
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
from PIL import Image

from harness.web import serving

FRAME_S = 0.04
_MOST_FRAMES = 1500
_SDP = b"v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\n"  # noqa: E501


def _showing(camera):
    """The camera's scene, frame by frame, until someone pulls the plug."""
    session = camera.session
    for _ in range(_MOST_FRAMES):
        if camera.session != session or (scene := camera.scene) is None:
            return
        yield scene
        time.sleep(FRAME_S)


@contextlib.contextmanager
def mjpeg_camera(scene, boundary_last=False, tls=None):
    """Set ``scene`` to other JPEG bytes, or to None to drop every connection until it is set."""
    camera = SimpleNamespace(scene=scene, session=0, heard=[])

    def handle(request):
        camera.heard.append(request.headers)
        request.close_connection = True
        request.wfile.write(
            b"HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace;boundary=b\r\n\r\n"
        )
        for jpeg in _showing(camera):
            part = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n" % (
                len(jpeg),
                jpeg,
            )
            request.wfile.write(part + b"--b\r\n" if boundary_last else b"--b\r\n" + part)

    with serving(handle, tls=tls) as url:
        camera.url = url.replace("//", "//me:hunter2@") + "/video"
        try:
            yield camera
        finally:
            camera.session += 1


def esp32_camera(scene):
    """It sends the boundary after each frame, and none before the first."""
    return mjpeg_camera(scene, boundary_last=True)


@contextlib.contextmanager
def camera_whose_picture_freezes():
    """MPEG-TS over HTTP. After a second only its sound goes on. Yields the URL."""

    def handle(request):
        request.close_connection = True
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        file = io.BytesIO()
        with av.open(file, "w", "mpegts", container_options={"max_interleave_delta": "1"}) as sink:
            video, sound = (
                sink.add_stream("mpeg2video", rate=25),
                sink.add_stream("mp2", rate=32000),
            )
            for number in range(_MOST_FRAMES):
                if number < 25:
                    sink.mux(video.encode(av.VideoFrame.from_image(Image.new("RGB", (640, 480)))))
                silence = av.AudioFrame.from_ndarray(np.zeros((1, 2304), np.int16), "s16", "stereo")
                silence.sample_rate, silence.pts = 32000, number * 1152
                sink.mux(sound.encode(silence))
                request.wfile.write(file.getvalue())
                file.seek(0)
                file.truncate()
                time.sleep(FRAME_S)

    with serving(handle) as url:
        yield url


class _Interleaved(io.RawIOBase):
    def __init__(self, connection):
        self._connection = connection

    def writable(self):
        return True

    def write(self, packet):
        is_report = 200 <= packet[1] <= 204
        with contextlib.suppress(OSError):
            self._connection.sendall(
                struct.pack(">cBH", b"$", is_report, len(packet)) + bytes(packet)
            )
        return len(packet)


def _send_video(connection, camera):
    with av.open(
        _Interleaved(connection), "w", "rtp", container_options={"packetsize": "1400"}
    ) as sink:
        options = {
            "preset": "ultrafast",
            "tune": "zerolatency",
            "g": "5",
            "x264-params": "repeat-headers=1",
        }
        video = sink.add_stream("libx264", rate=25, options=options)
        encoder = video.codec_context
        encoder.width, encoder.height = 480, 320
        for number, jpeg in enumerate(_showing(camera)):
            frame = av.VideoFrame.from_image(Image.open(io.BytesIO(jpeg)).resize((480, 320)))
            frame.pts, frame.time_base = number, Fraction(1, 25)
            sink.mux(video.encode(frame))


@contextlib.contextmanager
def rtsp_camera(scene, send=_send_video, tls=None):
    """As :func:`mjpeg_camera`."""
    camera = SimpleNamespace(scene=scene, session=0, heard=[])

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with contextlib.suppress(OSError):
                self.converse()

        def converse(self):
            while lines := list(iter(lambda: self.rfile.readline().strip(), b"")):
                camera.heard.append(lines)
                method = lines[0].split()[0]
                sequence = next(line for line in lines if line.startswith(b"CSeq"))
                body = _SDP * (method == b"DESCRIBE")
                self.wfile.write(
                    b"RTSP/1.0 200 OK\r\n%b\r\nSession: 1\r\nContent-Length: %d\r\n"
                    % (sequence, len(body))
                    + b"Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n" * (method == b"SETUP")
                    + b"\r\n"
                    + body
                )
                if method == b"PLAY":
                    return send(self.connection, camera)
            return None

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, True, do_handshake_on_connect=False)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        port = server.server_address[1]
        camera.url = f"rtsp{'s' * bool(tls)}://me:hunter2@127.0.0.1:{port}/stream"
        try:
            yield camera
        finally:
            camera.session += 1
            server.shutdown()


def encoded(pictures, codec="libx264", shape=None, **options):
    """The packets of a live stream at 25 frames a second, each as its bytes and whether it is key.

    A picture whose ``info`` has "key" is made a key frame.
    """
    encoder, packets = av.CodecContext.create(codec, "w"), []
    for number, picture in enumerate(pictures):
        if number == 0:
            encoder.width, encoder.height = picture.size
            encoder.pix_fmt, encoder.time_base = "yuv420p", Fraction(1, 25)
            encoder.options = {"preset": "ultrafast", **options}
            if shape:
                encoder.sample_aspect_ratio = shape
        frame = av.VideoFrame.from_image(picture).reformat(format="yuv420p")
        frame.pts, frame.pict_type = number, int("key" in picture.info)
        packets += encoder.encode(frame)
    return [(bytes(packet), packet.is_keyframe) for packet in packets + encoder.encode(None)]


@contextlib.contextmanager
def replaying_camera(packets, most_frames=_MOST_FRAMES):
    """Bare H.264 from :func:`encoded` over HTTP, round and round in real time. Yields the URL."""
    stopping = threading.Event()

    def handle(request):
        request.close_connection = True
        request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
        for _, data, _ in _paced(packets, most_frames, stopping.is_set):
            request.wfile.write(data)

    with serving(handle) as url:
        try:
            yield url
        finally:
            stopping.set()


def _paced(packets, count, has_stopped):
    started = time.monotonic()
    for number in range(count):
        time.sleep(max(0, started + number * FRAME_S - time.monotonic()))
        if has_stopped():
            return
        yield number, *packets[number % len(packets)]


def replaying_rtsp_camera(packets, size, most_frames=_MOST_FRAMES):
    """As :func:`replaying_camera`, but over RTSP. Yields the camera, which has ``url``."""

    def send(connection, camera):
        session, options = camera.session, {"packetsize": "1400"}
        with av.open(_Interleaved(connection), "w", "rtp", container_options=options) as sink:
            video = sink.add_stream("libx264", rate=25, options={"preset": "ultrafast"})
            video.codec_context.width, video.codec_context.height = size
            for number, data, _ in _paced(packets, most_frames, lambda: camera.session != session):
                packet = av.Packet(data)
                packet.stream, packet.time_base = video, Fraction(1, 25)
                packet.pts = packet.dts = number
                sink.mux(packet)

    return rtsp_camera(None, send)
