"""Putting a restored folder's files into the state folder, all of them or none.

They are made ready in a draft folder, and one rename then decides. Whoever next owns the state
folder moves in what was decided, and deletes what was not.
"""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from amr2_shared.errors import StoreError, reason
from amr2_shared.files import sync_folder

DECIDED, _DRAFT = ".restored", ".backup-"


@contextlib.contextmanager
def draft_in(parent: Path) -> Iterator[Path]:
    """An empty folder that only this user may read, and that is gone afterwards."""
    folder = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def decide(draft: Path, state_dir: Path) -> None:
    """From here on the restore cannot be lost. Root gives the files to the folder's owner."""
    owner = state_dir.stat()
    for path in (*draft.rglob("*"), draft):
        descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
        try:
            if os.geteuid() == 0:
                os.fchown(descriptor, owner.st_uid, owner.st_gid)
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    draft.rename(state_dir / DECIDED)
    sync_folder(state_dir)


def finish(state_dir: Path) -> bool:
    """Returns whether a restore had been decided. It may be cut short, and called again."""
    if not os.access(decided := state_dir / DECIDED, os.F_OK):
        return False
    try:
        _move(decided, state_dir)
    except OSError as error:
        raise StoreError(
            f"cannot finish the restore in {state_dir} ({reason(error)}); check its disk, and "
            "start amr2 again"
        ) from None
    return True


def tidy(state_dir: Path) -> bool:
    """As :func:`finish`, for one who has just locked the folder, so that no draft is in use."""
    with contextlib.suppress(OSError):
        for draft in state_dir.glob(f"{_DRAFT}*"):
            shutil.rmtree(draft, ignore_errors=True)
    return finish(state_dir)


def _move(source: Path, target: Path) -> None:
    for path in sorted(source.iterdir()):
        if path.is_dir() and (target / path.name).is_dir():
            _move(path, target / path.name)
            continue
        if path.suffix == ".db":  # SQLite would apply the former file's journal to this one
            (target / f"{path.name}-journal").unlink(missing_ok=True)
        path.replace(target / path.name)
    sync_folder(target)
    source.rmdir()
