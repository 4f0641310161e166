"""The size and quality of every picture that is kept to be shown, or to be taught from."""

from PIL import Image

from amr2_shared.images import small_jpeg

KEPT_SIDE = 240
"""The shorter side. Ask a job or a frame for a picture of at least this."""
_QUALITY = 85  # good enough to teach from


def as_kept(picture: Image.Image) -> bytes:
    return small_jpeg(picture, KEPT_SIDE, _QUALITY)
