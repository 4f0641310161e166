"""Marks in a CSV file: a row for each tap or box, and a path alone for a picture with none."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.records.findings import Thing
from amr2_edge.sources.labels.label_tables import BOX_COLUMNS, TAP_COLUMNS, LabelTable
from amr2_shared.errors import UsageError

NOTHING = "nothing"
"""The label of a picture without things. No kind of thing can have it."""
_MOST_OUTSIDE = 0.1  # of the picture; tools let a box reach a little beyond the edge
_IN_PIXELS = ("xmin", "ymin", "xmax", "ymax", "width", "height")  # TensorFlow's table
_DIGITS = 4


class Marked(NamedTuple):
    picture: Path
    marks: Sequence[Thing]


def mark_at(label: str, corners: Sequence[float], place: str) -> Thing:
    """``corners`` are left, top, right and bottom as shares. Those of a tap are equal in pairs."""
    left, top, right, bottom = corners
    if not label.strip():
        raise UsageError(f"{place}: a mark has no label; say what kind of thing it is")
    if not all(map(math.isfinite, corners)) or min(right, bottom) < 0 or max(left, top) > 1:
        raise UsageError(f"{place}: a mark of '{label}' lies outside its picture; correct it")
    if right < left or bottom < top:
        raise UsageError(
            f"{place}: a box of '{label}' ends before it begins; "
            "give its left, top, right and bottom edges, and not its width and height"
        )
    left, top, right, bottom = (min(max(each, 0.0), 1.0) for each in corners)
    sizes = (left + right) / 2, (top + bottom) / 2, right - left, bottom - top
    x, y, width, height = (round(each, _DIGITS) for each in sizes)
    return Thing(label.strip(), x, y, width=width, height=height)


def check_shares(numbers: Iterable[float], place: str) -> None:
    for number in numbers:
        if not -_MOST_OUTSIDE <= number <= 1 + _MOST_OUTSIDE:
            raise UsageError(
                f"{place}: {number:g} is no share of the picture, which runs from 0 to 1; "
                "if these are pixels, divide them by the picture's width and height"
            )


class MarkTable(LabelTable):
    """Raises UsageError if the file is no table of marks."""

    header = "path,label,x,y"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        forms = (BOX_COLUMNS, TAP_COLUMNS, _IN_PIXELS)
        self._forms = [form for form in forms if set(form) <= set(self._headings)]
        if self._rows and not self._forms:
            raise UsageError(
                f"{path}: line {self._line}: no columns say where the things are; add x and y, "
                "or left, top, right and bottom. For one class a picture, leave out --marks"
            )

    def marked(self) -> Iterator[Marked]:
        if not self._rows:
            return
        path_column, label_column = self._path_column(), self._class_column(names_first=True)
        columns = {form: [self._column([name]) for name in form] for form in self._forms}
        for _, place, cells in self._whole_rows():
            if not cells[path_column]:
                raise UsageError(f"{place}: the path is empty; fill it in or remove the row")
            picture, label = self._locate(cells[path_column], place, False), cells[label_column]
            filled = (form for form, own in columns.items() if any(cells[n] for n in own[:4]))
            if form := next(filled, None):
                pairs = zip(form, columns[form], strict=True)
                numbers = [_number(cells[column], name, place) for name, column in pairs]
                yield Marked(picture, [mark_at(label, _corners(numbers, place), place)])
            elif label.casefold() in ("", NOTHING):
                yield Marked(picture, [])
            else:
                raise UsageError(
                    f"{place}: '{label}' has no place; fill that in, "
                    "or leave only the path if nothing is in the picture"
                )


def tables_among(files: Iterable[Path]) -> list[MarkTable]:
    tables = []
    for file in files:
        with contextlib.suppress(UsageError):  # a table of something else
            tables.append(MarkTable(file))
    return [table for table in tables if table.has_places]


def _corners(numbers: Sequence[float], place: str) -> Sequence[float]:
    if len(numbers) < len(_IN_PIXELS):
        check_shares(numbers, place)
        return [*numbers[:2], *numbers[-2:]]
    *corners, width, height = numbers
    if min(width, height) <= 0:
        raise UsageError(f"{place}: the picture has no size; give its width and height in pixels")
    return [each / side for each, side in zip(corners, (width, height) * 2, strict=True)]


def _number(cell: str, heading: str, place: str) -> float:
    """A spreadsheet may write a quarter as 0,25 or as 25%."""
    with contextlib.suppress(ValueError):
        number = float(cell.removesuffix("%").replace(",", "."))
        if math.isfinite(number):
            return number / 100 if cell.endswith("%") else number
    found = f"is '{cell[:40]}'" if cell else "is empty"
    raise UsageError(f"{place}: {heading} {found}; write a number, such as 0.25")
