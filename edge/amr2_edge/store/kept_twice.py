"""The state folder's JSON files: reading, writing, and a second copy for the day of damage."""

import contextlib
import json
import logging
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from amr2_edge.store import register
from amr2_edge.store.database import NewerStoreError
from amr2_shared.errors import StoreError, reason

log = logging.getLogger(__name__)
M = TypeVar("M", bound=BaseModel)


def read_json(path: Path, kind: type[M], remedy: str | None = None) -> M | None:
    """None if there is no such file. Raises StoreError if it is unusable."""
    try:
        return kind.model_validate_json(text := path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        cause, code = reason(error), None
    except ValidationError:
        with contextlib.suppress(ValueError, TypeError, KeyError):
            if json.loads(text)["version"] > kind.model_fields["version"].default:
                raise NewerStoreError(f"{path} is from a newer amr2; upgrade amr2") from None
        cause, code = "it is damaged", "damaged"
    problem = f"cannot use {path} ({cause})" + (f"; {remedy}" if remedy else "")
    raise StoreError(problem, code=code)


def write_json(path: Path, value: BaseModel, mode: int = 0o666) -> None:
    """Writes nothing if the file is already so. Raises StoreError."""
    register.write(path, value.model_dump_json(indent=1).encode(), mode)


class Loaded(NamedTuple, Generic[M]):
    value: M | None
    """None if nothing was ever stored."""
    fault: str | None = None
    """Why ``value`` is the second copy's."""


class KeptTwice(Generic[M]):
    def __init__(self, state_dir: Path, stored: register.Stored, kind: type[M]) -> None:
        self._mode, self.kind = stored.mode, kind
        self.path, self.copy = stored.path(state_dir), stored.path(state_dir / register.LAST_GOOD)

    def read(self) -> Loaded[M]:
        """Writes nothing. Raises StoreError if the file is damaged and there is no good copy."""
        try:
            value = read_json(self.path, self.kind)
        except NewerStoreError:
            raise
        except StoreError as error:
            if (value := self._read_copy()) is None:
                raise StoreError(f"{error}; restore it, or delete it to start afresh") from None
            return Loaded(value, f"{error}; its last good copy is in use. Delete it to keep that")
        try:
            return Loaded(value or read_json(self.copy, self.kind))
        except StoreError as error:
            raise StoreError(
                f"{self.path} is missing, and amr2 {error}; restore either, or delete that copy "
                "to start afresh"
            ) from None

    def load(self) -> Loaded[M]:
        """As :meth:`read`, and whichever of the two is missing is made from the other."""
        loaded = self.read()
        if loaded.value and not loaded.fault:
            with contextlib.suppress(StoreError):  # keep_copy() tells of it
                if not self.path.exists():
                    write_json(self.path, loaded.value, self._mode)
                    log.warning("%s was missing, and is restored from its copy", self.path)
                write_json(self.copy, loaded.value, self._mode)
        return loaded

    def save(self, value: M) -> None:
        """A damaged file is set aside, not overwritten. Raises StoreError."""
        if self.read().fault:
            with contextlib.suppress(OSError):
                self.path.rename(f"{self.path}.damaged")
                log.warning("%s was damaged, and is set aside as %s.damaged", *[self.path] * 2)
        write_json(self.path, value, self._mode)
        with contextlib.suppress(StoreError):  # the change is made; keep_copy() tells of it
            write_json(self.copy, value, self._mode)

    def keep_copy(self) -> None:
        """Raises StoreError if the file is good and its copy cannot be made the same."""
        value = None
        with contextlib.suppress(StoreError):  # whoever loads it tells of that
            value = read_json(self.path, self.kind)
        if value:
            write_json(self.copy, value, self._mode)

    def _read_copy(self) -> M | None:
        with contextlib.suppress(StoreError):
            return read_json(self.copy, self.kind)
        return None
