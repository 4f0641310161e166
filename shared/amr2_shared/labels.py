"""Class names: from a label file in any usual form, or from inside a model file."""

import hashlib
import json
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

from amr2_shared.errors import UnusableModelError
from amr2_shared.text import decode_text, read_text

IMAGENET = "imagenet-1k"
_IMAGENET_DIGEST = "221f7849f5908b77"
_NUMBERED = re.compile(r"(\d+)\s*[\s:,;]\s*(\S.*)")
_WORDNET_ID = re.compile(r"^n\d{8}\s+")
_HEADER = re.compile(r"(id|index|class_id)\s*[,;\t]\s*(name|label|class|display_name)", re.I)
_MAX_CLASSES = 1_000_000


def read_labels(path: Path) -> list[str]:
    """One name a line, ``index name`` lines, or JSON (a list, or names by index)."""
    return _parse(read_text(path), path)


def embedded_labels(model: Path) -> list[str] | None:
    """The labels packed into a ``.tflite`` file, which is then also a zip archive."""
    try:
        with zipfile.ZipFile(model) as archive:
            names = [name for name in archive.namelist() if name.endswith(".txt")]
            if not names:
                return None
            return _parse(decode_text(archive.read(names[0]), model), model)
    except zipfile.BadZipFile:
        return None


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
    if text.lstrip().startswith(("{", '["', "[\n", "[ ")):
        return _parse_json(text, origin)
    lines = [line.strip() for line in text.strip().split("\n")]
    if _HEADER.fullmatch(lines[0].replace('"', "")):
        del lines[0]
    matches = [_NUMBERED.fullmatch(line) for line in lines if line]
    if matches and all(matches):
        pairs = [(int(match[1]), match[2]) for match in matches if match]
        if min(pairs)[0] <= 1:  # otherwise the numbers belong to the names, as in "30 km/h"
            return _by_index(pairs, origin)
    return [_clean(line) for line in lines if line]


def _parse_json(text: str, origin: Path) -> list[str]:
    try:
        table = json.loads(text)
        items = (
            enumerate(table) if isinstance(table, list) else table.get("id2label", table).items()
        )
        # Keras gives each index a pair: the WordNet id and the name.
        pairs = [(int(i), str(name[-1] if isinstance(name, list) else name)) for i, name in items]
    except (ValueError, IndexError, AttributeError) as error:
        raise UnusableModelError(
            f"{origin}: not a label list ({error}); give a JSON list of names, or one name a line"
        ) from None
    return _by_index(pairs, origin)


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
