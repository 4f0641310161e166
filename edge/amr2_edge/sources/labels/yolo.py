"""YOLO's boxes: a text file for each picture, and the classes' names in a file of their own."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from amr2_edge.records.findings import Thing
from amr2_edge.sources.labels.mark_tables import Marked, check_shares, mark_at
from amr2_shared.errors import UsageError
from amr2_shared.text import counted, read_text

log = logging.getLogger(__name__)
_NAMES_FILES = ("data.y*ml", "*.y*ml", "classes.txt", "*.names", "_darknet.labels")
_MOST_LEVELS_UP = 2  # from a split's folder to the export's
_NAMES = re.compile(r"^names *:(?:\s*[\[{](?P<flow>[^\]}]*)|(?P<block>.*(\n([ \t#-].*)?)*))", re.M)
_TEXT = r"""'(?:[^']|'')*'|"[^"]*"|"""
_IN_FLOW = re.compile(rf"(?:(\d+) *: *)?({_TEXT}[^,\s][^,\n]*)")
_IN_BLOCK = re.compile(rf"""^\s*(?:-|['"]?(\d+)['"]? *:) *({_TEXT}\S.*?)(?: +#.*)? *$""", re.M)


def marked(
    root: Path, pictures: Sequence[Path], texts: Collection[Path], names_file: Path | None
) -> Iterator[Marked]:
    """Empty if no picture has a text file. Among those that do, one without has nothing in it."""
    own = {
        picture: next((t for t in _texts_for(picture) if t in texts), None) for picture in pictures
    }
    folders = {picture.parent for picture, text in own.items() if text}
    if not folders:
        return
    names = _names_in(names_file) if names_file else _names_near(root, min(folders))
    if bare := sum(text is None and picture.parent in folders for picture, text in own.items()):
        log.warning("%s: %s with no text file count as empty", root, counted(bare, "picture"))
    if unmarked := sum(picture.parent not in folders for picture in pictures):
        log.warning("%s: left out %s in folders with no boxes", root, counted(unmarked, "picture"))
    for picture, text in own.items():
        if picture.parent in folders:
            lines = enumerate(read_text(text).splitlines() if text else [], 1)
            yield Marked(
                picture,
                [_mark(line, names, f"{text}: line {n}") for n, line in lines if line.strip()],
            )


def _texts_for(picture: Path) -> list[Path]:
    """Beside it, or in the folder ``labels`` that matches its folder ``images``."""
    parts = (beside := picture.with_suffix(".txt")).parts
    places = (place for place, part in enumerate(parts) if part == "images")
    return [*(Path(*parts[:place], "labels", *parts[place + 1 :]) for place in places), beside]


def _mark(line: str, names: Mapping[int, str], place: str) -> Thing:
    """A box may be followed by a confidence. More numbers are the corners of an outline."""
    try:
        class_id, *numbers = map(float, line.split())
        x, y, width, height = numbers[:4]
    except ValueError:
        raise UsageError(
            f"{place}: not a box of YOLO; write the class's number, then x, y, width and height"
        ) from None
    if not class_id.is_integer() or int(class_id) not in names:
        raise UsageError(
            f"{place}: the class {class_id:g} has no name; add it to the export's names"
        )
    check_shares(numbers, place)
    corners = x - width / 2, y - height / 2, x + width / 2, y + height / 2
    if len(numbers) > 5:
        across, down = numbers[::2], numbers[1::2]
        corners = min(across), min(down), max(across), max(down)
    return mark_at(names[int(class_id)], corners, place)


def _names_near(root: Path, pictures: Path) -> dict[int, str]:
    """From the pictures' folder upward, to a little above the folder that was named."""
    pictures, highest = pictures.resolve(), len(root.resolve().parts) - _MOST_LEVELS_UP
    upward = [each for each in (pictures, *pictures.parents) if len(each.parts) >= highest]
    for folder in (*upward, _texts_for(pictures / "any")[0].parent):
        for file in (file for pattern in _NAMES_FILES for file in sorted(folder.glob(pattern))):
            if file.suffix not in (".yaml", ".yml") or _NAMES.search(read_text(file)):
                return _names_in(file)
    raise UsageError(
        f"{root}: nothing names the classes of YOLO's boxes; "
        "put the export's data.yaml there, or a classes.txt with a name on each line"
    )


def _names_in(file: Path) -> dict[int, str]:
    """Of YAML, it reads only the key ``names``, as a list or by numbers."""
    text = read_text(file)
    if file.suffix.lower() not in (".yaml", ".yml"):
        return dict(enumerate(text.strip().splitlines()))
    if not (found := _NAMES.search(text)):
        raise UsageError(f"{file} has no names; add a line such as: names: [car, bus]")
    if found["flow"] is None:
        entries = _IN_BLOCK.findall(found["block"])
    else:
        entries = _IN_FLOW.findall(re.sub(r"\s#.*", "", found["flow"]))
    return {int(number or place): _unquoted(name) for place, (number, name) in enumerate(entries)}


def _unquoted(name: str) -> str:
    return name[1:-1].replace("''", "'") if name[0] in "'\"" else name
