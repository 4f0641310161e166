"""What is asked of each source's frames. Every stage goes by it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from amr2_edge.records.heads import Heads
from amr2_edge.records.identity import TaskId
from amr2_edge.vision.watching import Watching


class Questions(NamedTuple):
    watching: Mapping[str, Watching]
    """By the source's name."""
    tasks: Mapping[TaskId | None, Heads | None]

    def followed_by(self, newer: "Questions", busy: Collection[str]) -> "Questions":
        """The newer ones that can be asked, and the older ones of the ``busy`` sources besides.

        A source that has left the set-up, or waits, may still have frames on their way.
        """
        watching = {name: each for name, each in self.watching.items() if name in busy}
        watching |= {name: each for name, each in newer.watching.items() if not each.waits_because}
        wanted = {view.task for each in watching.values() for view in each.views}
        tasks = {**self.tasks, **newer.tasks}
        return Questions(watching, {task: own for task, own in tasks.items() if task in wanted})
