"""Routes for the tasks of the configuration file, which the page can show and copy."""

import contextlib
import hashlib
import os
import threading
from collections import Counter
from pathlib import Path
from typing import Any

from flask import Blueprint, Response, jsonify

from amr2_edge.setup.library import lineage_of
from amr2_edge.tasks.task import Task
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.guard import body
from amr2_edge.web.task_list import summary_of
from amr2_shared.errors import NotFoundError, UsageError
from amr2_shared.files import stamp_of
from amr2_shared.settings import Settings


def routes(backend: PageBackend) -> Blueprint:
    file_tasks, lock = Blueprint("file_tasks", __name__), threading.Lock()
    known: dict[Path, tuple[object, dict[str, Any]]] = {}

    def contents(path: Path) -> dict[str, Any]:
        """While a file is damaged its last good version stays in use, and so it does here."""
        unread: dict[str, Any] = {"classes": [], "counts": [], "examples": 0} | summary_of(None)
        stamp, fields = known.get(path, (None, unread))
        if stamp != (stamp_now := stamp_of(path)):
            with contextlib.suppress(UsageError):  # the set-up tells what is wrong with it
                fields = _contents(Task.load(path))
            known[path] = stamp_now, fields
        return fields

    @file_tasks.get("/file-tasks.json")
    def listed() -> Response:
        setup = backend.setup
        in_use = {path: own for path, own in setup.tasks.items() if isinstance(path, Path)}
        with lock:
            for path in known.keys() - in_use.keys():
                del known[path]
            return jsonify(
                [
                    contents(path)
                    | {"key": _key(lineage_of(path)), "name": own.name, "problem": own.problem}
                    | {"views": [view.id for view in setup.views if view.task == path]}
                    for path, own in in_use.items()
                ]
            )

    @file_tasks.post("/file-tasks/<key>/copy")
    def copy(key: str) -> Response:
        body(Settings)
        for view in backend.setup.views:
            if isinstance(view.task, Path) and _key(lineage_of(view.task)) == key:
                return jsonify(task=backend.task_changes.task_of(view.id).id)
        for task in reversed(backend.examples.tasks()):  # a copy that has taken the file's place
            if task.origin and _key(task.origin) == key:
                return jsonify(task=task.id)
        raise NotFoundError("that task is no longer in the configuration; reload the page")

    return file_tasks


def _key(lineage: str) -> str:
    return hashlib.sha256(os.fsencode(lineage)).hexdigest()[:16]


def _contents(task: Task) -> dict[str, Any]:
    """Its suspects are files that the page cannot show, so they are named among the notes."""
    counts, shown = Counter(each.label for each in task.examples), task.kind.for_page(task.report)
    notes = [*shown.notes, *(each.as_a_suspect for each in shown.suspects)]
    return summary_of(shown._replace(notes=notes)) | {
        "kind": task.kind.name,
        "classes": task.classes,
        "examples": counts.total(),
        "counts": [counts[label] for label in task.classes],
    }
