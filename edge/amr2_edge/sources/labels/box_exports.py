"""Boxes as labelling tools export them: in the formats of COCO, Pascal VOC and YOLO.

A photo may be stored on its side, with an EXIF tag that turns it upright. Some tools then mark the
stored picture. COCO and Pascal VOC give its size, which tells; YOLO's boxes are on the upright one.
"""

import io
import json
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

from PIL import ExifTags, Image
from pydantic import BaseModel, ValidationError

from amr2_edge.records.findings import Thing
from amr2_edge.sources.files import is_litter, is_meant_as_image, read_file
from amr2_edge.sources.labels import yolo
from amr2_edge.sources.labels.mark_tables import Marked, mark_at
from amr2_shared.errors import ImageError, UsageError, reason
from amr2_shared.images import read_header
from amr2_shared.text import counted

log = logging.getLogger(__name__)
MOST_FILES, MOST_BYTES = 100_000, 64 * 2**20
"""In an export, and in one file of its boxes."""
_EDGES = ("xmin", "ymin", "xmax", "ymax")
_PixelBox = tuple[str, Sequence[float]]
"""A label, with left, top, right and bottom."""


class _CocoImage(BaseModel):
    id: int | str
    file_name: str
    width: float | None = None
    height: float | None = None


class _CocoBox(BaseModel):
    image_id: int | str
    category_id: int | str
    bbox: tuple[float, float, float, float]
    iscrowd: bool | None = False


class _CocoCategory(BaseModel):
    id: int | str
    name: str


class _Coco(BaseModel):
    images: list[_CocoImage]
    annotations: list[_CocoBox]
    categories: list[_CocoCategory]


class Export:
    """A folder, with all that lies below it."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def marked(self) -> Iterator[Marked]:
        """In the first format that it has. It is empty if it has none."""
        if files := [file for file in self.files(".json") if _is_coco(file)]:
            for file in files:
                yield from self.of_coco(file)
        elif files := [file for file in self.files(".xml") if b"<annotation" in _read(file)]:
            yield from map(self._of_voc, files)
        else:
            yield from self.of_yolo(None)

    def files(self, *endings: str) -> list[Path]:
        return [file for file in self._files if file.suffix.lower() in endings]

    def of_coco(self, file: Path) -> Iterator[Marked]:
        try:
            coco = _Coco.model_validate(json.loads(_read(file)))
        except (ValueError, RecursionError) as error:
            at = error.errors()[0]["loc"] if isinstance(error, ValidationError) else ()
            raise UsageError(
                f"{file}: not COCO's file of boxes ({'.'.join(map(str, at)) or 'its JSON'} is "
                "missing or wrong); export it again"
            ) from None
        names = {str(each.id): each.name for each in coco.categories}
        boxes: dict[str, list[_PixelBox]] = {str(image.id): [] for image in coco.images}
        for box in coco.annotations:
            if str(box.category_id) not in names or str(box.image_id) not in boxes:
                raise UsageError(
                    f"{file}: a box has the image {box.image_id} and the category "
                    f"{box.category_id}, and one of them is not listed; export it again"
                )
            left, top, width, height = box.bbox
            corners = left, top, left + width, top + height
            boxes[str(box.image_id)].append((names[str(box.category_id)], corners))
        if crowds := {str(box.image_id) for box in coco.annotations if box.iscrowd}:
            log.warning(
                "%s: left out %s with one box round a crowd", file, counted(len(crowds), "picture")
            )
        for image in (image for image in coco.images if str(image.id) not in crowds):
            picture = self._picture(file, image.file_name) or file.parent / image.file_name
            size = image.width or 0, image.height or 0
            yield _in_shares(picture, size, boxes[str(image.id)], f"{file}: {image.file_name}")

    def of_yolo(self, names_file: Path | None) -> Iterator[Marked]:
        pictures = list(filter(is_meant_as_image, self._files))
        return yolo.marked(self._root, pictures, set(self.files(".txt")), names_file)

    def _of_voc(self, file: Path) -> Marked:
        try:
            root = ElementTree.fromstring(_read(file))  # it fetches no entity from outside
            size = [float(root.findtext(f"size/{side}") or 0) for side in ("width", "height")]
            boxes = [
                (
                    each.findtext("name", ""),
                    [float(each.findtext(f"bndbox/{e}", "")) for e in _EDGES],
                )
                for each in root.findall("object")
            ]
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise UsageError(
                f"{file}: not Pascal VOC's file of boxes ({reason(error)}); export it again"
            ) from None
        # The name inside is often out of date, since files are renamed in pairs.
        written = root.findtext("filename", "").strip() or f"{file.stem}.jpg"
        picture = self._nearest(file, self._by_stem.get(file.stem, []))
        picture = picture or self._picture(file, written) or file.parent / written
        return _in_shares(picture, size, boxes, str(file))

    def _picture(self, file: Path, written: str) -> Path | None:
        parts = PureWindowsPath(written).parts or ("",)
        found = [p for p in self._by_stem.get(Path(parts[-1]).stem, []) if p.name == parts[-1]]
        return self._nearest(file, [p for p in found if p.parts[-len(parts) :] == parts] or found)

    def _nearest(self, file: Path, pictures: Sequence[Path]) -> Path | None:
        """Splits may use one name twice. ``instances_val.json`` then means the one in ``val/``."""

        def nearness(picture: Path) -> tuple[int, int]:
            shared = len(Path(os.path.commonpath([picture.absolute(), file.absolute()])).parts)
            words = {file.parent.name, *re.split(r"[_.-]", file.stem)}
            return shared, len(words.intersection(picture.absolute().parts[shared:-1]))

        best, *others = [*sorted(pictures, key=nearness, reverse=True), None]
        if best and others[0] and nearness(others[0]) == nearness(best):
            raise UsageError(f"{file}: its picture may be {best} or {others[0]}; keep one")
        return best

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for picture in filter(is_meant_as_image, self._files):
            found[picture.stem].append(picture)
        return found

    @cached_property
    def _files(self) -> list[Path]:
        found: list[Path] = []
        for folder, folders, names in os.walk(self._root):
            # Pascal VOC's masks are pictures too, with the names of the photos.
            folders[:] = [n for n in folders if not (is_litter(n) or n.startswith("Segmentation"))]
            found += [Path(folder, name) for name in names if not is_litter(name)]
            if len(found) > MOST_FILES:
                raise UsageError(
                    f"{self._root} has over {MOST_FILES:,} files; name the export's own folder"
                )
        return sorted(file for file in found if file.is_file())


def _is_coco(file: Path) -> bool:
    text = _read(file)
    return all(key in text for key in (b'"images"', b'"categories"', b'"annotations"'))


def _read(file: Path) -> bytes:
    try:
        if file.stat().st_size > MOST_BYTES:
            raise UsageError(f"{file} is over the limit of 64 MiB; export fewer pictures")
        return file.read_bytes()
    except OSError as error:
        raise UsageError(f"{file}: cannot be read ({reason(error)}); check the path") from None


def _in_shares(
    picture: Path, size: Sequence[float], boxes: Sequence[_PixelBox], place: str
) -> Marked:
    """``size`` is that of the picture as it was marked, or 0 by 0 if the export does not say."""
    (width, height), turn = size, 0
    try:
        header = read_header(data := read_file(picture))
    except ImageError:  # teaching skips it, and says why
        return Marked(picture, [mark_at(label, (0, 0, 1, 1), place) for label, _ in boxes])
    if min(size) <= 0:
        width, height = header.upright_size
    elif header.is_on_its_side and (width - height) * (header.width - header.height) > 0:
        turn = Image.open(io.BytesIO(data)).getexif().get(ExifTags.Base.Orientation, 0)
    marks = [
        mark_at(label, (left / width, top / height, right / width, bottom / height), place)
        for label, (left, top, right, bottom) in boxes
    ]
    return Marked(picture, [_turned(mark, turn) for mark in marks] if turn else marks)


def _turned(mark: Thing, orientation: int) -> Thing:
    """From the stored picture to the upright one, for EXIF's orientations 5 to 8."""
    x = round(1 - mark.y, 4) if orientation in (6, 7) else mark.y
    y = round(1 - mark.x, 4) if orientation in (7, 8) else mark.x
    return mark._replace(x=x, y=y, width=mark.height, height=mark.width)
