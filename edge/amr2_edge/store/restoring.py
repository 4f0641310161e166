"""Putting a restored folder's files into the state folder, all of them or none.

They are made ready in a draft folder, and one rename then decides. Whoever next owns the state
folder moves in what was decided, and deletes what was not.
"""

import contextlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from amr2_edge.store import register
from amr2_edge.store.register import DECIDED
from amr2_shared.errors import StoreError, reason
from amr2_shared.files import draft_beside, sync_folder


@contextlib.contextmanager
def draft_in(parent: Path) -> Iterator[Path]:
    """An empty folder that only this user may read, and that is gone afterwards."""
    (folder := draft_beside(parent / DECIDED)).mkdir(0o700)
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
    register.remove_all_drafts(state_dir, older_than_s=0)
    with contextlib.suppress(OSError):
        # A new examples.db is made in a folder of its own. Earlier releases restored in .backup-*.
        for draft in (*state_dir.glob(".backup-*"), *filter(_is_new_database, state_dir.iterdir())):
            shutil.rmtree(draft, ignore_errors=True)
    return finish(state_dir)


def _is_new_database(folder: Path) -> bool:
    if folder.name == DECIDED or not (re.fullmatch(r"\.\w{8}", folder.name) and folder.is_dir()):
        return False
    names = {path.name.removesuffix("-journal") for path in folder.iterdir()}
    return names == {register.EXAMPLES.pattern}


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
