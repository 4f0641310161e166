"""The sources that are running, kept in step with the set-up.

A source that leaves the set-up is asked for no more frames, but runs on until those that it gave
are stored. Only then does a source of the same name or address start, so no file is labelled twice.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from typing import NamedTuple

from amr2_edge.health.status import Part
from amr2_edge.sensors.snapshot import Snapshot
from amr2_edge.sources.base import Source, SourceContext, SourceTable
from amr2_edge.vision.watching import Watching
from amr2_edge.worker import Worker

# Starting or stopping can take seconds, which a period does not have. Chores of one name keep their
# order, so a camera is free before it is opened again.
_SWITCHING = "sources"
_PATIENCE_S = 10.0


class _Running(NamedTuple):
    table: SourceTable
    source: Source
    is_leaving: bool = False


class RunningSources(Mapping[str, Source]):
    """By name. Only the loop changes it; any thread may read it."""

    def __init__(
        self, tables: Sequence[SourceTable], context: SourceContext, worker: Worker
    ) -> None:
        self._context, self._wanted, self._worker = context, tables, worker
        self._running = {table.title: _Running(table, table.open(context)) for table in tables}
        self._has_started = False

    def __getitem__(self, name: str) -> Source:
        return self._running[name].source

    def __iter__(self) -> Iterator[str]:
        return iter(self._running)

    def __len__(self) -> int:
        return len(self._running)

    def values(self) -> ValuesView[Source]:
        """Of one moment, whatever the loop does meanwhile."""
        return {name: each.source for name, each in self._running.items()}.values()

    def part_for(self, watching: Watching, snapshot: Snapshot) -> Part:
        """How one source is doing, for ``status``."""
        source, camera = self.get(watching.source_name), snapshot.camera(watching.source_id)
        problem = watching.waits_because or (source.problem if source else None) or camera.problem
        if watching.is_paused:
            note: str | None = "it is paused, and its states are unknown"
        elif watching.keeps_learning and not any(view.task for view in watching.views):
            note = "it cannot keep learning until it has a task"
        else:
            note = (source.advice if source else None) or camera.note
        return Part(kind="source", name=watching.source_name, problem=problem, note=note)

    def start(self) -> None:
        self._has_started = True
        for source in self.values():
            source.start()

    def stop(self) -> None:
        for source in self.values():
            source.stopping.set()
        self._worker.wait(_PATIENCE_S, _SWITCHING)
        for source in self.values():
            source.stop()

    def want(self, tables: Sequence[SourceTable]) -> list[Source]:
        """Returns the sources that begin to leave. One that was stopped is started anew."""
        self._wanted = tables
        leaving = {
            name: each._replace(is_leaving=True)
            for name, each in self._running.items()
            if not each.is_leaving
            if each.source.stopping.is_set() or not any(map(each.table.connects_as, tables))
        }
        self._running = self._running | leaving
        return [each.source for each in leaving.values()]

    def settle(self, has_frames_of: Callable[[str], bool]) -> None:
        """Stop those that have left, and start those that can."""
        running = dict(self._running)
        for name, each in self._running.items():
            if each.is_leaving and not has_frames_of(name):
                self._worker.submit(_SWITCHING, running.pop(name).source.stop)
        busy = {each.table.address for each in running.values() if each.is_leaving}
        for table in self._wanted:
            if table.title not in running and table.address not in busy:
                running[table.title] = started = _Running(table, table.open(self._context))
                if self._has_started:
                    self._worker.submit(_SWITCHING, started.source.start)
        self._running = running
