"""The Raspberry Pi's camera, through picamera2."""

import contextlib
import os
import traceback
from collections.abc import Generator
from functools import partial
from typing import Annotated, Any, Literal

from PIL import Image
from pydantic import Field

from amr2_edge.sources.frames import Capture, CaptureTable, FrameTimer
from amr2_shared.errors import SourceError, how_to_install, reason
from amr2_shared.images import reduced
from amr2_shared.settings import Count, Positive

_SETTLING_S = 1.0  # exposure and white balance
_FOCUSING_S = 1.0
_MANUAL, _CONTINUOUS = 0, 2  # libcamera's AfModeEnum
_SHORTEST_FRAME_US = 33_333
_LONGEST_EXPOSURE_S = 0.5


class CameraSettings(CaptureTable):
    type: Literal["camera"]
    camera: Annotated[int, Field(ge=0, strict=True)] = 0
    width: Count = 1280
    height: Count = 720
    timeout: Positive = 5.0
    focus_distance: Positive | None = None
    """In metres. Without it, a lens that can move keeps focusing by itself."""

    @property
    def is_exclusive(self) -> bool:
        return True

    def captures(self, rhythm: FrameTimer) -> Generator[bytes | Capture, None, None]:
        try:
            from picamera2 import Picamera2
        except (ImportError, ValueError) as error:  # ValueError: built for another NumPy
            raise SourceError(
                f"picamera2 cannot be loaded ({reason(error)}); {how_to_install('camera')}"
            ) from None
        try:
            with contextlib.closing(_open(Picamera2, self.camera)) as camera:
                focus = self._focus(camera)
                camera.configure(self._configuration(camera, focus))
                camera.start()
                rhythm.stopping.wait(_SETTLING_S + _FOCUSING_S * bool(focus))
                while rhythm.wait():
                    try:
                        pixels = camera.capture_array("main", wait=self.timeout)
                    except TimeoutError:
                        camera.cancel_all_and_flush()  # or closing would wait for it too
                        raise RuntimeError(f"no frame within {self.timeout:g} s") from None
                    picture = Image.fromarray(pixels)
                    yield Capture(picture.size, partial(_scaled, picture))
        except (RuntimeError, OSError, IndexError, ValueError) as error:
            raise SourceError(
                f"the camera failed ({reason(error)}); check its cable, that no other program "
                "has it, and that the user is in the group video"
            ) from None

    def _focus(self, camera: Any) -> dict[str, float]:
        """Left to itself, picamera2 never moves the lens. Its position is in dioptres."""
        offered = getattr(camera, "camera_controls", {})
        if self.focus_distance is None:
            return {"AfMode": _CONTINUOUS} if "AfMode" in offered else {}
        if "LensPosition" not in offered:
            raise SourceError("this camera's lens has no motor; remove focus_distance")
        farthest, nearest, _ = offered["LensPosition"]
        if 1 / self.focus_distance > nearest:
            raise SourceError(
                f"this lens focuses no nearer than {1 / nearest:.2g} m; raise focus_distance"
            )
        return {"AfMode": _MANUAL, "LensPosition": max(farthest, 1 / self.focus_distance)}

    def _configuration(self, camera: Any, focus: dict[str, float]) -> Any:
        """Left to itself, picamera2 crops the sensor and caps the exposure at 33 ms."""
        width, height = camera.sensor_resolution
        halves = (
            self.width <= width // 2 and self.height <= height // 2
        )  # binned, with the whole view
        longest_us = round(1e6 * min(_LONGEST_EXPOSURE_S, self.timeout / 4))
        return camera.create_video_configuration(
            main={"size": (self.width, self.height), "format": "BGR888"},  # pixels in RGB order
            sensor={"output_size": (width // 2, height // 2) if halves else (width, height)},
            controls={
                "FrameDurationLimits": (_SHORTEST_FRAME_US, max(longest_us, _SHORTEST_FRAME_US)),
                **focus,
            },
            queue=False,  # so that a capture is a new frame
        )


def _scaled(picture: Image.Image, size: tuple[int, int]) -> Image.Image:
    return reduced(picture, min(size))


def _open(kind: Any, number: int) -> Any:
    """A failed ``Picamera2()`` leaks a descriptor, and it is tried every few seconds."""
    if number >= len(kind.global_camera_info()):
        raise RuntimeError(f"there is no camera {number}")
    try:
        return kind(number)
    except Exception as error:
        frames = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
        with contextlib.suppress(StopIteration, AttributeError, OSError, ValueError):
            failed: Any = next(each for each in frames if hasattr(each, "notifyme_w"))
            if os.path.sameopenfile(failed.notifyme_w, failed.notifymeread.fileno()):
                os.close(failed.notifyme_w)
        raise
