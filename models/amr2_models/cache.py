"""The cache folder, and files in it that can tell when they are damaged."""

import contextlib
import fcntl
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import platformdirs

from amr2_shared.errors import ModelError, reason
from amr2_shared.files import write_atomically


def cache_dir() -> Path:
    """``AMR2_CACHE_DIR``, else the systemd unit's cache directory, else the user's."""
    chosen = os.environ.get("AMR2_CACHE_DIR") or os.environ.get("CACHE_DIRECTORY", "").split(":")[0]
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("amr2")


def model_path(file: str) -> Path:
    return cache_dir() / "models" / file


def sha256(path: Path) -> str | None:
    """The file's checksum, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def unwritable(error: OSError) -> ModelError:
    return ModelError(
        f"cannot write to the cache in {cache_dir()} ({reason(error)}); "
        "free some space, or set AMR2_CACHE_DIR to a writable folder"
    )


def store(path: Path, data: bytes) -> None:
    """Cache a file that has no published checksum, with its own beside it."""
    try:
        write_atomically(_checksum_path(path), hashlib.sha256(data).hexdigest().encode())
        write_atomically(path, data)
    except OSError as error:
        raise unwritable(error) from None


@contextlib.contextmanager
def storing(path: Path) -> Iterator[BinaryIO]:
    """As :func:`store`, for a file that is too large to hold in memory, and for its sole maker.

    The draft always has the same name, so one that a killed build has left is written over.
    """
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        write_atomically(_checksum_path(path), str(sha256(draft)).encode())
        draft.replace(path)
    except OSError as error:
        raise unwritable(error) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def sole_maker_of(name: str) -> Iterator[None]:
    """Wait until no other process is making this model. A cache that cannot lock does without."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            (folder := cache_dir() / "locks").mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / name).open("ab")), fcntl.LOCK_EX)
        yield


def is_intact(path: Path) -> bool:
    """Whether a file that :func:`store` wrote is there and unchanged."""
    try:
        return _checksum_path(path).read_bytes() == str(sha256(path)).encode()
    except OSError:
        return False


def _checksum_path(path: Path) -> Path:
    return path.with_name(path.name + ".sha256")
