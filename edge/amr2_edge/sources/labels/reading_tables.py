"""Readings in a CSV file, as spreadsheets save them: with decimal commas, and with units."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.sources.labels.label_tables import LabelTable
from amr2_shared.errors import UsageError
from amr2_shared.text import counted

log = logging.getLogger(__name__)
MOST_VALUE, LONGEST_UNIT = 1e9, 20
_CELL = re.compile(
    r"(?P<sign>[-+\u2212]?)\s*(?P<digits>[.,]?[0-9]([0-9.,]|[\s'\u2019](?=[0-9]{3}))*)"
    r"(?P<power>[eE][-+]?[0-9]{1,3})?\s*(?P<unit>([^\W\d_]|[%‰°℃℉\"])((?!\s\d).)*)?"
)
_WITH_DECIMAL_MARK = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}\s'\u2019][0-9]{{3}})+)([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_IN_BRACKETS = re.compile(r"[(\[](.+)[)\]]$")


class Reading(NamedTuple):
    picture: Path
    value: float
    unit: str | None


class ReadingTable(LabelTable):
    """Raises UsageError if the file is no table of readings."""

    header = "path,value"
    answers = ("value", "reading")

    def readings(self, unit: str | None) -> list[Reading]:
        """``unit`` is what the user has said apart from the table."""
        if not self._rows:
            return []
        path_column, column = self._path_column(), self._column(self.answers)
        in_heading = _IN_BRACKETS.search(self._names[column])
        units = [(in_heading and in_heading[1].strip(), f"{self.path}: line {self._line}")]
        rows, empty = [], []
        for line, place, cells in self._whole_rows():
            if not cells[column]:
                empty.append(line)
                continue
            if not cells[path_column]:
                raise UsageError(f"{place}: the path is empty; fill it in or remove the row")
            cell = number_cell(cells[column], place)
            rows.append((self._locate(cells[path_column], place, False), cell, place))
            units.append((cell["unit"], place))
            if "unit" in self._headings:
                units.append((cells[self._column(["unit"])], place))
        if empty:
            without = counted(len(empty), "row")
            log.warning(
                "%s: left out %s with no value, the first on line %d", self.path, without, empty[0]
            )
        # A unit that is only the user's stays out of the examples, so that it can be changed.
        unit = one_unit(units, unit) if any(own for own, _ in units) else None
        marks = decimal_marks([cell for _, cell, _ in rows], self._separator)
        found: dict[Path, Reading] = {}
        for picture, cell, place in rows:
            reading = Reading(picture, number_of(cell, marks, place), unit)
            if found.setdefault(picture, reading) != reading:
                raise UsageError(
                    f"{place}: {picture.name} has the value {found[picture].value:g} already; "
                    "keep one of the two rows"
                )
        return list(found.values())


def one_unit(written: Iterable[tuple[str | None, str]], unit: str | None) -> str | None:
    """The unit that all have, if any. Each comes with its place, and "1 cup" suits "2 cups"."""
    for own, place in written:
        if own and len(own) > LONGEST_UNIT:
            raise UsageError(f"{place}: '{own[:40]}' is too long for a unit; leave it out")
        if own and unit and _plain(own) != _plain(unit):
            raise UsageError(
                f"{place}: the unit is '{own}', but otherwise it is '{unit}'; "
                "give every value in one unit"
            )
        if own and (not unit or own == f"{unit}s"):
            unit = own
    return unit or None


def _plain(unit: str) -> str:
    """Case matters only at the start of a short one, as in mW and MW."""
    if len(unit) == 2 and unit[0] in "mM":
        return unit[0] + unit[1].casefold()
    return unit.casefold().removesuffix("s") if len(unit) > 2 else unit.casefold()


def _marks_of(cell: re.Match[str]) -> Sequence[str]:
    """The decimal marks with which it is a number. With both, 1,234 is one but 1,5 is not."""
    return [mark for mark, form in _WITH_DECIMAL_MARK.items() if form.fullmatch(cell["digits"])]


def number_cell(text: str, place: str) -> re.Match[str]:
    """Its group ``unit`` is what follows the number."""
    if not (cell := _CELL.fullmatch(text)) or not _marks_of(cell):
        raise UsageError(f"{place}: '{text[:40]}' is no number; write one such as 2.5 or 2,5")
    return cell


def decimal_marks(cells: Sequence[re.Match[str]], separator: str) -> set[str]:
    """Those that a table with these cells surely has."""
    marks = {own[0] for cell in cells if len(own := _marks_of(cell)) == 1}
    if not marks and separator == "," and all("," not in cell[0] for cell in cells):
        return {"."}  # where 1.234 means a thousand, commas do not separate the cells
    return marks


def number_of(cell: re.Match[str], marks: set[str], place: str) -> float:
    """``marks`` are the decimal marks that the table's other cells surely have."""
    own = _marks_of(cell)
    numbers = {
        float(
            re.sub(rf"[^0-9{mark}]", "", cell["digits"]).replace(",", ".") + (cell["power"] or "")
        )
        for mark in (own if len(own) == 1 else marks or own)
    }
    if len(numbers) > 1:
        small, large = sorted(numbers)
        raise UsageError(
            f"{place}: '{cell[0]}' may be {small:.10g} or {large:.10g}; "
            f"write it as {small:.4f} or as {large:.10g}"
        )
    if (number := numbers.pop()) > MOST_VALUE:
        raise UsageError(f"{place}: '{cell[0][:40]}' is over a billion; use a larger unit")
    return -number if cell["sign"] not in "+" else number
