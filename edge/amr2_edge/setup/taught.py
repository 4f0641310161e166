"""Which of the page's tasks are taught, and what each is to label.

That is read from ``examples.db``, and noted beside it. If the database is damaged, the note keeps
the same tasks in use. If it is moved away, it is made anew from the note and the task files.
"""

import contextlib
import logging
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel

from amr2_edge.records.identity import ViewId
from amr2_edge.store import register
from amr2_edge.store.examples import Examples, Recovered
from amr2_edge.store.kept_twice import read_json, write_json
from amr2_edge.store.page_task import PageTask, class_ids_in
from amr2_edge.tasks.task import Task
from amr2_shared.errors import Amr2Error, StoreError

log = logging.getLogger(__name__)


class Teaching(NamedTuple):
    number: int
    """Its file's."""
    class_ids: tuple[str, ...]
    classes: tuple[str, ...]
    """What its classes are called now."""


class Taught(NamedTuple):
    id: int
    name: str
    origin: str | None
    views: tuple[ViewId, ...]
    teachings: tuple[Teaching, ...]
    """Those that are not undone, the newest first."""

    @property
    def ignores_its_box(self) -> bool:
        """The page itself says what its own tasks look at. Their boxes are for their downloads."""
        return self.origin is None

    @classmethod
    def of(cls, task: PageTask) -> Self:
        teachings = (
            Teaching(a.id, tuple(class_ids_in(a.value)), tuple(task.names_since(a).values()))
            for a in task.actions
            if a.kind == "teach" and not a.undone
        )
        return cls(task.id, task.name, task.origin, tuple(task.views), tuple(teachings))


class TaughtNote(BaseModel):
    version: Literal[1] = 1
    tasks: list[Taught]


def note_path(state_dir: Path) -> Path:
    return register.TASKS_IN_USE.path(state_dir)


def read_taught(state_dir: Path) -> tuple[list[Taught], str | None]:
    """The one that was taught last comes last. With them comes the fault, if they are the note's.

    Raises StoreError if tasks were taught and nothing tells what they were to label.
    """
    examples, noted = Examples(state_dir), None
    with contextlib.suppress(StoreError):
        noted = read_json(note_path(state_dir), TaughtNote)
    try:
        if not examples.path.exists() and (noted.tasks if noted else examples.task_files()):
            _rebuild(examples, noted)
        tasks = _taught_in(examples)
    except StoreError as error:
        if noted is None and examples.task_files():
            raise
        in_use = noted.tasks if noted else []
        return in_use, str(error) + ". Until then, the last good tasks stay in use" * bool(in_use)
    if tasks or noted:
        with contextlib.suppress(StoreError):  # keep_note() tells of it
            write_json(note_path(state_dir), TaughtNote(tasks=tasks))
    return tasks, None


def keep_note(state_dir: Path) -> None:
    """Raises StoreError if the database is good and the note cannot be made to say the same."""
    if not (examples := Examples(state_dir)).path.exists():
        return
    try:
        tasks = _taught_in(examples)
    except StoreError:  # read_taught() tells of that
        return
    if tasks or note_path(state_dir).exists():
        write_json(note_path(state_dir), TaughtNote(tasks=tasks))


def _taught_in(examples: Examples) -> list[Taught]:
    tasks = (Taught.of(task) for task in examples.tasks() if task.taught)
    return sorted(tasks, key=lambda task: task.teachings[0].number)


def _rebuild(examples: Examples, noted: TaughtNote | None) -> None:
    """All or nothing, since a source whose task was left out would get other labels."""
    try:
        if noted is None:
            raise StoreError("nothing tells what its tasks were to label")
        examples.put_back([_recovered(examples, task) for task in noted.tasks])
    except Amr2Error as error:
        raise StoreError(
            f"{examples.path} is missing, and cannot be rebuilt ({error}); restore it, or move "
            f"{examples.folder} and {note_path(examples.path.parent)} away to start without the "
            "page's tasks"
        ) from None
    log.warning("%s was missing, and is rebuilt from the tasks that were in use", examples.path)


def _recovered(examples: Examples, task: Taught) -> Recovered:
    teaching, file = _first_whole(examples, task)
    ids, words = teaching.class_ids, file.report.descriptions
    page_task = PageTask(
        *(task.id, task.name, list(teaching.classes), list(task.views), [], None),
        class_ids=ids,
        origin=task.origin,
        phrases={key: words[name] for key, name in zip(ids, file.classes, strict=True) if words},
        kind=file.kind.name,
        options=file.options.model_dump(mode="json"),
    )
    images = (
        (ids[stored.class_id], example.largest(), "")
        for stored, example in zip(file.stored, file.examples, strict=True)
        if not stored.findings
    )
    id_for = dict(zip(file.classes, ids, strict=True)).get
    marked = [(e.largest(), "", e.findings.renamed(id_for)) for e in file.examples if e.findings]
    report = file.report.without_doubts().model_dump() | {"class_ids": ids}
    return Recovered(page_task, examples.numbered_file(teaching.number), report, images, marked)


def _first_whole(examples: Examples, task: Taught) -> tuple[Teaching, Task]:
    for teaching in task.teachings[:-1]:
        with contextlib.suppress(Amr2Error):
            return teaching, Task.load(examples.numbered_file(teaching.number))
    return task.teachings[-1], Task.load(examples.numbered_file(task.teachings[-1].number))
