"""Labelling in ``examples.db``, inside a transaction of the caller's.

Only a picture whose class changes becomes part of a step. So a request that is sent twice makes one
step, and undoing that step undoes the request.
"""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from amr2_edge.store.example_rows import LABEL_OF_A_STEP, add_step, image_number, note_circumstances
from amr2_edge.store.examples_file import DISMISSED
from amr2_edge.store.page_task import PageTask
from amr2_shared.errors import UsageError

_IN_FORCE = "FROM labelled JOIN actions ON id = action WHERE task = ? AND NOT undone"


class Relabelled(NamedTuple):
    action: int | None
    """None if nothing has changed."""
    changed: int
    """How many pictures have another class now."""


class AddedFile(NamedTuple):
    action: int | None
    """The step that the next file of the same drop should join."""
    outcome: Literal["added", "already", "elsewhere", "moved"]
    label: str
    """The class that has it now."""
    image: int


def check_class(task: PageTask, label: str | None) -> None:
    if label is not None and label not in task.classes:
        raise UsageError(f"'{label}' is no class of this task; add it first")


def joinable(task: PageTask, action: int | None, label: str | None) -> int | None:
    """``action``, if it is a step in force that gave this label."""
    steps = [a.id for a in task.actions if (a.kind, a.value, a.undone) == ("label", label, False)]
    return action if action in steps else None


def origins(database: sqlite3.Connection, task: PageTask) -> dict[str, int]:
    """The number of the picture that came from each result or file."""
    query = f"SELECT origin, image {_IN_FORCE} AND origin != '' ORDER BY id"
    return dict(database.execute(query, (task.id,)))


def label_results(
    database: sqlite3.Connection,
    task: PageTask,
    label: str | None,
    images: Sequence[tuple[int | bytes, str]],
    known: Mapping[str, Mapping[str, object]],
) -> Relabelled:
    class_id = label and task.class_id(label)
    now, by_origin = _classes(database, task), origins(database, task)
    action, changed = None, 0
    for image, origin in images:
        # The review and the history each have their own file of one result's picture.
        number = by_origin.get(origin) or image_number(database, task.id, image)
        step, own = now.get(number, (None, None))
        if own != class_id:
            step = action = action or add_step(database, task.id, "label", class_id)
            now[number], changed = (step, class_id), changed + 1
        elif not (step and origin) or origin in by_origin:
            continue
        # Another result with the same picture joins the step that labelled that picture.
        database.execute("INSERT INTO labelled VALUES (?, ?, ?)", (step, number, origin))
        note_circumstances(database, number, known.get(origin))
    return Relabelled(action, changed)


def add_file(
    database: sqlite3.Connection,
    task: PageTask,
    label: str,
    image: tuple[bytes, str],
    action: int | None,
    may_move: bool,
) -> AddedFile:
    number, class_id = image_number(database, task.id, image[0]), task.class_id(label)
    step, own = _classes(database, task, number).get(number, (0, None))
    action = joinable(task, action, label)
    if own == class_id:
        return AddedFile(action, "already", label, number)
    if own and not may_move:
        return AddedFile(action, "elsewhere", task.classes[task.class_ids.index(own)], number)
    if action is None or action < step:  # a later step would outrank it
        action = add_step(database, task.id, "label", class_id)
    database.execute("INSERT INTO labelled VALUES (?, ?, ?)", (action, number, image[1]))
    return AddedFile(action, "added" if own is None else "moved", label, number)


def dismissed(database: sqlite3.Connection, task: PageTask) -> set[int]:
    """A dismissal holds while the picture is in the class in which it was dismissed."""
    if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'dismissed'").fetchone():
        return set()
    query = "SELECT image, class FROM dismissed JOIN images ON id = image WHERE task = ?"
    rows, now = database.execute(query, (task.id,)).fetchall(), _classes(database, task)
    return {image for image, class_id in rows if now.get(image, (0, None))[1] == class_id}


def dismiss(database: sqlite3.Connection, task: PageTask, image: int, is_dismissed: bool) -> bool:
    if (image_number(database, task.id, image) in dismissed(database, task)) == is_dismissed:
        return False
    database.execute(DISMISSED)
    database.execute("DELETE FROM dismissed WHERE image = ?", (image,))
    if is_dismissed:
        class_id = _classes(database, task, image).get(image, (0, None))[1]
        database.execute("INSERT INTO dismissed VALUES (?, ?)", (image, class_id))
    return True


def _classes(
    database: sqlite3.Connection, task: PageTask, only: int | None = None
) -> dict[int, tuple[int, str | None]]:
    """Each picture's newest step, and the id of its class if the task still has that."""
    query = f"SELECT image, id, {LABEL_OF_A_STEP} {_IN_FORCE}"
    query += " AND image = coalesce(?, image) ORDER BY id"
    ids = {*task.class_ids, ""}
    return {
        image: (step, class_id if (class_id := json.loads(value)) in ids else None)
        for image, step, value in database.execute(query, (task.id, only))
    }
