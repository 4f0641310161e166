"""Routes for describing a task's classes in words, and for sorting pictures by them."""

from dataclasses import replace
from typing import Annotated, Any

from flask import Blueprint, Response, jsonify
from pydantic import Field

from amr2_edge.service.teaching.sorted_pictures import SortedPictures
from amr2_edge.setup.changes import check_phrases
from amr2_edge.store.page_task import PageTask
from amr2_edge.tasks.examples import MOST_CLASSES
from amr2_edge.tasks.words import checked
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.fields import TASK
from amr2_edge.web.guard import body
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings
from amr2_shared.text import well_formed

_MOST_CHARACTERS = 1000  # far more than any model reads; the server has the real limit


class _Phrase(Settings):
    class_id: str
    text: str
    was: str = ""
    """What the sender is writing over."""


class _Words(Settings):
    words: Annotated[list[_Phrase], Field(max_length=MOST_CLASSES)]


def routes(backend: PageBackend) -> Blueprint:
    words, examples, sorter = Blueprint("words", __name__), backend.examples, backend.sorter

    @words.put(f"{TASK}/words")
    def describe(number: int) -> tuple[Response, int]:
        """Nothing is stored until the server has read the words; until then it answers 202."""
        given, task = body(_Words).words, examples.task(number)
        phrases = {each.class_id: _tidied(each.text) for each in given}
        check_phrases(task, phrases, seen := {each.class_id: each.was for each in given})
        wanted = replace(task, phrases={k: v for k, v in {**task.phrases, **phrases}.items() if v})
        if wanted.descriptions:
            _check(wanted)
            if not sorter.has_checked(wanted.descriptions):
                return jsonify(is_saved=False), 202
        action = backend.task_changes.describe(number, phrases, seen)
        return jsonify(is_saved=True, action=action, phrases=wanted.phrases), 200

    @words.post(f"{TASK}/sorting")
    def sort(number: int) -> tuple[Response, int]:
        body(Settings)
        _check(task := examples.task(number))
        sorter.start(task)
        return jsonify(task=number), 202

    @words.delete(f"{TASK}/sorting")
    def stop(number: int) -> Response:
        body(Settings)
        sorter.stop_sorting(number)
        return jsonify(task=number)

    @words.get(f"{TASK}/sorting.json")
    def sorted_so_far(number: int) -> Response:
        task = examples.task(number)
        if sorting := sorter.sorting_of(task):
            return jsonify(_described(backend, task, sorting))
        return jsonify(groups=[], is_running=False)

    return words


def _tidied(text: str) -> str:
    return " ".join(well_formed(text).split())


def _check(task: PageTask) -> None:
    """As far as that takes no server."""
    if task.undescribed:
        raise UsageError(f"every answer needs words; describe '{task.undescribed[0]}' too")
    for name, phrase in checked(task.descriptions).items():
        if len(phrase) > _MOST_CHARACTERS:
            raise UsageError(f"the description of '{name}' is too long; shorten it to one phrase")


def _described(backend: PageBackend, task: PageTask, sorting: SortedPictures) -> dict[str, Any]:
    found = backend.examples.labels_of(task, (each.digest for each in sorting.pictures))
    labels = dict(zip(sorting.pictures, found, strict=True))
    groups = [
        {
            "class_id": group.class_id,
            "is_sure": group.is_sure,
            "pictures": [{"id": e.result_id, "label": labels[e]} for e in group.pictures],
        }
        for group in sorting.groups
    ]
    return {
        "id": sorting.id,
        "is_running": sorting.is_running,
        "done": sorting.done,
        "total": len(sorting.pictures),
        "error": sorting.error,
        "summary": sorting.summary(task),
        "groups": groups,
    }
