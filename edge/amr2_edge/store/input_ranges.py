"""The input ranges that ``amr2 calibrate`` found, by the checksum of each model's file."""

import contextlib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from amr2_models.cache import sha256
from amr2_shared.errors import StoreError, reason
from amr2_shared.files import write_atomically
from amr2_shared.preprocessing import Recipe


def _path(state_dir: Path, model: Path) -> Path:
    return state_dir / "input-ranges" / f"{sha256(model)}.json"


def load(state_dir: Path, model: Path) -> dict[str, Any]:
    """Keys of a recipe; none if nothing is known."""
    with contextlib.suppress(OSError, ValidationError):
        recipe = Recipe.model_validate_json(_path(state_dir, model).read_bytes())
        return recipe.model_dump(exclude_unset=True)
    return {}


def save(state_dir: Path, model: Path, keys: dict[str, Any]) -> None:
    path = _path(state_dir, model)
    try:
        write_atomically(path, Recipe(**keys).model_dump_json(exclude_unset=True).encode())
    except OSError as error:
        raise StoreError(
            f"cannot write {path} ({reason(error)}); run this as the daemon's user"
        ) from None
