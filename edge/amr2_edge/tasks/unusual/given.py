"""The pictures that a user gives such a task, to teach it or to score it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from amr2_edge.sources.files import find_images
from amr2_edge.tasks.examples import Example, example_in, examples_at, examples_of
from amr2_edge.tasks.unusual.head import UNUSUAL, USUAL
from amr2_shared.errors import UsageError

_GOOD = (USUAL, "good", "ok", "normal", "ordinary", "fine", "pass", "none", "nothing", "empty")
_BAD = (UNUSUAL, "bad", "ng", "nok", "anomaly", "abnormal", "defect", "defective", "fail")


def examples_in(given: object) -> list[Example]:
    """``teach`` gives the pictures by their keywords, and ``score`` gives one path."""
    if not isinstance(given, Mapping):
        return _labelled(Path(str(given)))
    if USUAL not in given:
        raise UsageError("bad examples alone teach nothing; give ordinary pictures with --usual")
    usual, unusual = (
        _pictures(key, given[key]) if key in given else [] for key in (USUAL, UNUSUAL)
    )
    # The folder of bad examples may lie inside that of the ordinary ones.
    bad = {os.path.abspath(each.name) for each in unusual if not each.name.startswith("<")}
    return [*(each for each in usual if os.path.abspath(each.name) not in bad), *unusual]


def _pictures(label: str, given: Any) -> list[Example]:
    if not isinstance(given, str | os.PathLike):
        return examples_of({label: given})
    if not (paths := list(find_images([Path(given)])) if Path(given).exists() else []):
        raise UsageError(f"{given} is no folder of images; name the one with the {label} pictures")
    return [example_in(path, label) for path in paths]


def _labelled(path: Path) -> list[Example]:
    """Beside a class with a name such as "good", every other is unusual, such as "scratch"."""
    if path.is_dir() and not any(each.is_dir() or each.suffix == ".csv" for each in path.iterdir()):
        return _pictures(UNUSUAL if path.name.casefold() in _BAD else USUAL, path)
    examples = examples_at(path)
    names = {each.label.casefold() for each in examples}
    if names.isdisjoint(_GOOD) and not names.issubset(_BAD):
        raise UsageError(
            f"{path} does not say which pictures are ordinary; "
            f"call their class '{USUAL}' or 'good', and the others anything else"
        )
    return [e._replace(label=USUAL if e.label.casefold() in _GOOD else UNUSUAL) for e in examples]
