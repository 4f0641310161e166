"""The user's own Table II: a row for each model, and a column of times for each kind of image."""

import difflib
import logging
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from amr2_edge.scheduling import EDGE
from amr2_edge.sources.labels.label_tables import Row, ways_to_split
from amr2_edge.sources.labels.reading_tables import decimal_marks, number_cell, number_of
from amr2_shared.errors import UsageError
from amr2_shared.text import read_text

log = logging.getLogger(__name__)
MOST_ROWS, MOST_COLUMNS, LONGEST_S = 100, 1000, 3600
_HEADER = "model,device,seconds"
_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1) | dict.fromkeys(
    ("ms", "msec", "millisecond", "milliseconds"), 1000
)
"""How many make a second."""


class TimedModel(NamedTuple):
    model: str
    device: str
    seconds: tuple[float, ...]
    place: str
    """Where it was written, for messages."""
    folder: Path
    """Where a model's path starts."""


def read_times(path: Path) -> list[TimedModel]:
    """Raises UsageError. A column holds times only if its heading has their unit."""
    (line, names), rows, separator = _split(path)
    headings = [name.casefold() for name in names]
    units = {column: unit for column, name in enumerate(headings) if (unit := _unit_in(name))}
    if not units or "device" not in headings:
        lacking = f"'device', with {EDGE} or a server's name" if units else "of seconds or ms"
        raise UsageError(f"{path}: line {line}: add a column {lacking}, as in {_HEADER}")
    if headings.count("model") > 1 or headings.count("device") > 1:
        raise UsageError(f"{path}: line {line}: model or device is there twice; rename one")
    if len(rows) > MOST_ROWS or len(units) > MOST_COLUMNS:
        raise UsageError(f"{path}: give at most {MOST_ROWS} models and {MOST_COLUMNS} times each")
    keys = headings.index("model"), headings.index("device")
    if unused := [n for column, n in enumerate(names) if n and column not in (*keys, *units)]:
        log.warning("%s: not used, for no heading says seconds or ms: %s", path, ", ".join(unused))

    written = []
    for line, cells in rows:
        place, cells = f"{path}: line {line}", cells + [""] * len(names)
        if any(
            cell and not name for cell, name in zip(cells, names + [""] * len(cells), strict=False)
        ):
            raise UsageError(f"{place}: a cell has no heading; quote any that hold a separator")
        if not all(cells[column] for column in (*keys, *units)):
            raise UsageError(f"{place}: a model, device or time is empty; fill it in")
        times = [number_cell(cells[column], place) for column in units]
        written.append((cells[keys[0]], cells[keys[1]], times, place))
    marks = decimal_marks([cell for _, _, times, _ in written for cell in times], separator)
    devices, found = {EDGE: EDGE}, dict[tuple[str, str], TimedModel]()
    for model, device, times, place in written:
        device = _device(device, devices, place)
        pairs = zip(times, units.values(), strict=True)
        seconds = tuple(_seconds(cell, unit, marks, place) for cell, unit in pairs)
        row = TimedModel(model, device, seconds, place, path.parent)
        if found.setdefault((model, device), row).seconds != seconds:
            raise UsageError(f"{place}: {model} on {device} has other times already; keep one row")
    if not any(device == EDGE for _, device in found):
        raise UsageError(f"{path}: no model has the device {EDGE}; give it to at least one")
    return list(found.values())


def _split(path: Path) -> tuple[Row, list[Row], str]:
    for separator, rows in ways_to_split(read_text(path), path):
        for position, header in enumerate(rows[:20]):
            if len(header[1]) > 1 and "model" in map(str.casefold, header[1]):
                # The header comes again where two files were joined.
                return header, [row for row in rows[position:] if row[1] != header[1]], separator
    raise UsageError(f"{path}: line 1: no header; begin the file with the line {_HEADER}")


def _device(name: str, known: dict[str, str], place: str) -> str:
    """Every other name is one more server, so a misspelling would add time to the experiment."""
    key = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())
    if key != EDGE and difflib.get_close_matches(key, [EDGE], cutoff=0.7):
        raise UsageError(f"{place}: '{name}' is nearly {EDGE}; write that, or rename that server")
    return known.setdefault(key, name)


def _unit_in(heading: str) -> int | None:
    """Not so in a rate, such as "images/s"."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(/|per[\s_])\s*[a-z]+", "", heading))
    units = {_UNITS[word] for word in words if word in _UNITS}
    return units.pop() if len(units) == 1 else None


def _seconds(cell: re.Match[str], unit: int, marks: set[str], place: str) -> float:
    if cell["unit"] and _UNITS.get(cell["unit"].casefold()) != unit:
        raise UsageError(f"{place}: '{cell[0][:40]}' is not in its column's unit; convert it")
    if not 0 < (seconds := number_of(cell, marks, place) / unit) <= LONGEST_S:
        raise UsageError(f"{place}: a time must be over 0 and at most {LONGEST_S} s, got {cell[0]}")
    return seconds
