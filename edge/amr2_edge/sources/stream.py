"""RTSP, MJPEG and USB cameras, through PyAV.

The stream is read without pause, so the frame in hand when one is due is the newest. A Pi that
cannot decode as fast as the camera sends would fall ever further behind; it skips to a key frame.
Which packets are decoded at all is decided in :mod:`~amr2_edge.sources.key_frames`.
"""

import contextlib
import logging
import ssl
import time
from collections.abc import Generator, Iterator
from functools import partial
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from PIL import Image
from pydantic import SecretStr, field_validator, model_validator

from amr2_edge.records.on_page import url_mark
from amr2_edge.sources.certificates import (
    TLS_PORTS,
    Fingerprint,
    check_fingerprint_applies,
    fingerprint_at,
    fingerprint_of,
    handshake,
    lenient_context,
    untrusted,
)
from amr2_edge.sources.frames import Capture, CaptureTable, FrameTimer, NoAnswerError
from amr2_edge.sources.key_frames import SparingDecoder
from amr2_edge.sources.pyav import open_container, pixel_shape, shown_size
from amr2_edge.sources.relay import relay
from amr2_edge.tls_faults import tls_fault_in
from amr2_edge.urls import describe_failure, host_of, split_url
from amr2_shared.errors import ImageError, SourceError, how_to_install
from amr2_shared.images import read_header
from amr2_shared.settings import Positive, RelativePath

_SCHEMES = ("rtsp", "rtsps", "http", "https")
_EVERY_FRAME_IS_WHOLE = ("mjpeg", "rawvideo")
_NONBLOCKING = "4"  # AVFMT_FLAG_NONBLOCK, which has no name as an option
_A_WAIT_S = 0.002
_BEHIND_AFTER_S = 1.0


class StreamSettings(CaptureTable):
    type: Literal["stream"]
    url: Annotated[
        SecretStr,
        url_mark(
            "Address of the stream",
            "RTSP, or MJPEG over HTTP.",
            example="rtsp://camera.local:554/stream1",
        ),
    ]
    timeout: Positive = 10.0
    ca_file: RelativePath | None = None
    fingerprint: Fingerprint = None
    options: dict[str, str] = {}  # noqa: RUF012  (pydantic copies it)
    """For FFmpeg, such as ``video_size`` for a USB camera."""

    @field_validator("url")
    @classmethod
    def _is_a_camera(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith("/dev/"):
            split_url(
                url.get_secret_value(), _SCHEMES, "rtsp://user:password@host/path or /dev/video0"
            )
        return url

    @model_validator(mode="after")
    def _fingerprint_can_apply(self) -> Self:
        url = self.url.get_secret_value()
        check_fingerprint_applies(self.fingerprint, self.ca_file, url, "rtsps:// or https://")
        return self

    @property
    def title(self) -> str:
        url = self.url.get_secret_value()
        return self.name or host_of(url) or url.rpartition("/")[2]

    @property
    def is_exclusive(self) -> bool:
        return self.url.get_secret_value().startswith("/dev/")

    def captures(self, rhythm: FrameTimer) -> Generator[bytes | Capture, None, None]:
        try:
            import av
        except ImportError:
            raise SourceError(f"streams need PyAV; {how_to_install('stream')}") from None
        logging.getLogger("libav").setLevel(logging.CRITICAL + 1)  # old PyAV logs the URL there
        kinds: list[str | None] = ["v4l2" if self.is_exclusive else None]
        if self.url.get_secret_value().strip().startswith("http"):
            # Many ESP32 firmwares send no boundary before the first frame. As bare JPEGs, it works.
            kinds.append("mjpeg")
        for kind in kinds:
            has_worked, failure = False, SourceError("the stream ended; reconnecting")
            try:
                for frame in self._read(av, kind, rhythm):
                    has_worked = True
                    yield frame
            except (av.FFmpegError, OSError, ValueError) as error:
                failure = self._explain(av, error)
                if isinstance(error, av.ExitError | av.HTTPError | ConnectionError):
                    break
            if has_worked or rhythm.stopping.is_set():
                break
        if not rhythm.stopping.is_set():
            raise failure

    def _read(self, av: Any, kind: str | None, rhythm: FrameTimer) -> Iterator[bytes | Capture]:
        # Not options=, which can crash PyAV before 17.1.
        with (
            self._way_in() as (url, options),
            open_container(
                av, url, format=kind, container_options=options, timeout=self.timeout
            ) as feed,
        ):
            if not feed.streams.video:
                raise NoAnswerError("the stream has no video; check the address's path", "no video")
            video = feed.streams.video[0]
            skippable = video.codec_context.name in _EVERY_FRAME_IS_WHOLE
            decoder = SparingDecoder(video.codec_context, self.interval, av.InvalidDataError)
            are_files = video.codec_context.name == "mjpeg" and pixel_shape(video) == 1
            has_had_key = False
            patience_s = 3 * self.timeout + self.interval  # key frames may be far apart
            give_up_at = time.monotonic() + patience_s
            for packet in _while_live(_video_packets(feed, video.index, self.timeout)):
                if rhythm.stopping.is_set():
                    return
                if not (is_due := rhythm.is_due()):
                    give_up_at = time.monotonic() + patience_s
                elif time.monotonic() > give_up_at:
                    raise SourceError(
                        "none of the stream's frames can be decoded; check the camera"
                    )
                if skippable and not is_due:
                    continue
                if are_files and (file := _whole_jpeg(bytes(packet))):
                    yield file
                    give_up_at = time.monotonic() + patience_s
                    continue
                has_had_key |= packet.is_keyframe
                if frame := decoder.feed(packet, time.monotonic(), is_due, rhythm.is_asked):
                    size = shown_size(frame, pixel_shape(video))
                    yield Capture(size, partial(_scaled, frame), has_had_key)
                    has_had_key = False
                    give_up_at = time.monotonic() + patience_s

    @contextlib.contextmanager
    def _way_in(self) -> Iterator[tuple[str, dict[str, str]]]:
        """The address and the options for FFmpeg."""
        url, options = self.url.get_secret_value().strip(), self._options()
        if not self.fingerprint:
            yield url, options
            return
        parts = urlsplit(url)
        login, at, host = parts.netloc.rpartition("@")
        # A proxy would get the password in the clear, and a redirect must not escape all checks.
        options |= {"http_proxy": "", "tls_verify": "1", "rtsp_transport": "tcp"}
        options["headers"] = f"Host: {host}\r\n{options.get('headers', '')}"
        with relay(self._connect) as port:
            near = parts._replace(scheme=parts.scheme[:-1], netloc=f"{login}{at}127.0.0.1:{port}")
            yield near.geturl(), options

    def _connect(self) -> ssl.SSLSocket:
        secured = handshake(self.url.get_secret_value(), lenient_context(), self.timeout)
        if (seen := fingerprint_of(secured)) != self.fingerprint:
            secured.close()
            raise untrusted(seen or "", self.fingerprint, self.is_from_page, "the stream failed")
        return secured

    def _options(self) -> dict[str, str]:
        options = {"rtsp_transport": "tcp", "analyzeduration": "500000"}
        if self.is_exclusive:
            options["fflags"] = _NONBLOCKING  # a read from V4L2 ignores the timeout
        # Newer wheels verify certificates, but against a file that Debian lacks.
        if trusted := self.ca_file or ssl.get_default_verify_paths().cafile:
            options["ca_file"] = str(trusted)
        return options | ({"tls_verify": "1"} if self.ca_file else {}) | self.options

    def _explain(self, av: Any, error: Exception) -> SourceError:
        """Only the error's own text is used: PyAV's message would add the URL, password and all."""
        cause = getattr(error, "strerror", None) or describe_failure(error)
        to_check = "its cable" if self.is_exclusive else "its power and its network"
        if isinstance(error, av.ExitError):
            message = "the stream failed (no data in time); check the camera and its address"
            return NoAnswerError(message, "no data in time", to_check)
        if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
            return SourceError(f"the stream failed ({cause}); check its user name and password")
        if fault := tls_fault_in(error, self.is_from_page):
            return SourceError(f"the stream failed ({fault.cause}); {fault.remedy}")
        if not isinstance(error, av.HTTPError) and (refusal := self._refusal_of_tls()):
            return refusal
        remedy = "check its address" + " and ca_file" * bool(self.ca_file)
        return NoAnswerError(f"the stream failed ({cause}); {remedy}", cause, to_check)

    def _refusal_of_tls(self) -> SourceError | None:
        """FFmpeg calls every failure of TLS an I/O error, so the handshake is made again here."""
        url = self.url.get_secret_value().strip()
        if self.fingerprint or urlsplit(url).scheme not in TLS_PORTS:
            return None
        try:
            handshake(url, ssl.create_default_context(cafile=self.ca_file), self.timeout).close()
        except OSError as error:
            if not (fault := tls_fault_in(error, self.is_from_page)):
                return None  # it cannot be reached, which is no fault of TLS
            if fault.code != "ca_file" and (seen := fingerprint_at(url, self.timeout)):
                return untrusted(seen, None, self.is_from_page, "the stream failed")
            return SourceError(f"the stream failed ({fault.cause}); {fault.remedy}")
        return None


def _scaled(frame: Any, size: tuple[int, int]) -> Image.Image:
    """Scaling and the change of colour space in one pass."""
    pixels = frame.to_ndarray(width=size[0], height=size[1], format="rgb24", interpolation="AREA")
    return Image.fromarray(pixels)


def _whole_jpeg(packet: bytes) -> bytes | None:
    """Such a packet is a file already, perhaps with a boundary around it."""
    file = packet[packet.find(b"\xff\xd8") : packet.rfind(b"\xff\xd9") + 2]
    with contextlib.suppress(ImageError):
        read_header(file)
        return file
    return None


def _video_packets(feed: Any, index: int, timeout_s: float) -> Iterator[Any]:
    """PyAV's own timeout restarts on a packet of any stream, and sound may outlive the picture."""
    give_up_at = time.monotonic() + timeout_s
    while time.monotonic() < give_up_at:
        try:
            for packet in feed.demux():
                if packet.stream.index == index:
                    yield packet
                    give_up_at = time.monotonic() + timeout_s
                elif time.monotonic() > give_up_at:
                    break
            else:
                return
        except BlockingIOError:  # a USB camera has no frame yet
            time.sleep(2 * _A_WAIT_S)
    raise SourceError(f"the stream has had no picture for {timeout_s:g} s; check the camera")


def _while_live(packets: Iterator[Any]) -> Iterator[Any]:
    """Having to wait for a packet shows that none is queued. After too long without, catch up."""
    waited_at = asked_at = time.monotonic()
    catching_up = False
    for packet in packets:
        now = time.monotonic()
        if now - asked_at > _A_WAIT_S:
            waited_at = now
        catching_up = now - waited_at > _BEHIND_AFTER_S or (catching_up and not packet.is_keyframe)
        if not catching_up:
            yield packet
        asked_at = time.monotonic()
