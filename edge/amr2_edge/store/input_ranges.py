"""The input ranges that ``amr2 calibrate`` found, by the checksum of each model's file."""

import contextlib
from pathlib import Path
from typing import Any

from amr2_edge.store import register
from amr2_edge.store.kept_twice import read_json
from amr2_models.cache import sha256
from amr2_shared.errors import StoreError
from amr2_shared.preprocessing import Recipe


def load(state_dir: Path, model: Path) -> dict[str, Any]:
    """Keys of a recipe; none if nothing is known, and then amr2 says that it guesses the range."""
    with contextlib.suppress(OSError, StoreError):
        if recipe := read_json(register.INPUT_RANGE.path(state_dir, sha256(model)), Recipe):
            return recipe.model_dump(exclude_unset=True)
    return {}


def save(state_dir: Path, model: Path, keys: dict[str, Any]) -> None:
    text = Recipe(**keys).model_dump_json(exclude_unset=True)
    register.write(register.INPUT_RANGE.path(state_dir, sha256(model)), text.encode())
