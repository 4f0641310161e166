"""Labelling in ``examples.db``, inside a transaction of the caller's.

Only a picture whose class changes becomes part of a step. So a request that is sent twice makes one
step, and undoing that step undoes the request.
"""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from amr2_edge.store.example_rows import (
    LABEL_OF_A_STEP,
    Marked,
    add_marks,
    add_step,
    image_number,
    note_circumstances,
)
from amr2_edge.store.examples_file import DISMISSED
from amr2_edge.store.page_task import PageTask
from amr2_shared.errors import UsageError

_IN_FORCE = "FROM labelled JOIN actions ON id = action WHERE task = ? AND NOT undone"


class AddedFile(NamedTuple):
    action: int | None
    """The step that the next file of the same drop should join."""
    outcome: Literal["added", "already", "elsewhere", "moved"]
    label: str
    """The class that has it now."""
    image: int


def _joinable(task: PageTask, action: int | None, label: str | None) -> int | None:
    """``action``, if it is a step in force that gave this label."""
    steps = [a.id for a in task.actions if (a.kind, a.value, a.undone) == ("label", label, False)]
    return action if action in steps else None


def origins(database: sqlite3.Connection, task: PageTask) -> dict[str, int]:
    """The number of the picture that came from each result or file."""
    query = f"SELECT origin, image {_IN_FORCE} AND origin != '' ORDER BY id"
    return dict(database.execute(query, (task.id,)))


def label(
    database: sqlite3.Connection,
    task: PageTask,
    name: str | None,
    images: Sequence[tuple[int | bytes, str]],
    action: int | None,
    known: Mapping[str, Mapping[str, object]],
) -> int | None:
    """As :meth:`Examples.label`."""
    class_id, action = _class_id(task, name), _joinable(task, action, name)
    by_origin = origins(database, task) if known else {}
    # A result that has been labelled before is the same example, even if its file is another now.
    numbers = [
        (origin in known and by_origin.get(origin)) or image_number(database, task.id, image)
        for image, origin in images
    ]
    now = _classes(database, task, numbers[0] if len(numbers) == 1 else None)
    for number, (_, origin) in zip(numbers, images, strict=True):
        step, own = now.get(number, (0, None))
        if own != class_id:
            if action is None or action < step:  # a later step would outrank it
                action = add_step(database, task.id, "label", class_id)
            now[number] = step, own = action, class_id
        elif not (step and origin in known) or origin in by_origin:
            continue
        # Another result with the same picture joins the step that labelled that picture.
        database.execute("INSERT INTO labelled VALUES (?, ?, ?)", (step, number, origin))
        note_circumstances(database, number, known.get(origin))
    return action


def add_file(
    database: sqlite3.Connection,
    task: PageTask,
    name: str,
    image: tuple[bytes, str],
    action: int | None,
    may_move: bool,
) -> AddedFile:
    class_id, number = _class_id(task, name), image_number(database, task.id, image[0])
    own = _classes(database, task, number).get(number, (0, None))[1]
    if own and own != class_id and not may_move:
        holder = task.classes[task.class_ids.index(own)]
        return AddedFile(_joinable(task, action, name), "elsewhere", holder, number)
    action = label(database, task, name, [(number, image[1])], action, {})
    if own == class_id:
        return AddedFile(action, "already", name, number)
    return AddedFile(action, "added" if own is None else "moved", name, number)


def mark(
    database: sqlite3.Connection, task: PageTask, marked: Marked, known: Mapping[str, object] | None
) -> int | None:
    """As :meth:`Examples.mark_one`."""
    image, origin, said = marked
    number = origins(database, task).get(origin) or image_number(database, task.id, image)
    step, own = _classes(database, task, number).get(number, (0, None))
    note_circumstances(database, number, known)
    if own != "" or task.findings.get(number) != said:
        return add_marks(database, task.id, [(number, origin, said.renamed(task.class_id))])
    if origin and origin not in origins(database, task):  # another result with the same picture
        database.execute("INSERT INTO labelled VALUES (?, ?, ?)", (step, number, origin))
    return None


def waiting(database: sqlite3.Connection, task: PageTask) -> list[int]:
    """As :meth:`Examples.waiting`."""
    now, hidden = _classes(database, task), dismissed(database, task)
    rows = database.execute("SELECT id FROM images WHERE task = ? ORDER BY id", (task.id,))
    return [n for (n,) in rows if now.get(n, (0, None))[1] is None and n not in hidden]


def add_waiting(database: sqlite3.Connection, task: PageTask, file: bytes) -> AddedFile:
    before, number = waiting(database, task), image_number(database, task.id, file)
    _, own = _classes(database, task, number).get(number, (0, None))
    is_new = number not in before and own is None
    if is_new:
        dismiss(database, task, number, False)
    return AddedFile(None, "added" if is_new else "already", "", number)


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


def _class_id(task: PageTask, name: str | None) -> str | None:
    if name is not None and name not in task.classes:
        raise UsageError(f"'{name}' is no answer of this task; add it first")
    return name and task.class_id(name)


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
