"""A file of JSON lines."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Literal

from amr2_edge.outputs.base import Output, OutputTable
from amr2_edge.records.job import Result
from amr2_edge.store.destination import Destination
from amr2_shared.errors import OutputError, reason
from amr2_shared.files import is_writable
from amr2_shared.settings import RelativePath

_LONGEST_LINE = 2**16


class JsonLinesSettings(OutputTable):
    type: Literal["jsonl"]
    path: RelativePath

    def open(self, source_names: Sequence[str]) -> Output:
        return _JsonLines(self.path)

    def check(self) -> str:
        if self.path.is_dir() or not is_writable(self.path):
            raise OutputError(f"cannot write {self.path}; name a file in a writable folder")
        return f"{self.path} is writable"


class _JsonLines(Output):
    """The file is opened anew each time, so it may be rotated or removed at any moment."""

    batch_size = 1000

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, Destination(path.parent)

    def send(self, results: Sequence[Result]) -> None:
        lines = "".join(json.dumps(result.as_json()) + "\n" for result in results)
        try:
            self._folder.prepare()
            with self._path.open("a+b") as file:
                _mend_last_line(file)
                file.write(lines.encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise OutputError(
                f"cannot write {self._path} ({reason(error)}); check its disk"
            ) from None


def _mend_last_line(file: BinaryIO) -> None:
    """Remove a result that a crash cut short; it is about to be sent again. Keep any other text."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _LONGEST_LINE))
    if torn := file.read().rpartition(b"\n")[2]:
        if b'{"source'.startswith(torn[:8]):
            file.truncate(size - len(torn))
        else:
            file.write(b"\n")
