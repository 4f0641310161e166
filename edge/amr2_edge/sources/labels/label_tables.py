"""Labels in a CSV file: as a spreadsheet saves it, one-hot, or from Label Studio."""

import csv
import io
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import NamedTuple
from urllib.parse import unquote

from amr2_edge.sources.files import find_images
from amr2_shared.errors import UsageError
from amr2_shared.text import counted, read_text

log = logging.getLogger(__name__)
ONE_HOT_FILE = "_classes.csv"
NO_CLASS = "Unlabeled"
"""Roboflow's column or folder for the images that nobody has labelled."""
TAP_COLUMNS, BOX_COLUMNS = ("x", "y"), ("left", "top", "right", "bottom")
_PATH_COLUMNS = ("path", "file", "filename", "filepath", "image", "imagepath")
_CLASS_COLUMNS = ("classid", "class", "label", "classname")
_CHOICE = "choice"  # Label Studio's class column
_FLAG = re.compile(r"(?P<set>1([.,]0+)?|true)|0([.,]0+)?|false|", re.IGNORECASE)
_ON_A_SERVER = re.compile(r"/data/(upload|local-files)/|\w{2,}://")
_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")  # Label Studio puts it before a file's name
_UNIT_AFTER = re.compile(r"^(value|reading)\s*[(\[].+[)\]]$")
Row = tuple[int, list[str]]


class Entry(NamedTuple):
    """An image, and its class as it was written."""

    path: Path
    label: str
    place: str
    """Where that was, for messages."""
    is_id: bool = False


class LabelTable:
    """Raises UsageError if the file is no table of labels."""

    header = "path,class_id"
    """The first line that is suggested for a file without one."""
    answers: Sequence[str] = ("label", *_CLASS_COLUMNS, _CHOICE)
    """What the column beside the paths may be called. Messages suggest the first."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path)
        (self._line, self._names), self._rows, self._separator = (
            _split(text, path, self.header, self.answers) if text.strip() else ((0, []), [], ",")
        )
        self._headings = list(map(_heading, self._names))

    @property
    def is_from_label_studio(self) -> bool:
        return _CHOICE in self._headings and not set(self._headings) & set(_CLASS_COLUMNS)

    @property
    def has_places(self) -> bool:
        forms = (TAP_COLUMNS, BOX_COLUMNS, ("xmin", "ymin"))
        return any(set(form) <= set(self._headings) for form in forms)

    def entries(self, names_first: bool, must_exist: bool) -> list[Entry]:
        """``names_first`` chooses between a column of names and one of ids, if there are both."""
        if not self._rows:
            return []
        class_column = None
        if not _is_one_hot(self.path, self._headings, self._rows):
            class_column = self._class_column(names_first)
        path_column = _first_path(self._headings) if class_column is None else self._path_column()
        heading = "" if class_column is None else self._headings[class_column]
        entries, left_out = [], []
        for line, place, cells in self._whole_rows():
            label = self._flagged(cells, place) if class_column is None else cells[class_column]
            is_several = heading == _CHOICE and label.startswith('{"choices"')
            if heading in ("", _CHOICE) and (not label or is_several):
                left_out.append(line)
            elif cells[path_column] and label:
                image = self._locate(cells[path_column], place, must_exist)
                entries.append(Entry(image, label, place, heading == "classid"))
            else:
                raise UsageError(
                    f"{place}: the path or the class is empty; fill it in or remove the row"
                )
        if left_out:
            log.warning(
                "%s: left out %s with no class or with several, the first on line %d",
                *(self.path, counted(len(left_out), "image"), left_out[0]),
            )
        return entries

    def _whole_rows(self) -> Iterator[tuple[int, str, list[str]]]:
        """Each with its line, its place for messages, and a cell for every column."""
        for line, cells in self._rows:
            place = f"{self.path}: line {line}"
            if any(cells[len(self._names) :]):
                raise UsageError(
                    f"{place}: more cells than the header; quote any that hold a separator"
                )
            yield line, place, (cells + [""] * len(self._names))[: len(self._names)]

    def _path_column(self) -> int:
        return self._column(_PATH_COLUMNS)

    def _class_column(self, names_first: bool) -> int:
        if not _has_class_column(self._headings):
            raise UsageError(f"{self.path}: line {self._line}: no column is called label; add one")
        return self._column((*_CLASS_COLUMNS[:: -1 if names_first else 1], _CHOICE))

    def _column(self, names: Sequence[str]) -> int:
        name = next(name for name in names if name in self._headings)
        if self._headings.count(name) > 1:
            raise UsageError(
                f"{self.path}: line {self._line}: two columns are called '{name}'; rename one"
            )
        return self._headings.index(name)

    def _flagged(self, cells: list[str], place: str) -> str:
        """The one class that has a 1 in this row, or nothing."""
        flagged, path_column = [], _first_path(self._headings)
        for column, (name, cell) in enumerate(zip(self._names, cells, strict=True)):
            if column == path_column or name in ("", NO_CLASS):
                continue
            if not (flag := _FLAG.fullmatch(cell)):
                raise UsageError(f"{place}: '{name}' is '{cell}'; write 1 or 0 for each class")
            flagged += [name] if flag["set"] else []
        return flagged[0] if len(flagged) == 1 else ""

    def _locate(self, written: str, place: str, must_exist: bool) -> Path:
        """A path from another machine, as ``C:\\data\\images\\a.jpg``, is tried by its endings."""
        folder, windows = self.path.parent, PureWindowsPath(written)
        candidates = [folder / written, folder / windows.as_posix()]
        if windows.drive:
            candidates += [
                folder.joinpath(*windows.parts[i:]) for i in range(1, len(windows.parts))
            ]
        for candidate in candidates:
            if os.path.isfile(candidate):  # noqa: PTH113  (never raises, whatever the cell holds)
                return candidate
        remedy = "paths start at the label file's folder"
        if self.is_from_label_studio or _ON_A_SERVER.match(written):
            if found := self._by_name(written, place):
                return found
            remedy = "put the images in or below the label file's folder"
            must_exist |= not self._images
        if not must_exist:  # reading it will say what is wrong
            return candidates[0]
        raise UsageError(f"{place}: no file '{written}'; {remedy}")

    def _by_name(self, written: str, place: str) -> Path | None:
        """The image here that a server knows by this address, with the longest common ending."""
        address = written.partition("?d=")[2] or written.partition("?")[0]
        *folders, name = PurePosixPath(unquote(address)).parts or ("",)
        plain = _UPLOAD_PREFIX.sub("", name)
        found = self._images.get(name) or self._images.get(plain, [])
        for depth, folder in enumerate(reversed(folders), 2):
            found = [each for each in found if each.parts[-depth:][0] == folder] or found
        if len(found) > 1:
            raise UsageError(f"{place}: '{written}' may be {found[0]} or {found[1]}; keep one")
        return found[0] if found else None

    @cached_property
    def _images(self) -> dict[str, list[Path]]:
        """By name, and by what an upload makes of a name with spaces or brackets."""
        images = defaultdict(list)
        for image in find_images([self.path.parent]):
            for name in {image.name, re.sub(r"[^-\w.]", "", image.name.replace(" ", "_"))}:
                images[name].append(image)
        return images


def _heading(cell: str) -> str:
    """A value's heading may end in its unit, as in "Value (bar)"."""
    return re.sub(r"[\W_]", "", _UNIT_AFTER.sub(r"\1", cell.casefold()))


def _first_path(headings: list[str]) -> int:
    return next(column for column, name in enumerate(headings) if name in _PATH_COLUMNS)


def _has_class_column(headings: list[str]) -> bool:
    return bool(set(headings) & {*_CLASS_COLUMNS, _CHOICE})


def _is_one_hot(table: Path, headings: list[str], rows: list[Row]) -> bool:
    """Whether each class has a column. In Roboflow's file, a class may even be called "label"."""
    path_column, is_roboflows = _first_path(headings), table.name == ONE_HOT_FILE
    is_wide, is_named = len(headings) > 2, _has_class_column(headings)
    if not (is_wide and is_roboflows if is_named else is_wide or is_roboflows):
        return False
    return any(
        len(cells) > 1 and all(map(_FLAG.fullmatch, cells[:path_column] + cells[path_column + 1 :]))
        for _, cells in rows
    )


def ways_to_split(text: str, table: Path) -> Iterator[tuple[str, list[Row]]]:
    """Each separator that spreadsheets use, with the rows that it gives, but for empty ones."""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise UsageError(f"{table}: line {reader.line_num}: {error}; save it as CSV") from None
        yield separator, [row for row in rows if any(row[1])]


def _split(
    text: str, table: Path, header: str, answers: Sequence[str]
) -> tuple[Row, list[Row], str]:
    """The header, the rows below it, and the separator, which is the one that reveals a header."""
    problem = f"line 1: no header; begin the file with the line {header}"
    for separator, rows in ways_to_split(text, table):
        for position, (line, cells) in enumerate(rows[:20]):
            headings = list(map(_heading, cells))
            if not set(headings) & set(_PATH_COLUMNS):
                continue
            # The header comes again where two files were joined.
            below = [row for row in rows[position:] if list(map(_heading, row[1])) != headings]
            is_of_classes = "label" in answers
            if set(headings) & set(answers) or (
                is_of_classes and _is_one_hot(table, headings, below)
            ):
                return (line, cells), below, separator
            problem = (
                f"line {line}: none of the columns {', '.join(cells)} is called {answers[0]}; "
                f"rename the one that holds the {'classes' if is_of_classes else 'numbers'}"
            )
            if is_of_classes and "value" in headings:
                problem += ", or teach numbers with --readings"
    raise UsageError(f"{table}: {problem}")
