"""Keeping the state folder in order while the daemon runs.

The copies in ``last-good/`` are brought up to date, and what nothing will use again is removed.
What the user made or must read, such as calibration and refused results, is never removed.
"""

import logging
import math
from functools import partial
from pathlib import Path

from amr2_edge.outputs.home_assistant.held_file import held_path
from amr2_edge.records.finished import FinishedPeriod
from amr2_edge.setup.drawn import regions_file
from amr2_edge.setup.entries import entries_file
from amr2_edge.setup.identities import identity_file
from amr2_edge.setup.setup import Setup
from amr2_edge.setup.taught import keep_note
from amr2_edge.store import register, sights
from amr2_edge.worker import Worker
from amr2_shared.files import ABANDONED_AFTER_S

log = logging.getLogger(__name__)
NAME = "state folder"
_EVERY_S = 600.0


class Upkeep:
    """An observer. It works with each new set-up, and every few minutes."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self._done_at = worker, -math.inf
        self._setup: Setup | None = None
        self._outputs = frozenset[str]()  # all since the start, for a removal can be undone

    def take_up(self, setup: Setup) -> None:
        self._setup = setup
        self._outputs |= {output.key for output in setup.outputs}
        self._outputs |= {entry.id for entry in setup.entries.entries}
        self._submit(setup)

    def observe(self, period: FinishedPeriod) -> None:
        if self._done_at == -math.inf:
            self._done_at = period.wall_time
        if self._setup and abs(period.wall_time - self._done_at) >= _EVERY_S:
            self._done_at = period.wall_time
            self._submit(self._setup)

    def close(self) -> None:
        pass

    def _submit(self, setup: Setup) -> None:
        self._worker.submit(NAME, partial(self._tidy, setup), "tidy", retries=True)
        self._worker.submit(NAME, partial(_copy, setup.config.state_dir), "copy", retries=True)

    def _tidy(self, setup: Setup) -> None:
        state_dir = setup.config.state_dir
        register.remove_all_drafts(state_dir, ABANDONED_AFTER_S)  # a teaching may have been killed
        if register.SET_UP.pattern in setup.faults:  # then it may lack sources and outputs
            return
        source_ids = [each.source_id for each in setup.watching.values()]
        source_ids += [entry.source_id for entry in setup.entries.entries]  # also those left out
        sights.keep_only(state_dir, source_ids)
        for path in register.HELD.files(state_dir):
            if path not in {held_path(state_dir, key) for key in self._outputs}:
                register.remove(path)
                log.warning("%s is removed with the events in it, since its output is gone", path)


def _copy(state_dir: Path) -> None:
    for file in (identity_file, regions_file, entries_file):
        file(state_dir).keep_copy()
    keep_note(state_dir)
