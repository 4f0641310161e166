"""Every accepted format, in every form that it can take, must decode to the same picture."""

import io
import random
import struct
import sys
import zlib

import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image, ImageOps, PngImagePlugin

from amr2_shared.errors import ImageError, TooLargeError, UnsupportedImageError
from amr2_shared.images import MAX_BYTES, as_jpeg, decode, read_header

pillow_heif.register_heif_opener()
FORMATS = ("JPEG", "PNG", "WEBP", "BMP", "GIF", "TIFF", "AVIF", "HEIF")
_RED, _GREEN = np.meshgrid(np.linspace(0, 255, 96), np.linspace(0, 255, 64))
PICTURE = Image.fromarray(np.dstack([_RED, _GREEN, 0 * _RED + 60]).astype(np.uint8))
GREY = PICTURE.convert("L")


def saved(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def assert_shows(data, expected, min_side=None):
    found = decode(data, min_side)
    assert (found.mode, found.size) == ("RGB", expected.size)
    assert np.abs(np.asarray(found, int) - np.asarray(expected.convert("RGB"))).mean() < 6


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF", "HEIF"])
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("reduced", [False, True])
def test_every_orientation_comes_out_upright(kind, orientation, reduced):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    tagged = PICTURE.copy()
    tagged.info["exif"] = exif.tobytes()
    upright = ImageOps.exif_transpose(tagged)
    data = saved(PICTURE, kind, exif=exif.tobytes())
    assert_shows(data, upright.reduce(2) if reduced else upright, 32 if reduced else None)


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        *[(kind, "RGB") for kind in FORMATS],
        *[("JPEG", mode) for mode in ("L", "CMYK", "YCbCr")],
        *[("PNG", mode) for mode in ("1", "L", "LA", "P", "RGBA")],
        *[("BMP", mode) for mode in ("1", "L", "P")],
        *[("TIFF", mode) for mode in ("1", "L", "LA", "P", "PA", "RGBA", "CMYK", "LAB")],
        ("AVIF", "L"),
    ],
)
def test_every_colour_mode(kind, mode):
    expected = PICTURE if mode in ("LAB", "YCbCr") else PICTURE.convert(mode)
    assert_shows(saved(PICTURE.convert(mode), kind), expected)


@pytest.mark.parametrize(
    ("kind", "dtype", "white"),
    [
        *[("PNG", "<u2", 2**bits - 1) for bits in (8, 10, 12, 14, 16)],
        ("TIFF", "<u2", 65535),
        ("TIFF", ">u2", 65535),
        ("TIFF", "<i4", 65535),
        ("TIFF", "<f4", 1),
        ("TIFF", "<f4", 255),
    ],
)
def test_every_bit_depth(kind, dtype, white):
    deep = Image.fromarray((np.asarray(GREY) / 255 * white).astype(dtype))
    assert_shows(saved(deep, kind), GREY)


@pytest.mark.parametrize("kind", ["PNG", "WEBP", "GIF", "TIFF", "AVIF", "HEIF"])
def test_what_is_transparent_shows_white_not_the_hidden_colour(kind):
    cut_out, expected = PICTURE.convert("RGBA"), PICTURE.copy()
    cut_out.paste((0, 0, 0, 0), (0, 0, 48, 64))
    expected.paste("white", (0, 0, 48, 64))
    assert_shows(saved(cut_out, kind), expected)


@pytest.mark.parametrize("kind", ["MPO", "PNG", "WEBP", "GIF", "TIFF", "AVIF", "HEIF"])
def test_the_first_of_several_frames_counts(kind):
    assert_shows(
        saved(PICTURE, kind, save_all=True, append_images=[ImageOps.invert(PICTURE)]), PICTURE
    )


@pytest.mark.parametrize("kind", ["PPM", "TGA", "ICO", "EPS", "PDF", "JPEG2000"])
def test_other_formats_never_reach_a_decoder(kind):
    with pytest.raises(UnsupportedImageError, match="use JPEG"):
        decode(saved(PICTURE, kind))


def test_heic_without_its_extra_names_the_extra(monkeypatch):
    data = saved(PICTURE, "HEIF")
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(UnsupportedImageError, match=r"'heic' extra.*pillow-heif"):
        decode(data)


@pytest.mark.filterwarnings("ignore::UserWarning")  # Pillow's, about damaged metadata
@pytest.mark.parametrize("kind", FORMATS)
def test_damage_gives_a_picture_or_an_image_error_and_truncation_always_the_error(kind):
    data, chance = saved(PICTURE, kind), random.Random(0)
    for share in (0.01, 0.1, 0.5, 0.9):
        with pytest.raises(ImageError):
            decode(data[: int(len(data) * share)])
    for _ in range(60):
        damaged = bytearray(data)
        damaged[chance.randrange(min(300, len(data)))] = chance.randrange(256)
        try:
            assert decode(bytes(damaged)).mode == "RGB"
        except ImageError as error:
            assert ";" in str(error)  # a cause and a remedy


@pytest.mark.parametrize("side", [8001, 12_000, 60_000])
def test_too_many_pixels_are_refused_from_the_header_alone(side):
    data = bytearray(saved(PICTURE, "PNG"))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(TooLargeError, match="64 megapixels"):
        read_header(bytes(data))


def test_metadata_does_not_stop_a_picture_from_being_saved_again():
    notes = PngImagePlugin.PngInfo()
    notes.add_text("comment", "x" * 70_000)
    assert_shows(as_jpeg(decode(saved(PICTURE, "PNG", pnginfo=notes))), PICTURE)


def test_too_many_bytes_are_refused():
    with pytest.raises(TooLargeError, match="64 MiB"):
        decode(saved(PICTURE, "JPEG").ljust(MAX_BYTES + 1, b"\0"))


def test_a_200_megapixel_jpeg_decodes_at_reduced_scale():
    data = saved(GREY.resize((16_320, 12_240), Image.Resampling.NEAREST), "JPEG")
    assert read_header(data).pixels > 199e6
    found = decode(data, 256)
    assert_shows(saved(found, "PNG"), GREY.resize(found.size))
    assert 256 <= found.height < 512
    with pytest.raises(TooLargeError):
        decode(data)
