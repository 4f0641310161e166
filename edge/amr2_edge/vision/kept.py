"""The size and quality of every picture that is kept to be shown, or to be taught from."""

from PIL import Image

from amr2_shared.images import jpeg_of_area

KEPT_SIDE = 336
"""The shorter side. Ask a job or a frame for a picture of at least this."""
_SIDE_OF_ITS_AREA = 448  # enough to teach the largest size from
_QUALITY = 85  # good enough to teach from


def as_kept(picture: Image.Image) -> bytes:
    return jpeg_of_area(picture, _SIDE_OF_ITS_AREA, _QUALITY)
