"""Labelled images: a table, a folder for each class, or what a labelling tool exports."""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from amr2_edge.sources.labels import label_tables
from amr2_edge.sources.labels.label_folders import LabelFolders
from amr2_edge.sources.labels.label_tables import Entry, LabelTable
from amr2_shared.errors import UsageError
from amr2_shared.labels import first_name
from amr2_shared.text import suggest, well_formed

log = logging.getLogger(__name__)
T = TypeVar("T")
Row = label_tables.Row
_WORDNET_ID = re.compile(r"n\d{8}")


class Example(NamedTuple):
    path: Path
    class_id: int


def load_examples(path: Path, labels: Sequence[str], of_a_task: bool = False) -> list[Example]:
    """A class may be given by its id or by its name among ``labels``.

    A task's classes may be called by numbers, so there a name always comes before an id.
    """
    classes = _Classes(labels, of_a_task)
    read = partial(LabelTable.entries, names_first=of_a_task, must_exist=True)
    entries = _entries(path, read, classes.knows)
    by_order = _wordnet_order(entries, classes.count)
    ids = [
        by_order[each.label] if by_order else classes.find(each.label, each.place, each.is_id)
        for each in entries
    ]
    return [Example(*pair) for pair in _some(_each_once(entries, ids), path, "class_id")]


def class_ids_of(places: Mapping[str, str], classes: Sequence[str]) -> dict[str, int]:
    """The id of each label among a task's classes. ``places`` says where each label was found."""
    known = _Classes(classes, names_first=True)
    return {label: known.find(label, place) for label, place in places.items()}


def load_named(path: Path) -> list[tuple[Path, str]]:
    """Images and their classes' names, whatever those are. A listed file need not exist."""
    read = partial(LabelTable.entries, names_first=True, must_exist=False)
    try:
        entries = _entries(path, read, lambda _: False)
        names = one_spelling(each.label for each in entries)
        more = ". Ordinary pictures alone are for amr2 teach --usual"
        return _some(_each_once(entries, names), path, "label", more)
    except UsageError as error:
        if path.is_file() and LabelTable(path).has_places:
            raise UsageError(f"{error}. If its rows mark things, give it as --marks") from None
        raise


def one_spelling(labels: Iterable[str]) -> list[str]:
    """The labels, with ``Empty`` and ``empty`` both spelled in the more common way.

    Single letters stay apart, since a task may be to tell ``A`` from ``a``.
    """
    names = list(map(class_name, labels))
    firsts: dict[str, str] = {}
    usual = {}
    for name, _ in Counter(names).most_common():
        usual[name] = firsts.setdefault(_plain(name) if len(name) > 1 else name, name)
        if usual[name] != name:
            log.warning(
                "'%s' is taken as '%s'; rename it if it is another class", name, usual[name]
            )
    return [usual[name] for name in names]


def class_name(text: str) -> str:
    """One spelling for a name, since macOS stores accents apart from their letters."""
    return unicodedata.normalize("NFC", well_formed(text))


def _some(found: list[T], path: Path, column: str, more: str = "") -> list[T]:
    if not found:
        raise UsageError(
            f"{path}: no labelled images; give a CSV file with the columns path and {column}, "
            f"or a folder that has one folder of images for each class{more}"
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

    def knows(self, text: str) -> bool:
        try:
            self.find(text, "")
        except UsageError:
            return False
        return True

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
            raise UsageError(
                f"{place}: unknown class '{text}'; {suggest(_plain(text), self._ids)}",
                code="unknown_class",
            )
        return ids[0]


def _entries(
    path: Path, read: Callable[[LabelTable], list[Entry]], is_class: Callable[[str], bool]
) -> list[Entry]:
    return LabelFolders(read, is_class).entries(path) if path.is_dir() else read(LabelTable(path))


def _wordnet_order(entries: Sequence[Entry], count: int) -> dict[str, int]:
    """ImageNet's own folders are WordNet ids, whose order is that of the class ids."""
    names = {each.label for each in entries}
    if not all(map(_WORDNET_ID.fullmatch, names)):
        return {}
    for parent in {Path(each.place).parent for each in entries}:  # some folders may be empty
        names.update(p.name for p in parent.glob("n*") if _WORDNET_ID.fullmatch(p.name))
    return {name: n for n, name in enumerate(sorted(names))} if len(names) == count else {}


def _each_once(entries: Sequence[Entry], classes: Sequence[T]) -> list[tuple[Path, T]]:
    found: dict[Path, tuple[T, str]] = {}
    for entry, own in zip(entries, classes, strict=True):
        earlier, place = found.setdefault(entry.path, (own, entry.place))
        if earlier != own:
            raise UsageError(
                f"{entry.place}: {place.rpartition(': ')[2]} gives this image another class; "
                "keep one"
            )
    return [(path, own) for path, (own, _) in found.items()]
