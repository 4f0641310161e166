"""Reading and adding the rows of ``examples.db``, inside a transaction of the caller's."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterable, Mapping

from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import CLASSES, ViewId
from amr2_edge.store.examples_file import (
    CIRCUMSTANCES,
    WITH_IDS,
    WITH_KINDS,
    WITH_WORDS,
    raise_version,
)
from amr2_edge.store.page_task import (
    Action,
    ActionKind,
    PageTask,
    class_ids_in,
    class_names,
    phrases_in,
)
from amr2_shared.errors import NotFoundError, UsageError
from amr2_shared.images import decode

_MOST_IMAGES = 10_000
Marked = tuple[int | bytes, str, Findings]
"""A stored picture's number or a small file, its origin, and its marks or its number."""
LABEL_OF_A_STEP = """CASE kind WHEN 'mark' THEN '""' ELSE value END"""
"""SQL for the JSON of a class's id. It is empty for a picture that has marks or a number."""
_SIDE_OF_A_CHECK = 8


def read_task(database: sqlite3.Connection, number: int, name: str) -> PageTask:
    query = (
        "SELECT id, time, kind, value, undone, "
        "(SELECT count(DISTINCT image) FROM labelled WHERE action = id) "
        "FROM actions WHERE task = ? ORDER BY id DESC"
    )
    actions = [
        Action(action, moment, kind, json.loads(value), bool(undone), images)
        for action, moment, kind, value, undone, images in database.execute(query, (number,))
    ]
    names = class_names(actions)
    actions = [
        a._replace(value=names.get(a.value, a.value)) if a.kind == "label" else a for a in actions
    ]
    latest = {action.kind: action for action in reversed(actions) if not action.undone}
    if "setup" not in latest:
        raise sqlite3.DatabaseError(f"the task {name} has lost its answers")
    setup, options = latest["setup"].value, latest.get("options")
    return PageTask(
        *(number, name, setup["classes"], [ViewId(*view) for view in setup["views"]]),
        *(actions, latest.get("teach")),
        class_ids=class_ids_in(setup),
        origin=actions[-1].value.get("origin"),
        phrases=phrases_in(actions),
        kind=actions[-1].value.get("kind", CLASSES),
        options=options.value if options else actions[-1].value.get("options", {}),
    )


def add_first_step(database: sqlite3.Connection, task: PageTask) -> None:
    """It makes the task, and says what never changes."""
    value = {"classes": task.classes, "views": task.views, "origin": task.origin}
    more: dict[str, object] = {"class_ids": task.class_ids} if task.class_ids else {}
    if task.options:
        more |= {"options": task.options}
    if task.kind != CLASSES:
        more |= {"kind": task.kind}
        raise_version(database, WITH_KINDS)
    add_step(database, task.id, "setup", value | more)


def add_marks(database: sqlite3.Connection, task: int, marked: Iterable[Marked]) -> int:
    """One step for them all. Their marks name classes by their ids."""
    rows = [(image_number(database, task, image), origin, said) for image, origin, said in marked]
    step = add_step(database, task, "mark", {number: said.as_json() for number, _, said in rows})
    database.executemany("INSERT INTO labelled VALUES (?, ?, ?)", [(step, *r[:2]) for r in rows])
    return step


def note_circumstances(
    database: sqlite3.Connection, image: int, known: Mapping[str, object] | None
) -> None:
    if known:
        database.execute(CIRCUMSTANCES)
        database.execute(
            "INSERT OR IGNORE INTO circumstances VALUES (?, ?)", (image, json.dumps(known))
        )


def add_step(database: sqlite3.Connection, task: int, kind: ActionKind, value: object) -> int:
    row = (task, time.time(), kind, json.dumps(value))
    number = database.execute("INSERT INTO actions VALUES (NULL, ?, ?, ?, ?, 0)", row).lastrowid
    raise_version(database, WITH_WORDS if kind == "describe" else WITH_IDS)
    return number or 0


def digest_of(file: bytes) -> bytes:
    return hashlib.sha256(file).digest()


def image_number(database: sqlite3.Connection, task: int, image: int | bytes) -> int:
    """The same picture is stored once, so labelling it again moves it to the other class.

    Raises ImageError for a new picture that cannot be decoded.
    """
    column, value = ("id", image) if isinstance(image, int) else ("digest", digest_of(image))
    for (number,) in database.execute(
        f"SELECT id FROM images WHERE task = ? AND {column} = ?", (task, value)
    ):
        return int(number)
    if isinstance(image, int):
        raise NotFoundError("there is no such example; reload the page")
    decode(image, _SIDE_OF_A_CHECK)
    if (
        database.execute("SELECT count(*) FROM images WHERE task = ?", (task,)).fetchone()[0]
        >= _MOST_IMAGES
    ):
        raise UsageError(
            f"this task has held {_MOST_IMAGES:,} pictures; download it, and start another"
        )
    return (
        database.execute(
            "INSERT INTO images VALUES (NULL, ?, ?, ?)", (task, value, image)
        ).lastrowid
        or 0
    )
