"""Reading the very version of a file that a scan saw, and what to make of a failure."""

import contextlib
from pathlib import Path

from amr2_edge.sources.files import read_file
from amr2_edge.sources.folder.reading import StalledError
from amr2_edge.sources.folder.waiting import Version
from amr2_edge.store.ledger import Receipt
from amr2_shared.errors import ImageError, UnsupportedImageError


class ChangedError(ImageError):
    """The file is no longer the version that was seen."""


def deserves_another_try(error: ImageError | None, version: Version) -> bool:
    is_final = version.last_chance or isinstance(error, UnsupportedImageError)
    is_not_its_fault = isinstance(error, ChangedError | StalledError)
    return is_not_its_fault or (error is not None and not is_final)


def read_again(path: Path, receipt: Receipt) -> bytes:
    with contextlib.suppress(ImageError, OSError):
        data = read_file(path)
        if receipt.is_untouched(path.stat()) or receipt.begins(data):
            return data
    raise ChangedError("the file changed or vanished before its turn")
