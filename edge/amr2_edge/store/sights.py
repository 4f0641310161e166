"""What each fixed camera remembers of its scene, as a file in ``sight/``.

It can always be learnt again, so a file that cannot be used is passed over.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from amr2_edge.store import register
from amr2_edge.store.kept_twice import read_json, write_json

FOLDER = register.SIGHT.top


class StoredOutline(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    picture: bytes
    position: tuple[float, float]
    focus: bytes | None = None


class StoredSight(BaseModel):
    version: Literal[1] = 1
    outlines: list[StoredOutline]
    bump: dict[str, Any]
    cause: str | None = None


def path_of(state_dir: Path, source_id: str) -> Path:
    name = hashlib.sha256(source_id.encode(errors="replace")).hexdigest()[:16]
    return register.SIGHT.path(state_dir, name)


def load(state_dir: Path, source_id: str) -> StoredSight | None:
    """None if the camera remembers nothing yet. Raises StoreError."""
    return read_json(path_of(state_dir, source_id), StoredSight)


def save(state_dir: Path, source_id: str, sight: StoredSight) -> None:
    """Raises StoreError."""
    write_json(path_of(state_dir, source_id), sight)


def keep_only(state_dir: Path, source_ids: Iterable[str]) -> None:
    """Forget the cameras that are gone. Raises StoreError."""
    register.SIGHT.keep_only(state_dir, [path_of(state_dir, each) for each in source_ids])
