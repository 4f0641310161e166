"""Class names: from a label file in any usual form, or from inside a model file."""

import ast
import contextlib
import csv
import hashlib
import io
import itertools
import json
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from amr2_shared.errors import UnusableModelError
from amr2_shared.text import decode_text, read_text

IMAGENET = "imagenet-1k"
_IMAGENET_DIGEST = "221f7849f5908b77"
_NUMBERED = re.compile(r"(\d+)\s*[\s:,;]\s*(\S.*)")
_WORDNET_ID = re.compile(r"^n\d{8}\s+")
_HEADER = re.compile(r"(id|index|class_id)\s*[,;\t]\s*(name|label|class|display_name)", re.I)
_NAME_COLUMN = re.compile(r"(name|label|class)$", re.I)
_OPENING_COMMENTS = re.compile(r"\A(\s*(//|# )[^\n]*\n)+")
_KEYS_OF_NAMES = ("id2label", "names", "labels", "classes", "class_names")
_MAX_CLASSES = 1_000_000


def read_labels(path: Path) -> list[str]:
    """One name a line, ``index name`` lines, a table, or JSON (a list, or names by index)."""
    return _parse(read_text(path), path)


def embedded_labels(model: Path) -> list[str] | None:
    """The labels packed into a ``.tflite`` file, which is then also a zip archive."""
    if (metadata := ultralytics_metadata(model)) is not None:
        return _from_names(metadata["names"], model)
    text = next((data for name, data in _members(model) if name.endswith(".txt")), None)
    return None if text is None else _parse(decode_text(text, model), model)


def ultralytics_metadata(model: Path) -> dict[str, Any] | None:
    """Its exports hold a dictionary, written as Python or as JSON."""
    for _, data in _members(model):
        for read in (json.loads, ast.literal_eval):
            with contextlib.suppress(
                ValueError, SyntaxError, TypeError, MemoryError, RecursionError
            ):
                found = read(data.decode()) if data.lstrip().startswith(b"{") else None
                if (
                    isinstance(found, dict)
                    and "names" in found
                    and {"task", "imgsz"} & found.keys()
                ):
                    return found
    return None


def _members(model: Path) -> list[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(model) as archive:
            names = [name for name in archive.namelist() if name.endswith((".txt", ".json"))]
            return [(name, archive.read(name)) for name in names]
    except (zipfile.BadZipFile, OSError):
        return []


def first_difference(one: Sequence[str], other: Sequence[str], in_one: str, in_other: str) -> str:
    pairs = itertools.zip_longest(map(repr, one), map(repr, other), fillvalue="missing")
    differing = [(n, a, b) for n, (a, b) in enumerate(pairs) if a != b]
    return ", ".join(f"class {n} is {a} {in_one} and {b} {in_other}" for n, a, b in differing[:2])


def label_set(labels: Sequence[str]) -> str:
    """A name for this list of classes. Two models with the same one agree on every class_id."""
    names = (first_name(label).lower().replace("_", " ") for label in labels)
    if _digest("\n".join(names)) == _IMAGENET_DIGEST:
        return IMAGENET
    return "sha256:" + _digest("\n".join(labels))


def first_name(label: str) -> str:
    """ImageNet gives each class a list of synonyms; results carry the first."""
    return label.partition(",")[0]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _parse(text: str, origin: Path) -> list[str]:
    text = _OPENING_COMMENTS.sub("", text).strip()
    if re.match(r"""\{|\[\s*["'\[{]""", text):
        return _parse_json(text, origin)
    if (pairs := _from_table(text)) is not None:
        return _by_index(pairs, origin)
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if lines and _HEADER.fullmatch(lines[0].replace('"', "")):
        del lines[0]
    if (pairs := _from_numbered(lines)) is not None:
        return _by_index(pairs, origin)
    return [_clean(line) for line in lines]


def _from_table(text: str) -> list[tuple[int, str]] | None:
    """Columns, of which one counts the classes from 0 or 1, below any header or none."""
    for separator in ",;\t":
        try:
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            rows = [[cell.strip() for cell in row] for row in reader if any(row)]
        except csv.Error:
            return None
        # Above the last line before the first index stand only titles.
        first = next((n for n, row in enumerate(rows) if any(map(str.isdecimal, row))), 0)
        rows = rows[max(0, first - 1) :]
        if len(rows) < 2 or len(rows[0]) < 2 or len(set(map(len, rows))) > 1:
            continue
        columns = list(zip(*rows, strict=True))
        counting = [column for column in columns if all(map(str.isdecimal, column[1:]))]
        if not counting:
            continue
        start = 0 if counting[0][0].isdecimal() else 1
        ids = list(map(int, counting[0][start:]))
        others = [column for column in columns if column is not counting[0]]
        # A list of synonyms after an index is one name, so three columns need a header.
        if min(ids) > 1 or (len(others) > 1 and not start):
            continue
        names = max(
            others,
            key=lambda column: (column not in counting, bool(_NAME_COLUMN.search(column[0]))),
        )
        return list(zip(ids, names[start:], strict=True))
    return None


def _from_numbered(lines: list[str]) -> list[tuple[int, str]] | None:
    """A line may lack the space after its number, if that is the number that is due."""
    matches = [_NUMBERED.fullmatch(line) for line in lines]
    if not lines or 2 * sum(map(bool, matches)) < len(lines):
        return None
    first = next(int(match[1]) - place for place, match in enumerate(matches) if match)
    pairs = []
    for due, (line, match) in enumerate(zip(lines, matches, strict=True), first):
        if match:
            pairs.append((int(match[1]), match[2]))
        elif line.startswith(str(due)) and line != str(due):
            pairs.append((due, line.removeprefix(str(due))))
        else:
            return None
    return pairs if min(pairs)[0] <= 1 else None  # or they belong to the names, as in "30 km/h"


def _parse_json(text: str, origin: Path) -> list[str]:
    text = re.sub(r"(?m)^\s*(//|#).*$", "", text)
    try:
        table = json.loads(text)
    except ValueError as error:
        try:
            table = ast.literal_eval(text)  # as Python prints it
        except (ValueError, SyntaxError, TypeError):
            raise _not_a_list(origin, error) from None
    if isinstance(table, dict):
        table = next(
            (table[key] for key in _KEYS_OF_NAMES if isinstance(table.get(key), list | dict)), table
        )
    return _from_names(table, origin)


def _from_names(table: Any, origin: Path) -> list[str]:
    """A list, names by index, or indices by name."""
    try:
        items = list(enumerate(table) if isinstance(table, list) else table.items())
        if all(isinstance(i, str) and isinstance(name, int) for i, name in items):
            items = [(i, name) for name, i in items]
        # Keras gives each index a pair: the WordNet id and the name.
        pairs = [(int(i), str(name[-1] if isinstance(name, list) else name)) for i, name in items]
    except (ValueError, IndexError, AttributeError, TypeError) as error:
        raise _not_a_list(origin, error) from None
    return _by_index(pairs, origin)


def _not_a_list(origin: Path, error: Exception) -> UnusableModelError:
    return UnusableModelError(
        f"{origin}: not a label list ({error}); give a JSON list of names, or one name a line"
    )


def _by_index(pairs: list[tuple[int, str]], origin: Path) -> list[str]:
    names: dict[int, str] = {}
    for index, name in pairs:
        if index in names or not 0 <= index < _MAX_CLASSES:
            raise UnusableModelError(
                f"{origin}: index {index} is repeated or out of range; give each class one line"
            )
        names[index] = _clean(name)
    if names and sorted(names) == list(range(1, len(names) + 1)):  # counted from one
        return [names[index] for index in sorted(names)]
    return [names.get(index, f"class {index}") for index in range(max(names, default=-1) + 1)]


def _clean(name: str) -> str:
    if len(name) > 1 and name[0] == name[-1] == '"':
        name = name[1:-1]
    return _WORDNET_ID.sub("", " ".join(name.split()))
