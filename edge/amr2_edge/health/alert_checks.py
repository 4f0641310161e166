"""For ``amr2 doctor``: what each alert would watch, by the file and the page's changes."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

from amr2_edge.config import EdgeConfig
from amr2_edge.records.event import state_for
from amr2_edge.records.findings import Quantity
from amr2_edge.records.identity import TaskId
from amr2_edge.sensors.alerts import assign
from amr2_edge.setup.read_only import Arrangement
from amr2_edge.store.examples import Examples
from amr2_edge.store.names import NamesReader
from amr2_edge.tasks.task import Task
from amr2_shared.errors import StoreError, UsageError
from amr2_shared.text import counted


def names_of_classes(config: EdgeConfig) -> list[str]:
    """Every name that the daemon's classes have had. An output's filter may give any of them."""
    with contextlib.suppress(StoreError), contextlib.closing(NamesReader(config.state_dir)) as r:
        return [name for name, _ in r.stored_names().pairs("class")]
    return []  # the check of the store says why


def check_alerts(
    config: EdgeConfig,
    classes: Mapping[TaskId | None, Sequence[str]],
    quantities: Mapping[TaskId | None, Sequence[Quantity]] | None = None,
) -> Iterator[tuple[str, bool, str]]:
    """Each one's name, whether it can go on, and the details. Raises StoreError.

    ``classes`` and ``quantities`` are those of the file's tasks, and under None the models' own.
    """
    arrangement = Arrangement.read(config)
    states = {task: {name: state_for(name) for name in own} for task, own in classes.items()}
    numbers: dict[TaskId | None, Sequence[Quantity]] = {None: (), **(quantities or {})}
    for number, task in arrangement.taught.items():
        teaching, class_ids, names = task.teachings[0]
        if not all(alert.state for alert in config.alerts):
            with contextlib.suppress(UsageError):  # the check of the stored files says why
                file = Task.load(Examples(config.state_dir).numbered_file(teaching))
                numbers[number] = file.quantities
        states[number] = dict(zip(class_ids, map(state_for, names), strict=True))
    with contextlib.closing(NamesReader(config.state_dir)) as reader:
        known = reader.stored_names()
    watches = assign(
        *(config.alerts, arrangement.watching, lambda view: states.get(view.task), known),
        quantities_of=lambda view: numbers.get(view.task),
    )
    views = [view for each in arrangement.watching.values() for view in each.views]
    for name, problem in watches.problems.items():
        own = [v for v in views if any(a.name == name for a in watches.by_view.get(v.id, ()))]
        watched = (
            " ".join(filter(None, own[0].key)) if len(own) == 1 else counted(len(own), "region")
        )
        yield name, problem is None, problem or f"it watches {watched}"
