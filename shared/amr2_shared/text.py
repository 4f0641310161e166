"""Reading text as editors save it, and showing foreign text without letting it act."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from amr2_shared.errors import UsageError, reason

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ACTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_UNDECODED = re.compile("[\ud800-\udfff]")


def decode_text(data: bytes, origin: object) -> str:
    """Decode UTF-8, -16 or -32, with any line ending. A code page is refused, not guessed."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UsageError(
            f"{origin}: this is an office document or archive; export it as CSV or text"
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{origin}: line {line} is not Unicode; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path) -> str:
    """The text of a file that a person wrote."""
    try:
        return decode_text(path.read_bytes(), path)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({reason(error)}); check the path") from None


def _escape(match: re.Match[str]) -> str:
    code = ord(match.group())
    if 0xDC80 <= code <= 0xDCFF:  # how Python holds a file name's byte that is not UTF-8
        code -= 0xDC00
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


def well_formed(text: str) -> str:
    """Valid Unicode: bytes of a file name that are not UTF-8 are spelled out as ``\\xNN``."""
    return _UNDECODED.sub(_escape, text)


def printable(text: str) -> str:
    """One inert line: control and direction characters are spelled out too."""
    return _ACTIVE.sub(_escape, text)


def spreadsheet_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def sentence(text: str) -> str:
    """With a capital and a full stop. A name at its start, such as ``amr2``, keeps its spelling."""
    start = text if re.match(r"\S*(\d|[_./:]\S)", text) else text[:1].upper() + text[1:]
    return start if start.endswith((".", "?")) else f"{start}."


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or all of them if they are few."""
    names = list(known)
    is_short = len(names) <= 24
    containing = [name for name in names if word.lower() in name.lower().split()]
    close = difflib.get_close_matches(word.lower(), names, 1, 0.5 if is_short else 0.8)
    if nearest := [*dict.fromkeys(containing)][:4] or close:
        return "did you mean '" + "' or '".join(nearest) + "'?"
    if not is_short and (far := difflib.get_close_matches(word.lower(), names, 3, 0)):
        return f"check its spelling; the nearest are {', '.join(far)}"
    return f"use one of: {', '.join(names)}"
