"""What Home Assistant's Supervisor runs around its backup, while the daemon goes on.

The Supervisor packs the volume file by file, and gives up if one vanishes. It leaves out a fixed
list of names, and runs nothing for an app that is stopped, so ``state`` cannot be on that list.
Instead the state folder has another name, which is on it, for as long as a backup takes::

    state -> state-in-use    the daemon's paths lead through this link
    state-in-use/            left out
    state-copy/              of one moment, and packed

A restored volume has the link and the copy alone, and :func:`settle` gives the copy its place.
"""

import contextlib
import ctypes
import os
import shutil
import sqlite3
from pathlib import Path

from amr2_edge.backup.archive import need_room
from amr2_edge.container.volume import Volume
from amr2_edge.store import register
from amr2_shared.errors import StoreError, reason
from amr2_shared.files import stamp_of, sync_folder

_MOST_TRIES = 5
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_OF_SQLITE = (".db-wal", ".db-shm", ".db-journal")
_NEVER_REWRITTEN = ".jpeg"


def begin(volume: Volume) -> None:
    """Raises StoreError, and then leaves the volume as it was."""
    settle(volume)
    if volume.state.is_symlink() or not volume.state.exists():
        return  # the Supervisor packs none of it
    try:
        _copy_state(volume.state, volume.state_copy)
        volume.state_in_use.unlink(missing_ok=True)
        volume.state_in_use.symlink_to(volume.state_in_use.name)
        _exchange(volume.state, volume.state_in_use)
    except (OSError, sqlite3.Error, StoreError) as error:
        settle(volume)
        raise StoreError(
            f"{volume.state} cannot be copied for the backup ({reason(error)}); try again, or "
            "stop the app while it is backed up"
        ) from None


def settle(volume: Volume) -> None:
    """After a backup, one that was cut short, or a restore. It may be cut short itself."""
    state, in_use, copy = volume.state, volume.state_in_use, volume.state_copy
    try:
        is_link = state.is_symlink() and state.readlink() == Path(in_use.name)
        if is_link and in_use.is_dir():
            _exchange(state, in_use)
            sync_folder(volume.folder)
        elif (is_link or not os.path.lexists(state)) and copy.is_dir():
            state.unlink(missing_ok=True)
            copy.rename(state)
            sync_folder(volume.folder)
        if in_use.is_symlink() and in_use.readlink() != Path(state.name):
            in_use.unlink()
            in_use.symlink_to(state.name)  # SQLite keeps the real path of what it opened meanwhile
        if copy.is_dir():
            shutil.rmtree(copy)
    except OSError as error:
        raise StoreError(
            f"cannot tidy {volume.folder} after a backup ({reason(error)}); check its disk, and "
            "restart the app"
        ) from None


def _exchange(one: Path, other: Path) -> None:
    """In one step, so that no path of the daemon's ever leads nowhere."""
    rename = ctypes.CDLL(None, use_errno=True).renameat2
    if rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _copy_state(state: Path, copy: Path) -> None:
    """The results are read in one transaction. The rest is copied again if the set-up changed."""
    results = register.RESULTS.path(state)
    stamps = (stamp_of(file) for file in _files(state) if file.suffix != _NEVER_REWRITTEN)
    need_room(state, sum(stamp[1] for stamp in stamps if stamp))
    copy.mkdir()
    shutil.copymode(state, copy)
    _copy_file(results, copy / results.name)
    for _ in range(_MOST_TRIES):
        before = _stamps_of_set_up(state)
        for file in _files(state):
            if file != results:
                _copy_file(file, copy / file.relative_to(state))
        if _stamps_of_set_up(state) == before and not (state / register.DECIDED).exists():
            return
        for path in copy.iterdir():
            if path.name != results.name:
                register.remove(path)
    raise StoreError("the set-up changed each time")


def _files(state: Path) -> list[Path]:
    """Without drafts, whose names begin with a dot, and what a daemon makes anew as it starts."""
    found: list[Path] = []
    for folder, folders, names in os.walk(state):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += (Path(folder, n) for n in names if n[0] != "." and not n.endswith(_OF_SQLITE))
    return [file for file in found if file != register.RESERVE.path(state)]


def _stamps_of_set_up(state: Path) -> dict[Path, tuple[int, ...]]:
    return {file: stamp_of(file) for each in register.backed_up() for file in each.files(state)}


def _copy_file(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(FileNotFoundError):  # the daemon has just removed it
        if file.suffix == _NEVER_REWRITTEN:
            target.hardlink_to(file)
        elif file.suffix != ".db" or not _copy_database(file, target):
            shutil.copy2(file, target)


def _copy_database(file: Path, target: Path) -> bool:
    """False if it is gone or damaged. A damaged one is kept as it is, for its user to look at."""
    try:
        with (
            contextlib.closing(sqlite3.connect(f"{file.as_uri()}?mode=rw", 30, uri=True)) as source,
            contextlib.closing(sqlite3.connect(target)) as copy,
        ):
            copy.execute("PRAGMA synchronous = OFF")  # only the Supervisor's archive has to last
            source.backup(copy)
    except sqlite3.DatabaseError as error:
        is_damaged = error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
        if is_damaged or not file.exists():
            return False
        raise
    return True
