"""Labelled images: a table as a spreadsheet saves it, or a folder for each class."""

import csv
import io
import logging
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, TypeVar

from amr2_edge.sources.files import find_images, is_litter, is_meant_as_image
from amr2_shared.errors import UsageError, reason
from amr2_shared.labels import first_name
from amr2_shared.text import counted, read_text, suggest, well_formed

log = logging.getLogger(__name__)
T = TypeVar("T")
_PATH_COLUMNS = ("path", "file", "filename", "filepath", "image", "imagepath")
_CLASS_COLUMNS = ("classid", "class", "label", "classname")
Row = tuple[int, list[str]]


class Example(NamedTuple):
    path: Path
    class_id: int


def load_examples(path: Path, labels: Sequence[str], of_a_task: bool = False) -> list[Example]:
    """A class may be given by its id or by its name among ``labels``.

    A task's classes may be called by numbers, so there a name always comes before an id.
    """
    classes = _Classes(labels, of_a_task)
    if path.is_dir():
        found = _from_folders(path, classes)
    else:
        found = _from_table(path, _CLASS_COLUMNS[:: -1 if of_a_task else 1], classes.find, True)
    return [Example(*pair) for pair in _some(found, path, "class_id")]


def load_named(path: Path) -> list[tuple[Path, str]]:
    """Images and their classes' names, whatever those are. A listed file need not exist."""
    if not path.is_dir():
        found = _from_table(path, _CLASS_COLUMNS[::-1], lambda text, *_: class_name(text), False)
        return _some(found, path, "label")
    found = []
    for folder in _class_folders(path):
        if not (images := list(find_images([folder]))):
            log.warning("%s holds no image, so it is no class", folder)
        found += [(image, class_name(folder.name)) for image in images]
    loose = [p for p in path.iterdir() if p.is_file() and not is_litter(p.name)]
    if found and (count := sum(map(is_meant_as_image, loose))):
        log.warning("%s: left out %s in no class's folder", path, counted(count, "image"))
    return _some(found, path, "label")


def class_name(text: str) -> str:
    """One spelling for a name, since macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", well_formed(text))


def _some(found: list[T], path: Path, column: str) -> list[T]:
    if not found:
        raise UsageError(
            f"{path}: no labelled images; give a CSV file with the columns path and {column}, "
            "or a folder that has one folder of images for each class"
        )
    return found


def _plain(name: str) -> str:
    return " ".join(class_name(name).replace("_", " ").casefold().split())


class _Classes:
    def __init__(self, labels: Sequence[str], names_first: bool) -> None:
        self.count = len(labels)
        self._exactly = {label: n for n, label in enumerate(labels)} if names_first else {}
        self._ids: dict[str, list[int]] = defaultdict(list)
        for class_id, label in enumerate(labels):
            self._ids[_plain(label)].append(class_id)

    def find(self, text: str, place: str, is_id: bool = False) -> int:
        if class_name(text) in self._exactly:
            return self._exactly[class_name(text)]
        ids = self._ids.get(_plain(text)) or self._ids.get(_plain(first_name(text)), [])
        number = re.fullmatch(r"\+?([0-9]{1,9})(?:[.,]00?)?", text)  # a spreadsheet may add .0
        if number and (is_id or not ids):
            if int(number[1]) >= self.count:
                raise UsageError(f"{place}: class ids run from 0 to {self.count - 1}, got {text}")
            return int(number[1])
        if len(ids) > 1:
            raise UsageError(f"{place}: '{text}' names the classes {ids}; give the id instead")
        if not ids:
            raise UsageError(f"{place}: unknown class '{text}'; {suggest(_plain(text), self._ids)}")
        return ids[0]


def _class_folders(root: Path) -> list[Path]:
    try:
        return sorted(p for p in root.iterdir() if p.is_dir() and not is_litter(p.name))
    except OSError as error:
        raise UsageError(f"{root}: cannot be read ({reason(error)}); check the path") from None


def _from_folders(root: Path, classes: _Classes) -> list[tuple[Path, int]]:
    folders = _class_folders(root)
    # ImageNet's own folders are WordNet ids, whose order is that of the class ids.
    by_order = len(folders) == classes.count and all(
        re.fullmatch(r"n\d{8}", f.name) for f in folders
    )
    examples = []
    for position, folder in enumerate(folders):
        if images := list(find_images([folder])):
            class_id = position if by_order else classes.find(folder.name, str(folder))
            examples += [(image, class_id) for image in images]
    return examples


def _from_table(
    table: Path, columns: Sequence[str], find: Callable[[str, str, bool], T], must_exist: bool
) -> list[tuple[Path, T]]:
    text = read_text(table)
    if not text.strip():
        return []
    header, rows = _split(text, table)
    path_column = _column(header, _PATH_COLUMNS, table)
    class_column = _column(header, columns, table)
    is_id = header[1][class_column] == "classid"
    found: dict[Path, tuple[T, int]] = {}
    for line, cells in rows:
        place = f"{table}: line {line}"
        if list(map(_heading, cells)) == header[1]:  # two files joined
            continue
        if any(cells[len(header[1]) :]):
            raise UsageError(
                f"{place}: more cells than the header; quote any that hold a separator"
            )
        cells += [""] * len(header[1])
        if not (cells[path_column] and cells[class_column]):
            raise UsageError(
                f"{place}: the path or the class is empty; fill it in or remove the row"
            )
        image = _locate(cells[path_column], table.parent, place if must_exist else None)
        class_id = find(cells[class_column], place, is_id)
        earlier_id, earlier_line = found.setdefault(image, (class_id, line))
        if earlier_id != class_id:
            raise UsageError(
                f"{place}: line {earlier_line} gives this image another class; keep one"
            )
    return [(image, class_id) for image, (class_id, _) in found.items()]


def _heading(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold())


def _split(text: str, table: Path) -> tuple[Row, list[Row]]:
    """The header and the rows below it. The separator is the one that reveals a header."""
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise UsageError(f"{table}: line {reader.line_num}: {error}; save it as CSV") from None
        rows = [row for row in rows if any(row[1])]
        for position, (line, cells) in enumerate(rows[:20]):
            headings = list(map(_heading, cells))
            if set(headings) & set(_PATH_COLUMNS) and set(headings) & set(_CLASS_COLUMNS):
                return (line, headings), rows[position + 1 :]
    raise UsageError(f"{table}: line 1: no header; begin the file with the line path,class_id")


def _column(header: Row, names: Sequence[str], table: Path) -> int:
    line, headings = header
    name = next(name for name in names if name in headings)
    if headings.count(name) > 1:
        raise UsageError(f"{table}: line {line}: two columns are called '{name}'; rename one")
    return headings.index(name)


def _locate(written: str, folder: Path, place: str | None) -> Path:
    """A path from another machine, such as ``C:\\data\\images\\a.jpg``, is tried by its endings."""
    windows = PureWindowsPath(written)
    candidates = [folder / written, folder / windows.as_posix()]
    if windows.drive:
        candidates += [folder.joinpath(*windows.parts[i:]) for i in range(1, len(windows.parts))]
    for candidate in candidates:
        if os.path.isfile(candidate):  # noqa: PTH113  (never raises, whatever the cell holds)
            return candidate
    if place is None:  # reading it will say what is wrong
        return candidates[0]
    raise UsageError(f"{place}: no file '{written}'; paths start at the label file's folder")
