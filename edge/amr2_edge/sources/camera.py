"""The Raspberry Pi's camera, through picamera2."""

import contextlib
from collections.abc import Generator
from typing import Annotated, Literal

from PIL import Image
from pydantic import Field

from amr2_edge.sources.frames import FrameTable, FrameTimer
from amr2_shared.errors import SourceError, reason
from amr2_shared.images import as_jpeg
from amr2_shared.settings import Count, Positive

_SETTLING_S = 1.0  # exposure and white balance


class CameraSettings(FrameTable):
    type: Literal["camera"]
    camera: Annotated[int, Field(ge=0, strict=True)] = 0
    width: Count = 1280
    height: Count = 720
    timeout: Positive = 5.0

    @property
    def is_exclusive(self) -> bool:
        return True

    def frames(self, rhythm: FrameTimer) -> Generator[bytes, None, None]:
        try:
            from picamera2 import Picamera2
        except (ImportError, ValueError) as error:  # ValueError: built for another NumPy
            raise SourceError(
                f"picamera2 cannot be loaded ({reason(error)}); install with scripts/install-edge"
            ) from None
        try:
            with contextlib.closing(Picamera2(self.camera)) as camera:
                # BGR888 gives pixels in RGB order. Without a queue, a capture is a new frame.
                main = {"size": (self.width, self.height), "format": "BGR888"}
                camera.configure(camera.create_video_configuration(main=main, queue=False))
                camera.start()
                rhythm.stopping.wait(_SETTLING_S)
                while rhythm.wait():
                    try:
                        pixels = camera.capture_array("main", wait=self.timeout)
                    except TimeoutError:
                        camera.cancel_all_and_flush()  # or closing would wait for it too
                        raise RuntimeError(f"no frame within {self.timeout:g} s") from None
                    yield as_jpeg(Image.fromarray(pixels))
        except (RuntimeError, OSError, IndexError, ValueError) as error:
            raise SourceError(
                f"the camera failed ({reason(error)}); check its cable, that no other program "
                "has it, and that the user is in the group video"
            ) from None
