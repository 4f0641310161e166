"""The one image decoder: any accepted file in, an upright 8-bit RGB picture out.

Content decides the format, and only the listed decoders ever see the bytes.
"""

import contextlib
import io
import math
import re
import struct
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from PIL import ExifTags, Image, ImageFile, JpegImagePlugin, UnidentifiedImageError

from amr2_shared.errors import (
    ImageError,
    IncompleteImageError,
    TooLargeError,
    UnsupportedImageError,
    how_to_install,
    reason,
)
from amr2_shared.jpeg import Pick, comes_row_by_row, draft, load_picks

MAX_BYTES = 64 * 2**20
MAX_PIXELS = 64_000_000
SIGNATURE_BYTES = 64
_REDUCED = "amr2.reduced"
PICKED_FROM_PIXELS = 4_000_000

_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "WEBP": rb"RIFF....WEBP",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "GIF": rb"GIF8[79]a",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "AVIF": rb"....ftyp(?:....){0,8}?avi[fs]",
    "HEIF": rb"....ftyp(?:hei[cxms]|hev[cx]|mif1|msf1)",
}
_UPRIGHT = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_QUARTER_TURNS = tuple(_UPRIGHT[n] for n in (5, 6, 7, 8))
_REVERSING_COLUMNS = tuple(_UPRIGHT[n] for n in (2, 3, 6, 7))  # of the upright picture
_REVERSING_ROWS = tuple(_UPRIGHT[n] for n in (3, 4, 7, 8))


@dataclass(frozen=True, slots=True)
class Header:
    """What a file says about itself before it is decoded: enough to predict its cost."""

    format: str
    width: int
    height: int
    size_bytes: int
    taken: str | None = None
    """From EXIF, in ISO 8601."""
    is_on_its_side: bool = False

    @classmethod
    def for_pixels(cls, width: int, height: int, taken: str | None = None) -> "Header":
        """Roughly a picture's as a JPEG file, which is what its cost is estimated by."""
        return cls("JPEG", width, height, round(0.3 * width * height), taken)

    @property
    def upright_size(self) -> tuple[int, int]:
        return (self.height, self.width) if self.is_on_its_side else (self.width, self.height)

    @property
    def pixels(self) -> int:
        return self.width * self.height


def sniff(start: bytes) -> str | None:
    """The accepted format that a file beginning with these bytes has, if any."""
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.S)), None)


def check_size(size_bytes: int) -> None:
    """Refuse a file by its length, before it is read."""
    if size_bytes > MAX_BYTES:
        raise TooLargeError("the file is over the limit of 64 MiB; save it smaller or as JPEG")


def silence_decoder_warnings() -> None:
    """For commands: Pillow warns of damaged metadata, and of sizes that are checked here."""
    warnings.filterwarnings("ignore", module=r"PIL\.")


def read_header(data: bytes) -> Header:
    """Format and dimensions, without decoding."""
    with _translated_errors():
        image = _open(data)
        turn = _turn_upright(image) if "exif" in image.info else None
        return Header(
            image.format or "", *image.size, len(data), _taken(image), turn in _QUARTER_TURNS
        )


def decode(data: bytes, min_side: int | None = None, reach: float | None = None) -> Image.Image:
    """The first frame as a viewer would show it, with transparency over white.

    With ``min_side``, a large picture is scaled down by a whole factor that leaves its shorter side
    at least that long. A JPEG is then decoded at the reduced scale, which is most of the saving.

    With ``reach`` too, the caller needs only a central square of that share of the shorter side.
    What lies beyond it may be left blank.
    """
    with _translated_errors():
        file = _open(data)
        full_pixels = file.width * file.height
        if min_side:
            draft(file, data, min_side, reach)
        if file.width * file.height > MAX_PIXELS:
            raise _too_many_pixels()
        file.decodermaxblock = len(data)  # in one piece, so that the GIL is let go just once
        file.load()
        turn = _turn_upright(file)  # after load(), which has already turned a TIFF
        image = _to_rgb(file)
        if min_side and (factor := min(image.size) // min_side) > 1:
            image = image.reduce(factor)
        image = image if turn is None else image.transpose(turn)
        image.info[_REDUCED] = image.width * image.height < full_pixels
        return image


def decode_picks(
    data: bytes, min_side: int, choose: Callable[[tuple[int, int]], Sequence[Pick]]
) -> list[Image.Image] | None:
    """Parts of the very picture that :func:`decode` gives, without ever holding all of it.

    ``choose`` is given that picture's size. None where little would be saved: for a small picture,
    for parts that cover much of it, and for any file but a sequential colour JPEG.
    """
    with _translated_errors():
        file = _open(data)
        if not comes_row_by_row(file, data):
            return None
        full_pixels, turn = file.width * file.height, _turn_upright(file)
        draft(file, data, min_side, None)
        pixels = file.width * file.height
        if not PICKED_FROM_PIXELS <= pixels <= MAX_PIXELS or min(file.size) // min_side > 1:
            return None
        size = (file.height, file.width) if turn in _QUARTER_TURNS else file.size
        picks = choose(size)
        if 2 * sum(len(columns) * len(rows) for columns, rows in picks) > pixels:
            return None
        parts = load_picks(file, data, [_as_stored(pick, size, turn) for pick in picks])
        for part in parts:
            part.info = file.info | {_REDUCED: pixels < full_pixels}
        return parts if turn is None else [part.transpose(turn) for part in parts]


def _as_stored(pick: Pick, upright_size: tuple[int, int], turn: Image.Transpose | None) -> Pick:
    (columns, rows), (width, height) = pick, upright_size
    columns = width - 1 - columns[::-1] if turn in _REVERSING_COLUMNS else columns
    rows = height - 1 - rows[::-1] if turn in _REVERSING_ROWS else rows
    return Pick(rows, columns) if turn in _QUARTER_TURNS else Pick(columns, rows)


def as_seen(picture: Image.Image) -> Image.Image:
    """A Pillow image from elsewhere, upright and in RGB, as :func:`decode` would give it."""
    picture.load()
    turn = _turn_upright(picture)
    return _to_rgb(picture) if turn is None else _to_rgb(picture).transpose(turn)


def reduced(picture: Image.Image, min_side: int) -> Image.Image:
    """Scaled down by a whole factor, as :func:`decode` would."""
    if (factor := min(picture.size) // min_side) > 1:
        picture = picture.reduce(factor)
        picture.info[_REDUCED] = True
    return picture


def small_jpeg(picture: Image.Image, side: int, quality: int = 80, times: float = 3) -> bytes:
    """To look at: its shorter side is at most ``side``, and its longer one ``times`` that."""
    scale, file = min(side / min(picture.size), times * side / max(picture.size), 1), io.BytesIO()
    size = max(1, round(picture.width * scale)), max(1, round(picture.height * scale))
    picture.resize(size, Image.Resampling.HAMMING).save(
        file, "JPEG", quality=quality, comment=b"", xmp=b""
    )
    return file.getvalue()


def jpeg_of_area(picture: Image.Image, side: int, quality: int) -> bytes:
    """With at most ``side`` squared pixels, and with no metadata."""
    scale = min(side / math.sqrt(picture.width * picture.height), 1)
    return small_jpeg(picture, max(1, round(scale * min(picture.size))), quality, math.inf)


def was_reduced(picture: Image.Image) -> bool:
    """Whether :func:`decode` scaled it down, which also blurs it a little."""
    return picture.info.get(_REDUCED) is True


def as_jpeg(picture: Image.Image) -> bytes:
    """A JPEG file of the picture, as a camera would write it."""
    file = io.BytesIO()
    try:
        picture.save(file, "JPEG", quality=90, comment=b"")
    except (OSError, ValueError) as error:
        raise ImageError(f"the image cannot be saved as JPEG ({reason(error)}); crop it") from None
    return file.getvalue()


def _too_many_pixels() -> TooLargeError:
    return TooLargeError("the image is over the limit of 64 megapixels; scale it down")


def _incomplete(detail: str) -> IncompleteImageError:
    return IncompleteImageError(f"the image is truncated or damaged ({detail}); copy it again")


@contextlib.contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except ImageError:
        raise
    except (Image.DecompressionBombError, Image.DecompressionBombWarning, MemoryError):
        raise _too_many_pixels() from None
    except UnidentifiedImageError:
        raise _incomplete("its header cannot be read") from None
    except Exception as error:  # Pillow's parsers raise nearly every built-in type on bad bytes
        raise _incomplete(reason(error)) from None


def _open(data: bytes) -> ImageFile.ImageFile:
    check_size(len(data))
    start = data[:SIGNATURE_BYTES]
    kind = sniff(start)
    if kind is None:
        if not data:
            raise IncompleteImageError("the file is empty; check what writes it")
        if not any(start):
            raise _incomplete("it begins with zeros")
        if len(data) < 18:
            raise _incomplete(f"only {len(data)} bytes")
        found = "HTML or XML text" if start.lstrip().startswith(b"<") else "an unknown format"
        raise UnsupportedImageError(
            f"not an image but {found}; use JPEG, PNG, WebP, BMP, GIF, TIFF, AVIF or HEIC"
        )
    stream = io.BytesIO(data)
    if kind == "JPEG":
        # Not Image.open(), which judges a JPEG by its full size and would refuse a 200 MP photo.
        jpeg = JpegImagePlugin.JpegImageFile(stream)
        # libjpeg decodes the zeros of a preallocated, half-written file without complaint.
        if data.rfind(b"\xff\xd9", stream.tell()) < 0:
            raise _incomplete("the JPEG has no end marker")
        return jpeg
    if kind == "HEIF":
        _register_heif()
    image = Image.open(stream, formats=[kind])
    if image.width * image.height > MAX_PIXELS:
        raise _too_many_pixels()
    return image


def _register_heif() -> None:
    try:
        import pillow_heif
    except ImportError:
        raise UnsupportedImageError(
            f"HEIC needs the 'heic' extra; {how_to_install('heic')}"
        ) from None
    pillow_heif.register_heif_opener()


def _turn_upright(image: Image.Image) -> Image.Transpose | None:
    try:
        return _UPRIGHT.get(image.getexif().get(ExifTags.Base.Orientation, 1))
    except Exception:  # damaged metadata does not spoil the pixels
        return None


def _taken(image: Image.Image) -> str | None:
    """Without "exif" in its header, Pillow would decode all of a PNG to look for it."""
    with contextlib.suppress(Exception):  # missing, damaged, or an unset clock's zeros
        if "exif" in image.info or image.format == "TIFF":
            details = image.getexif().get_ifd(ExifTags.IFD.Exif)
            text = details.get(ExifTags.Base.DateTimeOriginal) or details.get(
                ExifTags.Base.DateTimeDigitized
            )
            if not text:
                return _time_in_maker_note(details[ExifTags.Base.MakerNote])
            year, month, day, hour, minute, second = map(int, re.findall(r"\d+", text)[:6])
            offset = re.match(
                r"[+-][01]\d:[0-5]\d", str(details.get(ExifTags.Base.OffsetTimeOriginal))
            )
            moment = datetime(year, month, day, hour, minute, second).isoformat()
            return moment + (offset[0] if offset else "")
    return None


def _time_in_maker_note(note: bytes) -> str | None:
    """Some of Reconyx's trail cameras keep it nowhere else. Raises if it is damaged."""
    if note.startswith(b"\x01\xf1"):  # HyperFire, which writes it in either byte order
        words = struct.unpack_from("<6H" if note[28] else ">6H", note, 22)  # a month is never 0
        second, minute, hour, month, day, year = words
    elif note.startswith(b"RECONYXUF\0"):  # UltraFire
        second, minute, hour, day, month, year = struct.unpack_from("<5BH", note, 59)
    elif note.startswith(b"RECONYXH2\0"):  # HyperFire 2
        second, minute, hour, day, month, year = struct.unpack_from("<6H", note, 62)
    else:
        return None
    return datetime(year, month, day, hour, minute, second).isoformat()


def _to_rgb(image: Image.Image) -> Image.Image:
    if image.mode.startswith(("I", "F")):
        image = _to_eight_bits(image)
    if image.has_transparency_data:
        layer = image.convert("RGBA")
        image = Image.new("RGB", image.size, "white")
        image.paste(layer, mask=layer)
    return image if image.mode == "RGB" else image.convert("RGB")


def _to_eight_bits(image: Image.Image) -> Image.Image:
    """Scale deep grey by the depth it uses: sensors put 10 to 14 bits in a 16-bit file."""
    samples = np.asarray(image)
    levels = np.nan_to_num(samples.astype(np.float32), copy=False, posinf=0, neginf=0)
    brightest = float(levels.max())
    if image.mode == "F" and brightest < 2:
        white = 1.0
    else:
        white = next((2.0**b - 1 for b in (8, 10, 12, 14, 16) if brightest < 2**b), brightest)
    levels *= 255 / white
    grey = levels.clip(0, 255, out=levels).round(out=levels).astype(np.uint8)
    if "transparency" in image.info:
        grey[samples == image.info["transparency"]] = 255
    return Image.fromarray(grey)
