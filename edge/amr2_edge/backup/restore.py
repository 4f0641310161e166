"""Restoring a backup, from the command or from the page.

Nothing outside a draft folder changes until all of the archive has been checked.
"""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

from amr2_edge.backup.archive import Archive
from amr2_edge.backup.carrying import carry_over
from amr2_edge.backup.config_file import ConfigFile
from amr2_edge.backup.contents import Contents, read_contents
from amr2_edge.backup.saving import BackupReport
from amr2_edge.config import EdgeConfig
from amr2_edge.setup.drawn import regions_file
from amr2_edge.setup.entries import ID_PATTERN, NO_ENTRIES, Entry, entries_file
from amr2_edge.setup.identities import identity_file
from amr2_edge.setup.merged import merge
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.page_tables import table_of
from amr2_edge.store import restoring
from amr2_edge.store.examples import Examples
from amr2_edge.store.examples_file import ExamplesFile
from amr2_edge.store.lock import is_in_use, sole_use_of
from amr2_edge.store.reader import Reader
from amr2_edge.tasks.learning.journal import LearntFolder
from amr2_shared.errors import FieldError, OutdatedError, StoreError, UsageError, reason

_REMOVE_THEM = "remove them on the page first"


def restore_on_page(file: IO[bytes], owner: SetupOwner) -> BackupReport:
    """Into a running daemon, which gets nothing that its page could not have been told."""
    state_dir = owner.file.state_dir
    check_is_fresh(state_dir)
    with _writing(state_dir), restoring.draft_in(state_dir) as folder:
        Archive(file).unpack(folder)
        contents = read_contents(folder)
        notes = carry_over(contents, owner.file)
        entries = tuple(_asking_for_folder(e, owner.file) for e in contents.entries.entries)
        contents.entries = contents.entries.model_copy(update={"entries": entries})
        with owner.changing():
            outcome = _prepare(contents, owner.file, notes)
            restoring.decide(contents.state, state_dir)
            owner.take_restored()
    return outcome


def restore_by_command(path: Path, config_path: Path) -> BackupReport:
    try:
        file = path.open("rb")
    except OSError as error:
        raise UsageError(f"{path} cannot be read ({reason(error)}); check the path") from None
    with file:
        archive = Archive(file)
        config_file = ConfigFile(config_path, archive)
        state_dir = config_file.state_dir
        if is_in_use(state_dir):
            raise UsageError(
                f"a daemon is running on {state_dir}; stop it and run this again, or press "
                "'Restore a backup' under Set-up on its page"
            )
        with _writing(state_dir), _made_for_now(state_dir), sole_use_of(state_dir):
            if restoring.tidy(state_dir):
                raise UsageError(
                    "an earlier restore was cut short, and is now finished; start the daemon. "
                    "To restore another backup, give it a new state_dir"
                )
            check_is_fresh(state_dir, f"{_REMOVE_THEM}, or name a new state_dir in {config_path}")
            with restoring.draft_in(state_dir) as folder:
                archive.unpack(folder)
                contents = read_contents(folder)
                config, notes = config_file.plan(contents)
                _follow_task_files(contents, config_file.task_paths)
                outcome = _prepare(contents, config, notes)
                with config_file.written():
                    restoring.decide(contents.state, state_dir)
            restoring.finish(state_dir)
    return outcome


def check_is_fresh(state_dir: Path, remedy: str = _REMOVE_THEM) -> None:
    """The regions of a source that was removed on the page do not count, and stay as they are."""
    examples, drawn = Examples(state_dir), regions_file(state_dir).read().value
    entries = (entries_file(state_dir).read().value or NO_ENTRIES).entries
    regions = drawn.regions if drawn else {}
    own: list[str] = list(dict.fromkeys(entry.kind for entry in entries))
    own += ["regions"] * any(regions[key] for key in regions if not re.match(ID_PATTERN, key))
    own += ["tasks"] * bool(examples.tasks() or examples.task_files())
    if own:
        raise OutdatedError(
            f"nothing was restored, because this amr2 has its own {' and '.join(own)}, which a "
            f"restore never overwrites; take a backup of them, and then {remedy}"
        )


def _prepare(contents: Contents, config: EdgeConfig, notes: list[str]) -> BackupReport:
    """Make the draft's state folder what is to move in. ``config`` is this machine's file."""
    state_dir, entries, summary = config.state_dir, contents.entries, contents.summary()
    check_is_fresh(state_dir)
    own = entries_file(state_dir).read().value or NO_ENTRIES
    if entries.retention_days not in (None, own.retention_days) and _has_results(state_dir):
        notes.append(
            f"The backup keeps results for {entries.retention_days:g} days. That was not "
            "restored, because there are results here already. Choose it under Set-up."
        )
        entries = own.model_copy(update={"entries": entries.entries})
    drawn = contents.drawn
    if here := regions_file(state_dir).read().value:
        both = {"regions": here.regions | drawn.regions, "named": here.named | drawn.named}
        drawn = drawn.model_copy(update=both)
    entries_file(contents.state).path.unlink()  # it is written anew, for this user alone
    entries_file(contents.state).save(entries)
    regions_file(contents.state).save(drawn)
    identity_file(contents.state).save(contents.identities)
    for task in contents.examples.tasks():
        _place_learnt(contents, f"page-{task.id}", task.origin or str(task.id))
    left_out = merge(config, entries).left_out
    notes += [f"'{e.name}': {left_out[e.id]}" for e in entries.entries if e.id in left_out]
    return BackupReport(summary, notes)


def _follow_task_files(contents: Contents, now: Mapping[str, Path]) -> None:
    """What a task has learnt, and the page's copy of it, go by the path of its file."""
    moved = {contents.saved.old_path(named): os.path.abspath(now[named]) for named in now}
    for place, named in enumerate(contents.saved.tasks):
        _place_learnt(contents, f"file-{place}", os.path.abspath(now[named]))
    for task in (task for task in contents.examples.tasks() if task.origin in moved):
        first = task.actions[-1]
        value = json.dumps(first.value | {"origin": moved[str(task.origin)]})
        with ExamplesFile(contents.examples.path).open() as database:
            database.execute("UPDATE actions SET value = ? WHERE id = ?", (value, first.id))


def _place_learnt(contents: Contents, name: str, lineage: str) -> None:
    source, target = contents.folder / "learnt" / name, LearntFolder(contents.state, lineage).path
    if source.exists() and not target.exists():
        target.parent.mkdir(exist_ok=True)
        source.rename(target)


def _asking_for_folder(entry: Entry, config: EdgeConfig) -> Entry:
    """A source makes its folder if that is missing, which the page may not have it do."""
    if entry.values.get("type") == "folder":
        with contextlib.suppress(FieldError):  # out of bounds, so the set-up leaves it out
            if not os.access(table_of(entry, config).path, os.R_OK | os.X_OK):
                return entry.model_copy(update={"lacks": ("path",)})
    return entry


def _has_results(state_dir: Path) -> bool:
    with contextlib.closing(Reader(state_dir)) as reader:
        return bool(reader.latest(1))


@contextlib.contextmanager
def _made_for_now(folder: Path) -> Iterator[None]:
    """Folders that the block makes on the way to this one are removed if they stay empty."""
    folder = folder.absolute()
    missing = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    try:
        yield
    finally:
        for each in missing:
            with contextlib.suppress(OSError):
                each.rmdir()


@contextlib.contextmanager
def _writing(state_dir: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"cannot restore to {error.filename or state_dir} ({reason(error)}); check that its "
            "disk has room, and that this user may write there"
        ) from None
