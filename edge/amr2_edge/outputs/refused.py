"""What a destination has refused for good. It is kept in a file, so that the rest can go on."""

import contextlib
import json
import logging
from pathlib import Path
from typing import Any

from amr2_edge.outputs.topics import slug
from amr2_edge.store import register
from amr2_shared.errors import StoreError, reason

log = logging.getLogger(__name__)
_MOST_BYTES = 8 * 2**20


class Refused:
    def __init__(self, state_dir: Path, output: str, key: str | None = None) -> None:
        self._output = output
        self._path = register.REFUSED.path(state_dir, slug(key or output))

    @property
    def note(self) -> str | None:
        """Stands until the user removes the file."""
        if self._path.exists():
            return f"it refused some results for good; they are in {self._path}"
        return None

    def add(self, record: dict[str, Any], cause: str) -> None:
        try:
            self._path.parent.mkdir(exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                if self._path.stat().st_size > _MOST_BYTES:
                    self._path.replace(self._path.with_suffix(".earlier.jsonl"))
            with self._path.open("a") as file:
                file.write(json.dumps(record | {"refused": cause}) + "\n")
        except OSError as error:
            raise StoreError(
                f"cannot write {self._path} ({reason(error)}); check its disk"
            ) from None
        subject = record.get("source") or record.get("source_name")
        log.warning(
            "output %s: %s for %s, which is set aside in %s",
            self._output,
            cause,
            subject,
            self._path,
        )
