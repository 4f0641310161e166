"""For ``amr2 doctor``: what each alert would watch, by the file and the page's changes."""

from collections.abc import Iterator, Mapping, Sequence

from amr2_edge.config import EdgeConfig
from amr2_edge.records.event import state_for
from amr2_edge.records.identity import TaskId
from amr2_edge.sensors.alerts import assign
from amr2_edge.setup.read_only import Arrangement
from amr2_shared.text import counted


def check_alerts(
    config: EdgeConfig, classes: Mapping[TaskId | None, Sequence[str]]
) -> Iterator[tuple[str, bool, str]]:
    """Each one's name, whether it can go on, and the details. Raises StoreError.

    ``classes`` are those of the file's tasks, and under None the models' own.
    """
    arrangement = Arrangement.read(config)
    states = {task: {name: state_for(name) for name in own} for task, own in classes.items()}
    for number, task in arrangement.taught.items():
        _, class_ids, names = task.teachings[0]
        states[number] = dict(zip(class_ids, map(state_for, names), strict=True))
    watches = assign(config.alerts, arrangement.watching, lambda view: states.get(view.task))
    views = [view for each in arrangement.watching.values() for view in each.views]
    for name, problem in watches.problems.items():
        own = [v for v in views if any(a.name == name for a in watches.by_view.get(v.id, ()))]
        watched = (
            " ".join(filter(None, own[0].key)) if len(own) == 1 else counted(len(own), "region")
        )
        yield name, problem is None, problem or f"it watches {watched}"
