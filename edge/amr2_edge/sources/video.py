"""Frames of a video file, such as a trail camera's clip."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from amr2_edge.records.job import Job
from amr2_shared.errors import ImageError, how_to_install, reason
from amr2_shared.images import as_jpeg

_KEPT_SIDE = 320  # more than any model needs, and small enough to hold an hour of frames


def frames_of(path: Path, every_s: float) -> Iterator[Job]:
    """A job for each step. A clip that breaks off ends in one that has failed."""
    try:
        import av
    except ImportError:
        yield Job.failed(str(path), ImageError(f"videos need PyAV; {how_to_install('stream')}"))
        return
    due_s, start_s = 0.0, None
    try:
        # A playlist under a video's name must not make FFmpeg fetch anything.
        with av.open(f"file:{path}", container_options={"protocol_whitelist": "file"}) as clip:
            for number, frame in enumerate(clip.decode(video=0) if clip.streams.video else ()):
                time_s = number / 25 if frame.time is None else frame.time  # FFmpeg's own guess
                start_s = time_s if start_s is None else start_s
                if (offset_s := time_s - start_s) >= due_s - 1e-6:
                    due_s = (math.floor(offset_s / every_s + 1e-6) + 1) * every_s
                    job = Job.of(str(path), _as_file(frame))
                    job.offset_s = round(offset_s, 3)
                    yield job
        if start_s is None:
            raise ValueError("it has no picture")
    except (av.FFmpegError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or reason(error)
        yield Job.failed(
            str(path), ImageError(f"the video cannot be read ({cause}); copy it again")
        )


def _as_file(frame: Any) -> bytes:
    scale = min(1.0, _KEPT_SIDE / min(frame.width, frame.height))
    picture = frame.to_image(
        width=round(frame.width * scale), height=round(frame.height * scale), interpolation="AREA"
    )
    return as_jpeg(picture.rotate(getattr(frame, "rotation", 0), expand=True))
