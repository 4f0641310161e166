"""The tasks that are made on the page: their examples, and all that was done to them.

Every change is an action in a log, and a task is what its actions add up to. So any one can be
undone, or done again. These are the user's data, which nothing but the user deletes.
"""

import contextlib
import itertools
import json
import shutil
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from amr2_edge.records.findings import Findings
from amr2_edge.records.identity import CLASSES, ViewId
from amr2_edge.store import labels, register
from amr2_edge.store.database import check_integrity
from amr2_edge.store.example_rows import (
    LABEL_OF_A_STEP,
    Marked,
    add_first_step,
    add_marks,
    add_step,
    digest_of,
    image_number,
    note_circumstances,
    read_task,
)
from amr2_edge.store.examples_file import CIRCUMSTANCES, WITH_IDS, ExamplesFile, raise_version
from amr2_edge.store.page_task import Action, Labelled, PageTask
from amr2_edge.store.recovered import Recovered as Recovered
from amr2_edge.store.recovered import insert_recovered
from amr2_edge.store.setup_steps import Layout, SetupChange, SetupSteps, value_of
from amr2_shared.errors import NotFoundError, OutdatedError, UsageError

FILE = register.EXAMPLES.pattern
_MOST_TASKS = 50
_TEACHINGS_KEPT = 10


class Examples:
    """Any thread or process may call it. The file appears with the first task."""

    def __init__(self, state_dir: Path) -> None:
        self.path, self.folder = state_dir / FILE, state_dir.absolute() / register.TASK.top
        self._file = ExamplesFile(self.path)

    def task_file(self, teaching: Action) -> Path:
        return self.numbered_file(teaching.id)

    def numbered_file(self, teaching: int) -> Path:
        return self.folder / f"{teaching}.task"

    def task_files(self) -> list[Path]:
        """All that are there, whether or not a step refers to them."""
        return sorted(path for path in self.folder.glob("*.task") if path.stem.isdecimal())

    def draft_file(self) -> Path:
        return self.folder / "draft.task"

    def tasks(self) -> list[PageTask]:
        if not self.path.exists():
            return []
        with self._file.open() as database:
            return [
                read_task(database, *row)
                for row in database.execute("SELECT * FROM tasks").fetchall()
            ]

    def task(self, number: int) -> PageTask:
        if self.path.exists():
            with self._file.open() as database:
                for row in database.execute("SELECT * FROM tasks WHERE id = ?", (number,)):
                    return read_task(database, *row)
        raise NotFoundError("there is no such task; reload the page")

    def labelled(self, task: PageTask) -> list[Labelled]:
        """Oldest first. Those of a class that has been removed come back with it.

        The label is empty for a picture that is in ``task.findings``.
        """
        query = (
            f"SELECT image, {LABEL_OF_A_STEP}, origin FROM labelled JOIN actions ON id = action "
            "WHERE task = ? AND NOT undone ORDER BY id"
        )
        found: dict[int, Labelled] = {}
        with self._file.open() as database:
            for image, label, origin in database.execute(query, (task.id,)):
                earlier = found.pop(image, None)
                found[image] = Labelled(
                    image, json.loads(label), origin or (earlier.origin if earlier else "")
                )
        names = dict(zip(task.class_ids, task.classes, strict=True)) | {"": ""}
        return [e._replace(label=names[e.label]) for e in found.values() if e.label in names]

    def corrections(self, as_ids: bool = False) -> dict[str, str]:
        """Each example's class by where it came from, which for a stored result is its id.

        Several results may have the same picture, and so be one example.
        """
        found: dict[str, str] = {}
        for task in self.tasks():
            given = {each.image: each.label for each in self.labelled(task) if each.label}
            if as_ids:
                given = {image: task.class_id(label) for image, label in given.items()}
            found |= {origin: given[n] for origin, n in self.origins(task).items() if n in given}
        return found

    def said(self) -> dict[str, Findings]:
        """As :meth:`corrections`, for the examples that have marks or a number."""
        found: dict[str, Findings] = {}
        for task in (task for task in self.tasks() if task.findings):
            own = {e.image: task.findings[e.image] for e in self.labelled(task) if not e.label}
            found |= {origin: own[n] for origin, n in self.origins(task).items() if n in own}
        return found

    def origins(self, task: PageTask) -> dict[str, int]:
        """The number of the picture that came from each result or file."""
        with self._file.open() as database:
            return labels.origins(database, task)

    def copied(self, task: PageTask) -> set[str]:
        """Each result or file that it has a copy of, even if the step was undone."""
        query = "SELECT origin FROM labelled JOIN actions ON id = action WHERE task = ?"
        with self._file.open() as database:
            return {origin for (origin,) in database.execute(query, (task.id,)) if origin}

    def labels_of(self, task: PageTask, digests: Iterable[bytes]) -> list[str | None]:
        """The class of each picture that is an example, wherever it came from."""
        given = {each.image: each.label for each in self.labelled(task)}
        with self._file.open() as database:
            rows = database.execute("SELECT digest, id FROM images WHERE task = ?", (task.id,))
            by_digest = {digest: given.get(number) for digest, number in rows}
        return list(map(by_digest.get, digests))

    def image(self, number: int) -> bytes:
        if self.path.exists():
            with self._file.open() as database:
                for (file,) in database.execute("SELECT file FROM images WHERE id = ?", (number,)):
                    return bytes(file)
        raise NotFoundError("there is no such example; reload the page")

    def create(
        self,
        name: str,
        classes: Sequence[str],
        views: Sequence[ViewId],
        origin: str | None = None,
        *,
        kind: str = CLASSES,
        options: Mapping[str, object] | None = None,
    ) -> int:
        """``origin`` is the task file that it will be a copy of."""
        if len(self.tasks()) >= _MOST_TASKS:
            raise UsageError(f"there are {_MOST_TASKS} tasks already; delete one")
        self._refuse_taken(name)
        if not self.path.exists():
            with self._new_file():
                pass
        with self._file.open() as database:
            number = database.execute("INSERT INTO tasks VALUES (NULL, ?)", (name,)).lastrowid or 0
            task = PageTask(number, name, list(classes), list(views), [], None, origin=origin)
            add_first_step(database, replace(task, kind=kind, options=options or {}))
        return number

    def set_up(
        self,
        task: PageTask,
        classes: Sequence[str],
        views: Sequence[ViewId],
        class_ids: Sequence[str | None] = (),
    ) -> int:
        """A class that comes with its id keeps its examples, whatever it is called now."""
        ids = task.ids_for(classes, class_ids)
        layout = Layout.of({"classes": classes, "views": views, "class_ids": ids})
        value = value_of(layout, SetupChange.between(SetupSteps(task.actions).in_force, layout))
        with self._file.open() as database:
            return add_step(database, task.id, "setup", value)

    def describe(self, task: PageTask, phrases: Mapping[str, str]) -> int | None:
        """``phrases`` are by the classes' ids, and an empty one removes its class's.

        Returns the step, or None if they are the same as before.
        """
        changed = {key: new for key, new in phrases.items() if new != task.phrases.get(key, "")}
        if not changed:
            return None
        with self._file.open() as database:
            return add_step(database, task.id, "describe", changed)

    def set_options(self, task: PageTask, options: Mapping[str, object]) -> int:
        """``options`` are all of them. Returns the step."""
        with self._file.open() as database:
            return add_step(database, task.id, "options", options)

    def rename(self, task: PageTask, name: str) -> None:
        if name != task.name:
            self._refuse_taken(name)
            with self._file.open() as database:
                database.execute("UPDATE tasks SET name = ? WHERE id = ?", (name, task.id))

    def label(
        self,
        task: PageTask,
        label: str | None,
        images: Sequence[tuple[int | bytes, str]],
        action: int | None = None,
        known: Mapping[str, Mapping[str, object]] | None = None,
    ) -> int | None:
        """Give pictures a class, or with None take them out. Every label is given here.

        An image is a stored one's number or a small file, with its origin. ``known`` has the
        circumstances of those whose origin is a picture's id. With ``action``, they join that
        earlier step. Returns their step, or None if there is none because nothing has changed.
        """
        with self._file.changing() as database:
            return labels.label(database, task, label, images, action, known or {})

    def mark(self, task: PageTask, marked: Iterable[Marked]) -> int:
        """Make pictures examples, each with its marks or its number. Returns the step."""
        by_id = ((image, origin, said.renamed(task.class_id)) for image, origin, said in marked)
        with self._file.open() as database:
            return add_marks(database, task.id, by_id)

    def mark_one(
        self, task: PageTask, marked: Marked, known: Mapping[str, object] | None = None
    ) -> int | None:
        """As :meth:`mark`, but with no step if nothing changes. ``known`` are its circumstances."""
        with self._file.changing() as database:
            return labels.mark(database, task, marked, known)

    def waiting(self, task: PageTask) -> list[int]:
        """The pictures that it holds, and that are neither examples nor dismissed."""
        with self._file.open() as database:
            return labels.waiting(database, task)

    def add_waiting(self, task: PageTask, file: bytes) -> labels.AddedFile:
        with self._file.changing() as database:
            return labels.add_waiting(database, task, file)

    def add_file(
        self, task: PageTask, label: str, file: bytes, name: str, action: int | None, may_move: bool
    ) -> labels.AddedFile:
        """A file that another class has stays there, unless it ``may_move``."""
        with self._file.changing() as database:
            return labels.add_file(database, task, label, (file, name), action, may_move)

    def dismissed(self, task: PageTask) -> set[int]:
        """The pictures that the user has looked at, and does not want pointed out again."""
        with self._file.open() as database:
            return labels.dismissed(database, task)

    def dismiss(self, task: PageTask, image: int, dismissed: bool = True) -> bool:
        """Returns whether that changed anything."""
        with self._file.changing() as database:
            return labels.dismiss(database, task, image, dismissed)

    def keep(self, task: PageTask, file: bytes, known: Mapping[str, object]) -> int:
        """Store a picture that has no label yet. Returns its number."""
        with self._file.open() as database:
            note_circumstances(database, number := image_number(database, task.id, file), known)
        return number

    def circumstances(self, task: PageTask) -> dict[int, dict[str, Any]]:
        """Of the pictures that came from a camera, by their numbers."""
        query = "SELECT image, value FROM circumstances JOIN images ON id = image WHERE task = ?"
        with self._file.open() as database:
            database.execute(CIRCUMSTANCES)
            return {image: json.loads(text) for image, text in database.execute(query, (task.id,))}

    def taught(self, task: PageTask, report: dict[str, Any], is_held: bool = False) -> None:
        """The draft becomes the task's newest file. One that ``is_held`` begins as undone."""
        class_ids = list(map(task.class_id, report.get("classes", task.classes)))
        with self._file.open() as database:
            value = {"classes": task.classes} | report | {"class_ids": class_ids}
            number = add_step(database, task.id, "teach", value)
            self.draft_file().rename(self.folder / f"{number}.task")
            database.execute("UPDATE actions SET undone = ? WHERE id = ?", (is_held, number))
            earlier = [a for a in task.actions if a.kind == "teach"][_TEACHINGS_KEPT - 1 :]
            for old in (each for each in earlier if not (is_held and each is task.taught)):
                database.execute("DELETE FROM actions WHERE id = ?", (old.id,))
                self.task_file(old).unlink(missing_ok=True)

    def undo(self, task: PageTask, action: int, undone: bool = True) -> None:
        """Raises OutdatedError if a change of classes or views cannot be taken out by itself."""
        task = self.task(task.id)
        step = next((each for each in task.actions[:-1] if each.id == action), None)
        if step is None:  # the first one made the task
            raise NotFoundError("there is no such step to undo; reload the page")
        if step.undone == undone:
            return
        is_setup = step.kind == "setup"
        values = SetupSteps(task.actions).values_after_turning(action) if is_setup else {}
        with self._file.open() as database:
            database.execute("UPDATE actions SET undone = ? WHERE id = ?", (undone, action))
            for number, value in values.items():
                row = json.dumps(value), number
                database.execute("UPDATE actions SET value = ? WHERE id = ?", row)
                raise_version(database, WITH_IDS)

    def discard(self, task: PageTask, action: int, is_discarded: bool) -> bool:
        """A held teaching waits no longer, and stays undone. Returns whether that is news."""
        step = next((a for a in task.actions if (a.id, a.kind) == (action, "teach")), None)
        if not (step and step.undone and step.value.get("is_held")):
            raise OutdatedError("that teaching is not held back any more; look at the task again")
        if step.value.get("is_discarded", False) == is_discarded:
            return False
        value = json.dumps(step.value | {"is_discarded": is_discarded})
        with self._file.open() as database:
            database.execute("UPDATE actions SET value = ? WHERE id = ?", (value, action))
        return True

    def delete(self, task: PageTask) -> None:
        with self._file.open() as database:
            database.execute("DELETE FROM tasks WHERE id = ?", (task.id,))
            for action in task.actions:
                self.task_file(action).unlink(missing_ok=True)

    def put_back(self, tasks: Sequence[Recovered]) -> None:
        """Make the missing file anew, with all of these under their numbers, or not at all."""
        with contextlib.ExitStack() as on_failure:
            with self._new_file() as database:
                for each in tasks:
                    file = self.numbered_file(insert_recovered(database, each))
                    on_failure.callback(file.unlink, missing_ok=True)
                    try:
                        file.hardlink_to(each.file)
                    except OSError:  # not every file system has links
                        shutil.copyfile(each.file, file)
            on_failure.pop_all()
        for each in tasks:
            with contextlib.suppress(OSError):
                each.file.unlink()

    def check(self) -> list[Path]:
        """Read all of it, and change nothing. Returns the task files that it refers to."""
        with self._file.open() as database:
            check_integrity(database)
            for digest, file in database.execute("SELECT digest, file FROM images"):
                if digest_of(file) != digest:
                    raise sqlite3.DatabaseError("an example is damaged")
        return [self.task_file(a) for t in self.tasks() for a in t.actions if a.kind == "teach"]

    def free_name(self, wanted: str) -> str:
        """With a number after it, if a task has that name."""
        taken = {task.name for task in self.tasks()}
        names = (wanted + f" {number}" * (number > 1) for number in itertools.count(1))
        return next(name for name in names if name not in taken)

    def _refuse_taken(self, name: str) -> None:
        if name in [task.name for task in self.tasks()]:
            raise UsageError(f"a task is called '{name}' already; choose another name")

    def _new_file(self) -> contextlib.AbstractContextManager[sqlite3.Connection]:
        """No task file's number is used again."""
        return self._file.create(max((int(path.stem) for path in self.task_files()), default=0))
