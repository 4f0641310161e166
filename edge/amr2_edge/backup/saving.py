"""Taking a backup, beside a daemon that may be running and teaching.

All of it is copied to a draft folder, and copied again if the user changed something meanwhile.
``examples.db`` is only ever opened through SQLite, since closing any other descriptor of it would
drop the locks that this process holds on it.
"""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path
from typing import IO, NamedTuple

from amr2_edge.backup import archive
from amr2_edge.backup.configuration import SavedConfig
from amr2_edge.backup.contents import check_entry, check_learnt, check_task, read_contents
from amr2_edge.backup.redaction import redacted
from amr2_edge.config import EdgeConfig
from amr2_edge.setup.drawn import Drawn, regions_file
from amr2_edge.setup.entries import NO_ENTRIES, Entries, entries_file
from amr2_edge.setup.entry_values import checked
from amr2_edge.setup.identities import Identities, identity_file
from amr2_edge.setup.merged import merge
from amr2_edge.store import register, restoring
from amr2_edge.store.examples import Examples
from amr2_edge.store.examples_file import ExamplesFile
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_edge.tasks.learning.journal import Journal, LearntFolder
from amr2_shared.errors import FieldError, StoreError, UsageError, reason
from amr2_shared.files import sync_folder

_MOST_TRIES = 4
_PAGES_AT_ONCE = 256


class BackupReport(NamedTuple):
    summary: str
    notes: list[str]
    """Whole sentences: what was left out, and what the user must do."""


class _ChangedError(Exception):
    """What is being copied has changed."""


def save_as(path: Path, config: EdgeConfig, config_file: Path, with_secrets: bool) -> BackupReport:
    """The file appears whole or not at all, and only its owner may read it."""
    taken = UsageError(f"{path} exists already; name another file")
    if os.path.lexists(path):
        raise taken
    try:
        with restoring.draft_in(path.parent) as folder:
            (draft := folder / "backup").touch(0o600)
            with draft.open("wb") as file:
                outcome = save(file, config, config_file, with_secrets, path.parent)
            publish(draft, path)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise StoreError(
            f"cannot write {path} ({reason(error)}); name a file in a writable folder with room"
        ) from None
    return outcome


def publish(draft: Path, path: Path) -> None:
    """Give a finished file a name that nothing has. Raises FileExistsError."""
    with draft.open("rb") as file:
        os.fsync(file.fileno())
    try:
        path.hardlink_to(draft)
    except OSError:  # FAT, as on a USB stick, has no links
        if os.path.lexists(path):
            raise FileExistsError(path) from None
        draft.rename(path)
    with contextlib.suppress(OSError):  # nor can every share sync a folder
        sync_folder(path.parent)


def save(
    target: IO[bytes], config: EdgeConfig, config_file: Path | None, with_secrets: bool, room: Path
) -> BackupReport:
    """``config`` is the file's alone. The draft is made in the folder ``room``."""
    _check_state_dir(config.state_dir)
    files = [path for each in register.backed_up() for path in each.files(config.state_dir)]
    files += filter(None, config.tasks)
    archive.need_room(room, 2 * sum(map(_size_of, files)))
    saved = SavedConfig.of(config, config_file.parent if config_file else Path(), with_secrets)
    for tries_left in reversed(range(_MOST_TRIES)):
        with contextlib.suppress(_ChangedError), restoring.draft_in(room) as folder:
            notes = _gather(folder, config, saved, with_secrets, is_last_try=not tries_left)
            if with_secrets and config_file and config_file.is_file():
                shutil.copyfile(config_file, folder / archive.ORIGINAL)
            try:
                contents = read_contents(folder)
            except archive.BadBackupError as error:
                raise StoreError(
                    f"no backup was written, because {error.cause}; run amr2 doctor"
                ) from None
            archive.pack(folder, target, with_secrets)
            return BackupReport(contents.summary(), notes)
    raise StoreError("the set-up changed each time that it was copied; try again in a moment")


def _check_state_dir(state_dir: Path) -> None:
    if os.access(state_dir, os.F_OK) and not os.access(state_dir, os.R_OK | os.X_OK):
        raise StoreError(f"cannot read {state_dir}; run this as the daemon's user")
    if not state_dir.is_dir():
        raise UsageError(
            f"there is no state folder at {state_dir}; give the daemon's configuration, and run "
            "this as the daemon's user"
        )
    if (state_dir / register.DECIDED).exists():
        raise StoreError(f"a restore into {state_dir} is not finished; start the daemon first")
    entries = entries_file(state_dir).path
    if entries.exists() and not os.access(entries, os.R_OK):
        raise StoreError(f"cannot read {entries}; run this as the daemon's user")


def _size_of(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0


def _gather(
    folder: Path, config: EdgeConfig, saved: SavedConfig, with_secrets: bool, is_last_try: bool
) -> list[str]:
    state_dir, state, notes = config.state_dir, folder / "state", list[str]()
    (state / register.TASK.top).mkdir(parents=True)
    before = identities, drawn, entries = _small_files(state_dir)
    drawn, entries = drawn or Drawn(regions={}), entries or NO_ENTRIES
    _copy_tasks(Examples(state_dir), copy := Examples(state), notes, is_last_try)
    for file in (file for each in archive.copied_plainly() for file in each.files(state_dir)):
        with contextlib.suppress(FileNotFoundError):  # the daemon has just removed it
            register.write(state / file.relative_to(state_dir), file.read_bytes())
    if _small_files(state_dir) != before:
        raise _ChangedError
    tasks = copy.tasks()
    claims = [view for task in tasks if task.taught and identities for view in task.views]
    sources = merge(config, entries).config.sources
    identities = identities or Identities.first(state_dir, config.surroundings.machine_name)
    identities = identities.following(sources, drawn.ids, claims)
    write_json(identity_file(state).path, _without_addresses(identities))
    write_json(regions_file(state).path, drawn)
    write_json(entries_file(state).path, _entries(entries, config, with_secrets, notes))
    write_json(folder / archive.CONFIGURATION, saved)
    lineages = {f"page-{task.id}": task.origin or str(task.id) for task in tasks}
    for place, named in enumerate(saved.tasks):
        path = lineages[f"file-{place}"] = saved.old_path(named)
        try:
            shutil.copyfile(path, folder / "file" / f"{place}.task")
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise UsageError(
                f"task {path} cannot be read ({reason(error)}); put it back, or take it out of "
                "the configuration"
            ) from None
    for name, lineage in lineages.items():
        _copy_learnt(LearntFolder(state_dir, lineage), folder / "learnt" / name, notes)
    return notes


def _small_files(state_dir: Path) -> tuple[Identities | None, Drawn | None, Entries | None]:
    return (
        identity_file(state_dir).read().value,
        regions_file(state_dir).read().value,
        entries_file(state_dir).read().value,
    )


def _without_addresses(identities: Identities) -> Identities:
    """A password can be guessed from the checksum of an address, and paths will differ anyway."""
    sources = (
        each.model_copy(update={"place": "" if each.is_present or not each.place else "gone"})
        for each in identities.sources
    )
    return identities.model_copy(update={"sources": tuple(sources)})


def _entries(stored: Entries, config: EdgeConfig, with_secrets: bool, notes: list[str]) -> Entries:
    kept = []
    for entry in stored.entries:
        try:
            check_entry(entry, config)
        except FieldError as error:  # the file was edited by hand, so nothing tells what is secret
            notes.append(f"'{entry.name}' is left out, because it cannot be used. {error}")
            continue
        if not with_secrets:
            values, lacks = redacted(entry.kind, checked(entry.kind, entry.values))
            lacks = tuple(dict.fromkeys((*entry.lacks, *lacks)))
            entry = entry.model_copy(update={"values": values, "lacks": lacks})
        kept.append(entry)
    return stored.model_copy(update={"entries": tuple(kept)})


def _copy_tasks(own: Examples, copy: Examples, notes: list[str], is_last_try: bool) -> None:
    """A teaching whose file is lost must not keep the examples from being saved."""
    if not own.path.exists():
        if own.task_files():
            raise StoreError(f"{own.path} is missing; start the daemon, which rebuilds it")
        return
    _copy_database(own.path, copy.path, is_last_try)
    for task in copy.tasks():
        for teaching in (action for action in task.actions if action.kind == "teach"):
            try:
                check_task(shutil.copyfile(own.task_file(teaching), copy.task_file(teaching)))
                continue
            except FileNotFoundError:  # a new teaching deletes the oldest
                if not is_last_try:
                    raise _ChangedError from None
            except OSError:
                raise
            except Exception:  # zipfile raises nearly every built-in type on bad bytes
                pass
            copy.task_file(teaching).unlink(missing_ok=True)
            with ExamplesFile(copy.path).open() as database:
                database.execute("DELETE FROM actions WHERE id = ?", (teaching.id,))
            notes.append(
                f"A teaching of '{task.name}' is left out, because its file is missing or "
                "damaged. Its examples are saved, so teach it again."
            )


def _copy_database(path: Path, target: Path, at_once: bool) -> None:
    """Between two steps others may write, and SQLite then begins again. The last try bars them."""
    least_left = float("inf")

    def watch(status: int, left: int, _total: int) -> None:
        nonlocal least_left
        if status == sqlite3.SQLITE_OK:
            if left >= least_left:
                raise _ChangedError
            least_left = left

    with ExamplesFile(path).open() as source, contextlib.closing(sqlite3.connect(target)) as copy:
        copy.execute("PRAGMA synchronous = OFF")  # only the archive has to last
        source.backup(copy, pages=-1 if at_once else _PAGES_AT_ONCE, progress=watch)


def _copy_learnt(own: LearntFolder, target: Path, notes: list[str]) -> None:
    """Only the heads. The pictures that led to them are left out, so their count begins anew."""
    try:
        if (journal := read_json(own.journal_file, Journal)) is None or not journal.in_use:
            return
        steps = [step.model_copy(update={"up_to": 0}) for step in journal.steps]
        anew = {"steps": steps, "first": 0, "tried": 0, "fruitless": 0, "remark": None}
        write_json(target / own.journal_file.name, journal.model_copy(update=anew))
        for number in (*journal.server_heads, *(step.number for step in steps)):
            shutil.copyfile(path := own.heads_file(number), target / path.name)
        check_learnt(target)
    except Exception:  # it is damaged or has just changed, and can be learnt again
        shutil.rmtree(target, ignore_errors=True)
        notes.append("What one task has learnt from a server cannot be read, and is left out.")
