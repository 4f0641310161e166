"""Decoding as most programs write it."""

import io

from PIL import Image


def plain_pillow(data: bytes, side: int) -> Image.Image:
    return (
        Image.open(io.BytesIO(data)).convert("RGB").resize((side, side), Image.Resampling.BILINEAR)
    )
