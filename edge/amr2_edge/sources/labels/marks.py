"""Marked pictures: a table of taps or boxes, or what a labelling tool exports."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from amr2_edge.records.findings import Thing
from amr2_edge.sources.labelled import one_spelling
from amr2_edge.sources.labels.box_exports import Export
from amr2_edge.sources.labels.mark_tables import Marked, MarkTable, tables_among
from amr2_shared.errors import UsageError


def load_marks(path: Path) -> dict[Path, tuple[Thing, ...]]:
    """Each picture's marks, as shares of the upright picture. A listed file need not exist.

    ``path`` is a table, COCO's JSON file, YOLO's ``data.yaml``, or a folder that has any of these
    or Pascal VOC's XML files. The splits of an export are taken together.
    """
    rows = list(_rows(path))
    if not rows:
        raise UsageError(
            f"{path}: no marked pictures; give a CSV file with the columns path, label, x and y, "
            "or an unzipped export in the format of COCO, YOLO or Pascal VOC"
        )
    names = iter(one_spelling(mark.label for row in rows for mark in row.marks))
    found: dict[Path, dict[Thing, None]] = {}  # a mark that is written twice counts once
    for picture, marks in rows:
        own = found.setdefault(picture, {})
        own |= {mark._replace(label=next(names)): None for mark in marks}
    return {picture: tuple(marks) for picture, marks in found.items()}


def _rows(path: Path) -> Iterator[Marked]:
    if path.suffix.lower() == ".zip":
        raise UsageError(f"{path} is an archive; unzip it, and name the folder")
    if path.is_dir():
        export = Export(path)
        yield from list(export.marked()) or _of_tables(path, tables_among(export.files(".csv")))
    elif path.suffix.lower() == ".json":
        is_apart = path.resolve().parent.name.lower() == "annotations"
        yield from Export(path.resolve().parents[1] if is_apart else path.parent).of_coco(path)
    elif path.suffix.lower() in (".yaml", ".yml"):
        yield from Export(path.parent).of_yolo(path)
    elif path.suffix.lower() in (".xml", ".txt") and not tables_among([path]):
        raise UsageError(f"{path} is no table of marks; for an export, name its whole folder")
    else:
        yield from MarkTable(path).marked()


def _of_tables(folder: Path, tables: Sequence[MarkTable]) -> list[Marked]:
    """Each split of an export may have its own."""
    if len({table.path.parent for table in tables}) < len(tables):
        names = ", ".join(table.path.name for table in tables)
        raise UsageError(f"{folder} has several tables of marks ({names}); name one of them")
    return [row for table in tables for row in table.marked()]
