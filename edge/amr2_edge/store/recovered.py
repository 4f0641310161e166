"""Putting a task back into ``examples.db`` from one of its files."""

import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from amr2_edge.store.example_rows import Marked, add_first_step, add_marks, add_step, image_number
from amr2_edge.store.page_task import PageTask

Image = tuple[str, bytes, str]
"""An example's class by its id, its file, and its origin."""


class Recovered(NamedTuple):
    """A task as one of its files gives it."""

    task: PageTask
    file: Path
    report: dict[str, Any]
    images: Iterable[Image]
    marked: Sequence[Marked] = ()


def insert_recovered(database: sqlite3.Connection, recovered: Recovered) -> int:
    """Returns the number of its teaching."""
    task, _, report, images, marked = recovered
    database.execute("INSERT INTO tasks VALUES (?, ?)", (task.id, task.name))
    add_first_step(database, task)
    if task.phrases:
        add_step(database, task.id, "describe", task.phrases)
    steps: dict[str, int] = {}
    for class_id, file, origin in images:
        steps[class_id] = steps.get(class_id) or add_step(database, task.id, "label", class_id)
        row = (steps[class_id], image_number(database, task.id, file), origin)
        database.execute("INSERT INTO labelled VALUES (?, ?, ?)", row)
    if marked:
        add_marks(database, task.id, marked)
    return add_step(database, task.id, "teach", report)
