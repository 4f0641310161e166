"""RTSP, MJPEG and USB cameras, through PyAV.

The stream is read without pause, so the frame in hand when one is due is the newest. A Pi that
cannot decode as fast as the camera sends would fall ever further behind; it skips to a key frame.
"""

import time
from collections.abc import Generator, Iterator
from typing import Any, Literal

from pydantic import SecretStr, field_validator

from amr2_edge.sources.frames import FrameTable, FrameTimer
from amr2_edge.urls import host_of, split_url
from amr2_shared.errors import SourceError, how_to_install
from amr2_shared.images import as_jpeg
from amr2_shared.settings import Positive

_SCHEMES = ("rtsp", "rtsps", "http", "https")
_EVERY_FRAME_IS_WHOLE = ("mjpeg", "rawvideo")
_A_WAIT_S = 0.002
_BEHIND_AFTER_S = 1.0


class StreamSettings(FrameTable):
    type: Literal["stream"]
    url: SecretStr
    timeout: Positive = 10.0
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

    @property
    def title(self) -> str:
        url = self.url.get_secret_value()
        return self.name or host_of(url) or url.rpartition("/")[2]

    @property
    def is_exclusive(self) -> bool:
        return self.url.get_secret_value().startswith("/dev/")

    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        try:
            import av
        except ImportError:
            raise SourceError(f"streams need PyAV; {how_to_install('stream')}") from None
        url = self.url.get_secret_value().strip()
        options = {"rtsp_transport": "tcp", "fflags": "nobuffer", "analyzeduration": "500000"}
        kind = "v4l2" if self.is_exclusive else None
        try:
            with av.open(
                url, format=kind, options=options | self.options, timeout=self.timeout
            ) as feed:
                if not feed.streams.video:
                    raise SourceError("the stream has no video; check the URL's path")
                video = feed.streams.video[0]
                skippable = video.codec_context.name in _EVERY_FRAME_IS_WHOLE
                for packet in _while_live(feed.demux(video)):
                    if rhythm.stopping.is_set():
                        return
                    if skippable and not rhythm.is_due():
                        continue
                    try:
                        decoded = packet.decode()
                    except av.InvalidDataError:  # one damaged packet is no reason to reconnect
                        continue
                    if decoded and rhythm.is_due() and not decoded[-1].is_corrupt:
                        yield as_jpeg(decoded[-1].to_image())
        except (av.FFmpegError, OSError, ValueError) as error:
            # Only the error's own text: PyAV's message would add the URL, password and all.
            cause = getattr(error, "strerror", None) or type(error).__name__
            cause = "no data in time" if isinstance(error, av.ExitError) else cause
            raise SourceError(f"the stream failed ({cause}); check its URL and password") from None
        raise SourceError("the stream ended; reconnecting")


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
