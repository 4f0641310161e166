"""The one place that builds the set-up, from the configuration file and the page's changes.

Any thread may read ``current``, which is replaced whole. Files are read on the threads that change
them and by the worker, so no period waits for one.

It never guesses. Where a source's regions or tasks cannot be had and there are no last good ones,
the source waits, for anything else would give its images other labels.
"""

import contextlib
import logging
import threading
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from amr2_edge.config import EdgeConfig
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.identity import TaskId, ViewId
from amr2_edge.records.view import Box
from amr2_edge.setup.drawn import Drawn, regions_file
from amr2_edge.setup.entries import NO_ENTRIES, Entries, entries_file
from amr2_edge.setup.identities import Identities, identity_file
from amr2_edge.setup.library import Library, Prepare, TaskInUse
from amr2_edge.setup.merged import Merged, merge, with_names_of_now
from amr2_edge.setup.setup import Setup, arrange
from amr2_edge.setup.taught import Taught, note_path, read_taught
from amr2_edge.store import restoring
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.classes.options import Options
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import StoreError, UsageError
from amr2_shared.files import stamp_of

log = logging.getLogger(__name__)
_LIVE = ("sources", "servers", "outputs", "task", "alerts")


class SetupOwner:
    def __init__(
        self, config: EdgeConfig, interpreters: Interpreters, prepare: Prepare = lambda _: None
    ) -> None:
        """Raises UsageError if a task of the configuration cannot be used."""
        restoring.tidy(config.state_dir)
        self._needs_tasks = not interpreters.share_labels
        self.examples = Examples(config.state_dir)
        self.regions = regions_file(config.state_dir)
        self.entries = entries_file(config.state_dir)
        self._file = config
        self._merged: tuple[EdgeConfig, Entries, Merged] | None = None
        self._identity_file = identity_file(config.state_dir)
        self._library = Library(interpreters, config.state_dir, may_mend=True, prepare=prepare)
        self._lock = threading.RLock()
        self._stamps: object = None
        self._told: set[str] = set()
        stored = self._identity_file.load().value
        self._identities = stored or Identities.first(
            config.state_dir, config.surroundings.machine_name
        )
        self._is_first = stored is None
        self.current: Setup
        self.use_file(config)

    def use_file(self, config: EdgeConfig) -> None:
        """Raises UsageError, and changes nothing, if one of its tasks cannot be used."""
        with self._lock:
            setup, identities = self._build(config)
            for task, own in setup.tasks.items():
                if isinstance(task, Path) and own.heads is None:
                    self._stamps = None  # so that the library lets go of it
                    raise UsageError(str(own.problem))
            is_new, self._file = config is not self._file, config
            self._publish(setup, identities, is_new)

    def reload(self, config: EdgeConfig) -> list[str]:
        """Take the keys of the file that need no restart. Returns other keys that differ."""
        with self._lock:
            before = self._file
            if not before.web.enabled and any(each.type == "upload" for each in config.sources):
                raise UsageError("sources: uploads need the page, and that needs a restart")
            self.use_file(before.model_copy(update={key: getattr(config, key) for key in _LIVE}))
        return [key for key, value in config if value != getattr(self._file, key)]

    @contextlib.contextmanager
    def changing(self) -> Iterator[Setup]:
        """For one change at a time. What the block stores is in ``current`` when it ends."""
        with self._lock:
            self.refresh()
            self._tie_alerts_to_classes()
            try:
                yield self.current
            finally:
                self._publish(*self._build(self._file))

    @property
    def file(self) -> EdgeConfig:
        """The configuration file's part of what is in use."""
        return self._file

    def set_paused(self, source_id: str, is_paused: bool) -> None:
        """Inside :meth:`changing`. It holds even while it cannot be stored, which is a fault."""
        others = [each for each in self._identities.paused if each != source_id]
        paused = (*others, *[source_id] * is_paused)
        self._identities = self._identities.model_copy(update={"paused": paused})

    def take_restored(self) -> None:
        """Inside :meth:`changing`: move in a restore that is decided, and go by its ids."""
        restoring.finish(self._file.state_dir)
        self._identities = self._identity_file.load().value or self._identities

    def refresh(self) -> None:
        """Take in the files that have changed."""
        with self._lock:
            if self._stamps != self._stamps_now() or self._library.has_news:
                try:
                    self._publish(*self._build(self._file))
                except Exception:
                    self._stamps = None  # so that it is tried, and shown, until it is put right
                    raise

    def read_again(self, task: TaskId) -> None:
        with self._lock:
            self._library.read_again(task)
            self.refresh()

    def _tie_alerts_to_classes(self) -> None:
        """Before a change can rename a class. An alert may be older than its task, or than ids."""
        setup = self.current
        tied = tuple(map(setup.with_class_ids, setup.entries.entries))
        if tied != setup.entries.entries and self.entries.path.name not in setup.faults:
            # A full disk must not hold up the change that frees it. Earlier names serve meanwhile.
            with contextlib.suppress(StoreError):
                self.entries.save(setup.entries.model_copy(update={"entries": tied}))
                self.refresh()

    def _stamps_now(self) -> object:
        own = (self.examples, self.regions, self.entries, self._identity_file)
        files = [each.path for each in own]
        if not self.examples.path.exists():  # these tell whether it can, or must, be rebuilt
            files += [self.examples.folder, note_path(self.examples.path.parent)]
        return list(map(stamp_of, files))

    def _merge(self, file: EdgeConfig) -> tuple[Entries, Merged, str | None]:
        """And what is wrong with the entries' file. The daemon goes on with those that it holds."""
        try:
            stored, fault = self.entries.load()
        except StoreError as error:
            stored, fault = self._merged and self._merged[1], str(error)
        stored = stored or NO_ENTRIES
        if not self._merged or self._merged[0] is not file or self._merged[1] != stored:
            self._merged = file, stored, merge(file, stored)  # it asks the disks of folders
        return stored, self._merged[2], fault

    def _build(self, file: EdgeConfig) -> tuple[Setup, Identities]:
        self._stamps = self._stamps_now()
        faults: dict[str, str | None] = {}
        entries, (config, left_out), faults[self.entries.path.name] = self._merge(file)
        unknown: str | None = None  # why nothing tells what the page had set up
        drawn, taught = Drawn(regions={}), list[Taught]()
        try:
            stored, faults[self.regions.path.name] = self.regions.load()
            drawn = stored or drawn
        except StoreError as error:
            faults[self.regions.path.name] = unknown = str(error)
        try:
            taught, faults[self.examples.path.name] = read_taught(config.state_dir)
        except StoreError as error:
            faults[self.examples.path.name] = unknown = str(error)
        if faults[self.examples.path.name] and self.examples.path.exists():
            self._stamps = None  # a lock goes without changing the file, so it is tried again
        claims: dict[ViewId, TaskId] = {view: task.id for task in taught for view in task.views}
        identities = self._identities.following(
            config.sources, drawn.ids, () if self._is_first else claims
        )
        watching = {}
        for table in config.sources:
            known = identities.of(table)
            watching[table.title] = arrange(table.watching(config.task), known, drawn, claims)
        tasks = self._tasks(watching, taught)
        earlier = {entry.source_id: entry.earlier_names for entry in entries.entries}
        watching = {
            name: replace(
                each,
                earlier_names=earlier.get(each.source_id, ()),
                is_paused=each.source_id in identities.paused,
                nothing=_nothing_now(each, tasks),
            ).cut_to(_box_of(each.views[0].task, tasks, taught))
            for name, each in watching.items()
        }
        for name, each in watching.items():
            if cause := unknown or self._lacks(each, tasks):
                waits = f"it waits, and labels nothing, because {cause}"
                watching[name] = replace(each, waits_because=waits)
        served = {view.source for view in claims if view.region is None}
        served |= {each.source_id for each in watching.values() if each.task}
        found = {name: fault for name, fault in faults.items() if fault}
        of_page = self._page_tasks()
        waiting = {task.origin or str(task.id) for task in of_page if task.held}
        held = frozenset(t.name for t in tasks.values() if t.heads and t.heads.lineage in waiting)
        config = with_names_of_now(config, entries, watching)
        setup = Setup(
            *(config, identities.daemon, watching, tasks, frozenset(served), found, held),
            learnt=self._library.learnt(tasks),
            entries=entries,
            left_out=left_out,
            is_retention_from_file=file.retention_days is not None,
            drawn=drawn,
            answers={task.origin or str(task.id): tuple(task.classes) for task in of_page},
        )
        return setup, identities

    def _page_tasks(self) -> list[PageTask]:
        try:
            return self.examples.tasks()
        except StoreError:  # it is read again, and is then among the set-up's faults
            self._stamps = None
            return []

    def _lacks(self, watching: Watching, tasks: Mapping[TaskId, TaskInUse]) -> str | None:
        for view in watching.views:
            if view.task is None and self._needs_tasks:
                return "a part of it has no task, and the models have no labels in common; add one"
            if view.task is not None and not tasks[view.task].heads:
                return tasks[view.task].problem
        return None

    def _tasks(
        self, watching: Mapping[str, Watching], taught: list[Taught]
    ) -> dict[TaskId, TaskInUse]:
        of_page, library = {task.id: task for task in taught}, self._library
        wanted = dict.fromkeys(view.task for each in watching.values() for view in each.views)
        return {
            task: library.of_file(task)
            if isinstance(task, Path)
            else library.of_page(of_page[task])
            for task in wanted
            if task is not None
        }

    def _publish(self, setup: Setup, identities: Identities, is_reload: bool = False) -> None:
        if fault := self._keep(identities):
            setup = replace(setup, faults={**setup.faults, self._identity_file.path.name: fault})
        self._library.keep_only(setup.tasks)
        # A reload that changes nothing counts too, for it tries again what had failed.
        before = getattr(self, "current", None)
        if before and not is_reload and setup.config == before.config:
            setup = replace(setup, config=before.config)
        if not before or is_reload or setup != before:
            self.current = setup
        problems = {f"task {t.name}: {t.problem}" for t in setup.tasks.values() if t.problem}
        problems |= set(setup.faults.values())
        problems |= {
            f"source {name}: {each.waits_because}"
            for name, each in setup.watching.items()
            if each.waits_because
        }
        problems |= {
            f"'{entry.name}', which was made on the page: {setup.left_out[entry.id]}"
            for entry in setup.entries.entries
            if entry.id in setup.left_out
        }
        for problem in sorted(problems - self._told):
            log.warning("%s", problem)
        self._told = problems

    def _keep(self, identities: Identities) -> str | None:
        """Returns what is wrong with their file. The daemon goes on with the ids that it holds."""
        self._identities, self._is_first = identities, False
        try:
            stored, fault = self._identity_file.load()
            if stored == identities:
                return fault
            self._identity_file.save(identities)
        except StoreError as error:
            self._stamps = None  # so that it is tried again
            return str(error)
        return None


def _nothing_now(source: Watching, tasks: Mapping[TaskId, TaskInUse]) -> tuple[str, ...]:
    """A class that meant that nothing is there still does so under a new name."""
    own = filter(None, (tasks[view.task].heads for view in source.views if view.task is not None))
    names = {first: now for e in own for first, now in zip(e.class_ids, e.classes, strict=True)}
    if all(first == now for first, now in names.items()):
        return source.nothing
    return Options.for_renamed(source.nothing, names).nothing or source.nothing


def _box_of(
    task: TaskId | None, tasks: Mapping[TaskId, TaskInUse], taught: list[Taught]
) -> Box | None:
    if task is None or any(each.id == task and each.ignores_its_box for each in taught):
        return None
    return heads.framing.box if (heads := tasks[task].heads) else None
