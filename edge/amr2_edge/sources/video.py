"""Frames of a video file, such as a trail camera's clip.

Whatever can be decoded is labelled. A clip that is damaged or cut short also gets one failed job.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from amr2_edge.records.job import Job
from amr2_edge.sources.clip_times import time_of_clip
from amr2_edge.sources.files import date_of
from amr2_edge.sources.mp4 import Display, display_of
from amr2_edge.sources.pyav import open_container, pixel_shape, shown_size
from amr2_shared.errors import ImageError, how_to_install, reason
from amr2_shared.images import as_jpeg
from amr2_shared.text import counted

_KEPT_SIDE = 320  # more than any model needs, and small enough to hold an hour of frames
_GUESSED_RATE = 25  # as FFmpeg guesses it
_MOST_FAILED_READS = 100  # in a row
_SLACK_S = 0.25  # by which a whole clip may fall short of its stated length, besides two frames
_TS_PACKET_BYTES = (188, 192, 204)


def frames_of(path: Path, every_s: float) -> Iterator[Job]:
    """A job for each step. A clip that is damaged or breaks off ends in one that has failed."""
    try:
        import av
    except ImportError:
        yield Job.failed(str(path), ImageError(f"videos need PyAV; {how_to_install('stream')}"))
        return
    try:
        # A playlist under a video's name must not make FFmpeg fetch anything.
        options = {"protocol_whitelist": "file"}
        with open_container(av, f"file:{path}", container_options=options) as container:
            if not container.streams.video:
                raise ValueError("it has no picture")
            clip, due_s = _Clip(container, path, av.FFmpegError), 0.0
            taken = time_of_clip(
                path, {**container.streams.video[0].metadata, **container.metadata}
            )
            for offset_s, frame in clip.frames():
                if offset_s >= due_s - 1e-6:
                    due_s = (math.floor(offset_s / every_s + 1e-6) + 1) * every_s
                    job = Job.of(str(path), clip.as_file(frame))
                    job.offset_s, job.made_at = round(offset_s, 3), date_of(path)
                    job.header = replace(job.header, taken=taken)
                    yield job
            fault = clip.fault()
    except (av.FFmpegError, OSError, ValueError) as error:
        fault = f"cannot be read ({getattr(error, 'strerror', None) or reason(error)})"
    if fault:
        yield Job.failed(str(path), ImageError(f"the video {fault}; copy it again"))


def frame_rate_of(path: Path) -> float:
    """Frames a second, of a video that :func:`frames_of` has read."""
    import av

    options = {"protocol_whitelist": "file"}
    try:
        with open_container(av, f"file:{path}", container_options=options) as container:
            return float(container.streams.video[0].average_rate or _GUESSED_RATE)
    except (av.FFmpegError, OSError, ValueError, IndexError):
        return _GUESSED_RATE


class _Clip:
    """Reads on past damage, and keeps count of it."""

    def __init__(self, container: Any, path: Path, failure: type[Exception]) -> None:
        self._container = container
        self._video = container.streams.video[0]
        self._path = path
        self._failure = failure
        self._offset_s: float | None = None
        self._damaged = 0
        self._first_damage_s = 0.0
        self._kind = container.format.name.partition(",")[0]
        # A recorder may cut a broadcast format anywhere, and the first frames then do not decode.
        self._has_begun = self._kind in ("mov", "avi", "matroska")
        self._packets = 0
        self._read_to_s = 0.0
        self._ends_torn = False

    def frames(self) -> Iterator[tuple[float, Any]]:
        """Each with its seconds into the clip."""
        start_s = None
        for number, frame in enumerate(self._decoded()):
            time_s = number / _GUESSED_RATE if frame.time is None else frame.time
            if start_s is None:
                is_start_lost = self._damaged and self._video.start_time is not None
                start_s = self._seconds(self._video.start_time) if is_start_lost else time_s
            if self._offset_s is not None and time_s - start_s < self._offset_s - 1:
                start_s = time_s - self._offset_s  # its clock began again, as where two are joined
            self._offset_s = time_s - start_s
            yield self._offset_s, frame

    def as_file(self, frame: Any) -> bytes:
        """Upright, and in square pixels."""
        width, height = shown_size(frame, pixel_shape(self._video))
        rotation = getattr(frame, "rotation", None)
        if rotation is None:
            rotation, aspect = display_of(self._path) or Display(0, frame.width / frame.height)
            if width == frame.width and 0.25 <= aspect <= 4:
                width = round(height * aspect)
        scale = min(1.0, _KEPT_SIDE / min(width, height))
        picture = frame.to_image(
            width=round(width * scale), height=round(height * scale), interpolation="AREA"
        )
        return as_jpeg(picture.rotate(rotation, expand=True))

    def fault(self) -> str | None:
        """Once all is read."""
        if self._offset_s is None:
            return "cannot be read (it has no picture)"
        stated_s = self._stated_end_s()
        slack_s = _SLACK_S + 2 / float(self._video.average_rate or _GUESSED_RATE)
        if stated_s is not None and self._read_to_s < stated_s - slack_s:
            return f"breaks off after {self._offset_s:.1f} s of {stated_s:.1f} s"
        if self._ends_torn or self._ends_inside_a_packet():
            return f"breaks off after {self._offset_s:.1f} s"
        if self._damaged:
            return (
                f"has {counted(self._damaged, 'damaged frame')} from {self._first_damage_s:.1f} s "
                "on, though the others were read"
            )
        return None

    def _decoded(self) -> Iterator[Any]:
        for packet in self._video_packets():
            try:
                frames = self._video.decode(packet)
            except self._failure:
                self._note_damage()
                continue
            for frame in frames:
                if frame.is_corrupt:  # the decoder has patched it up, so it is still of use
                    self._note_damage()
                yield frame

    def _video_packets(self) -> Iterator[Any]:
        """They end in None, for which the decoder gives up its last frames."""
        failed_reads = 0
        while failed_reads < _MOST_FAILED_READS:
            try:
                for packet in self._container.demux():
                    if packet.size:
                        failed_reads = 0
                        self._note_read(packet)
                        if packet.stream.index == self._video.index:
                            yield packet
                break
            except self._failure:
                if not failed_reads:
                    self._note_damage()
                failed_reads += 1
        self._ends_torn |= bool(failed_reads)
        yield None

    def _note_read(self, packet: Any) -> None:
        """Sound counts towards the length too, since it may outlast the picture."""
        self._ends_torn = packet.is_corrupt
        if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
            end_s = float((stamp + (packet.duration or 0)) * packet.time_base)
            self._read_to_s = max(self._read_to_s, end_s)
        if packet.stream.index == self._video.index:
            self._packets += 1
            self._has_begun |= packet.is_keyframe

    def _note_damage(self) -> None:
        if self._has_begun:
            if not self._damaged:
                self._first_damage_s = self._offset_s or 0.0
            self._damaged += 1

    def _stated_end_s(self) -> float | None:
        """What the header promises. For other kinds of file, FFmpeg measures or guesses it."""
        kind, video = self._kind, self._video
        if kind == "matroska" and self._container.duration:
            return float(self._container.duration) / 1e6
        if kind == "avi" and self._packets < video.frames:
            return self._seconds(video.frames)
        if kind == "mov" and self._packets < video.frames and video.duration:
            return self._seconds(video.duration)
        return None

    def _ends_inside_a_packet(self) -> bool:
        size = self._path.stat().st_size
        return self._kind == "mpegts" and all(size % n for n in _TS_PACKET_BYTES)

    def _seconds(self, ticks: int) -> float:
        return float(ticks * self._video.time_base)
