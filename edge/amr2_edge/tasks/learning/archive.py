"""Arrays with a JSON note, as one ``.npz`` file. It has checksums, and never a pickle."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from amr2_shared.errors import StoreError, reason
from amr2_shared.files import write_atomically

M = TypeVar("M", bound=BaseModel)
Arrays = Mapping[str, NDArray[Any]]


class DamagedError(StoreError):
    """The file is missing, or is not what was written."""


def as_array(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


def write_archive(path: Path, note: BaseModel, arrays: Arrays, *, durably: bool) -> None:
    """What can be had again need not be written ``durably``. Raises StoreError."""
    members: dict[str, Any] = {"note": as_array(note.model_dump_json().encode()), **arrays}
    np.savez(file := io.BytesIO(), **members)
    try:
        if durably:
            write_atomically(path, file.getvalue())
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.getvalue())
    except OSError as error:
        raise StoreError(f"cannot write {path} ({reason(error)}); check its disk") from None


def read_archive(path: Path, kind: type[M]) -> tuple[M, Arrays]:
    """Raises DamagedError, or StoreError if the file may be whole but cannot be read."""
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise DamagedError(f"{path} is missing") from None
    except OSError as error:
        raise StoreError(f"cannot read {path} ({reason(error)}); check its permissions") from None
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        return kind.model_validate_json(arrays.pop("note").tobytes()), arrays
    except Exception:  # zipfile and NumPy raise nearly every built-in type on bad bytes
        raise DamagedError(f"{path} is damaged") from None
