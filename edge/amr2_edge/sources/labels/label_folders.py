"""Labels in a tree: a folder for each class, or what a labelling tool exports.

Roboflow and Edge Impulse split their images into folders for training and testing. Each of those
is labelled in its own right: by class folders, by a file that lists its images, or by their names.
"""

import contextlib
import logging
from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from amr2_edge.sources.exclusions import Exclusions
from amr2_edge.sources.files import find_images, is_litter, is_meant_as_image
from amr2_edge.sources.labels.label_tables import NO_CLASS, ONE_HOT_FILE, Entry, LabelTable
from amr2_shared.errors import UsageError, reason
from amr2_shared.system_folders import EVERYDAY_NAMES
from amr2_shared.text import counted, read_text

log = logging.getLogger(__name__)
_TRAINING = {"train", "training"}
_SPLITS = {*_TRAINING, "val", "valid", "validation", "test", "testing"}
_EDGE_IMPULSE_FILE = "info.labels"
_BOX_FILES = ("_annotations.*", "bounding_boxes.labels", "labels/*.txt", "*.rf.*.xml")
_MOST_WRAPPERS = 4


class _Label(BaseModel):
    label: str = ""


class _Sample(BaseModel):
    path: str
    label: _Label = _Label()
    boxes: list[object] | None = Field(None, alias="boundingBoxes")


class _EdgeImpulseList(BaseModel):
    files: list[_Sample]


def is_export(folder: Path) -> bool:
    """Whether a labelling tool says what the classes are of the images that lie right in it."""
    listed = any((folder / name).is_file() for name in (ONE_HOT_FILE, _EDGE_IMPULSE_FILE))
    return listed or any(table.is_from_label_studio for table in _tables_in(folder))


class LabelFolders:
    """``is_class`` says whether a folder's name is known to be that of a class."""

    def __init__(
        self, read_table: Callable[[LabelTable], list[Entry]], is_class: Callable[[str], bool]
    ) -> None:
        self._read_table, self._is_class = read_table, is_class
        self._exclusions = Exclusions()

    def entries(self, root: Path, depth: int = 0) -> list[Entry]:
        if (listed := self._listed(root)) is not None:
            return listed
        folders = {folder: self._images(folder) for folder in self._subfolders(root)}
        filled = [folder for folder, images in folders.items() if images]
        is_classes = len(filled) > 1 or any(self._is_class(folder.name) for folder in filled)
        if table := _table_for(root, is_classes):
            return self._read_table(table)
        if _are_splits(filled) and not all(map(self._is_class_folder, filled)):
            return self._of_splits(root, filled)
        may_be_wrapped = filled and not is_classes and depth < _MOST_WRAPPERS  # by unzipping
        if may_be_wrapped and (inner := self.entries(filled[0], depth + 1)):
            return inner
        if not filled:
            return self._of_loose_images(root)
        for empty in sorted(folders.keys() - filled):
            log.warning("%s holds no image, so it is no class", empty)
        if count := len(_loose_images(root)):
            log.warning("%s: left out %s in no class's folder", root, counted(count, "image"))
        return [Entry(path, each.name, str(each)) for each in filled for path in folders[each]]

    def _is_class_folder(self, folder: Path) -> bool:
        """Even where "train" is a class, a folder of that name that holds classes is a split."""
        inside = self._subfolders(folder)
        holds_classes = any(self._is_class(e.name) and not e.name.isdecimal() for e in inside)
        return self._is_class(folder.name) and not holds_classes

    def _listed(self, folder: Path) -> list[Entry] | None:
        if (folder / ONE_HOT_FILE).is_file():
            return self._read_table(LabelTable(folder / ONE_HOT_FILE))
        if (folder / _EDGE_IMPULSE_FILE).is_file():
            return _from_edge_impulse(folder / _EDGE_IMPULSE_FILE)
        if folder.resolve().name.lower() in _SPLITS and _has_boxes(folder):
            raise _boxes_error(folder)
        return None

    def _of_splits(self, root: Path, folders: list[Path]) -> list[Entry]:
        found: dict[str, list[Entry]] = {}
        for folder in folders:
            own = self.entries(folder, _MOST_WRAPPERS) if folder.name.lower() in _SPLITS else []
            if own := [entry for entry in own if entry.label != NO_CLASS]:
                found[folder.name] = own
            else:
                log.warning("%s is left out, for nothing gives its images' classes", folder)
        if len(found) > 1:
            log.info("%s: taking %s together; name one to take it alone", root, ", ".join(found))
        return [entry for own in found.values() for entry in own]

    def _of_loose_images(self, folder: Path) -> list[Entry]:
        """Edge Impulse begins each name with the label and a dot."""
        images = _loose_images(folder) if folder.resolve().name.lower() in _SPLITS else []
        if not all("." in image.stem and ".rf." not in image.name for image in images):
            return []
        return [Entry(image, image.name.partition(".")[0], str(image)) for image in images]

    def _subfolders(self, root: Path) -> list[Path]:
        return [
            path
            for path in _contents(root)
            if path.is_dir()
            and (
                path.name in EVERYDAY_NAMES
                or not (self._exclusions.leaves_folder(root, path.name) or is_litter(path.name))
            )
        ]

    def _images(self, folder: Path) -> list[Path]:
        return list(find_images([folder], exclusions=self._exclusions))


def _contents(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise UsageError(f"{folder}: cannot be read ({reason(error)}); check the path") from None


def _loose_images(folder: Path) -> list[Path]:
    files = (path for path in _contents(folder) if path.is_file() and not is_litter(path.name))
    return list(filter(is_meant_as_image, files))


def _are_splits(folders: list[Path]) -> bool:
    """A train among cars and buses is a class, and so is "valid" beside "invalid"."""
    names = {folder.name.lower() for folder in folders}
    if names & _TRAINING and len(names & _SPLITS) > 1:
        return True
    return bool(names) and names <= _SPLITS and not (len(names) > 1 and all(map(_is_bare, folders)))


def _is_bare(folder: Path) -> bool:
    return all(path.is_file() and is_meant_as_image(path) for path in _contents(folder))


def _tables_in(folder: Path) -> list[LabelTable]:
    tables = []
    for path in _contents(folder):
        if path.suffix.lower() == ".csv" and path.is_file() and not is_litter(path.name):
            with contextlib.suppress(UsageError):  # a table of something else
                tables.append(LabelTable(path))
    return tables


def _table_for(folder: Path, has_class_folders: bool) -> LabelTable | None:
    tables = [t for t in _tables_in(folder) if t.is_from_label_studio or not has_class_folders]
    if len(tables) > 1:
        names = ", ".join(table.path.name for table in tables)
        raise UsageError(f"{folder} has several tables of labels ({names}); name one of them")
    return tables[0] if tables else None


def _from_edge_impulse(file: Path) -> list[Entry]:
    try:
        samples = _EdgeImpulseList.model_validate_json(read_text(file)).files
    except ValidationError:
        raise UsageError(
            f"{file}: not Edge Impulse's list of files; export it again, or remove it, "
            "so that the files' names give their classes"
        ) from None
    if any(sample.boxes for sample in samples):
        raise _boxes_error(file)
    labelled = [sample for sample in samples if sample.label.label.strip()]
    if count := len(samples) - len(labelled):
        log.warning("%s: left out %s with no class", file, counted(count, "image"))
    return [
        Entry(file.parent / s.path, s.label.label.strip(), f"{file}: {s.path}") for s in labelled
    ]


def _has_boxes(folder: Path) -> bool:
    return any(any(folder.glob(pattern)) for pattern in _BOX_FILES)


def _boxes_error(path: Path) -> UsageError:
    return UsageError(
        f"{path}: this export marks objects with boxes, and gives no class for each image; "
        "to find and count those objects, give it to amr2 teach as --marks"
    )
