"""Routes for the review."""

import threading
import time
from typing import Any, NamedTuple

from flask import Blueprint, Response, jsonify

from amr2_edge.records.heads import Heads
from amr2_edge.setup.setup import Setup
from amr2_edge.tasks.review import Question
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.fields import Name, Number, Said
from amr2_edge.web.guard import body
from amr2_edge.web.labelling import label_pictures, mark_picture
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings


class _Answer(Settings):
    label: Name | None = None
    """Null passes the question over."""
    findings: Said | None = None
    """In its place, for a task whose examples get marks or a number."""


class _Answered(Settings):
    task: Number | None = None
    action: Number | None = None


class _Given(NamedTuple):
    answer: _Answer
    step: _Answered


def routes(backend: PageBackend) -> Blueprint:
    review, reviewer = Blueprint("review", __name__), backend.reviewer
    answers: dict[str, _Given] = {}  # of the closed questions, by their ids
    one_at_a_time = threading.Lock()

    @review.get("/review.json")
    def listed() -> Response:
        return jsonify([_described(backend.setup, *pair) for pair in reviewer.shown()])

    @review.post("/review/<question_id>")
    def answer(question_id: str) -> Response:
        """The same answer again makes no second step, and is told the step of the first."""
        given = body(_Answer)
        if len(given.model_fields_set) != 1:
            raise UsageError("give either a label or findings")

        def store(question: Question) -> None:
            step = (
                _store(backend, question, given) if given.label or given.findings else _Answered()
            )
            if step.action is not None or question_id not in answers:
                answers[question_id] = _Given(given, step)

        with one_at_a_time:
            for gone in [each for each in answers if not reviewer.find(each)]:
                del answers[gone]
            question, earlier = reviewer.find(question_id), answers.get(question_id)
            if question and earlier and earlier.answer == given:
                store(question)  # its step may have been undone under Teach
            else:
                reviewer.settle(question_id, time.time(), store)
            return jsonify(answers[question_id].step.model_dump(exclude_unset=True))

    @review.delete("/review/<question_id>")
    def take_back(question_id: str) -> Response:
        step, changed = body(_Answered), False
        with one_at_a_time:
            latest = answers[question_id].step if question_id in answers else step
            step = latest if step.action is None else step
            if step.task is not None and step.action is not None:
                changed = backend.task_changes.undo(step.task, step.action, True).changed
                if changed:
                    backend.teaching.start_soon(step.task)
            if step.action == latest.action:  # and not an answer that a later one has replaced
                answers.pop(question_id, None)
                changed |= reviewer.reopen(question_id)
        return jsonify(changed=changed)

    return review


def _store(backend: PageBackend, question: Question, given: _Answer) -> _Answered:
    task = backend.task_changes.task_of(question.view)
    if given.findings:
        action = mark_picture(backend, task, question.id, given.findings)
    else:
        action = label_pictures(backend, task, given.label, [question.id])
    if action is not None:
        backend.teaching.start_soon(task.id)
    return _Answered(task=task.id, action=action)


def _described(setup: Setup, question: Question, heads: Heads) -> dict[str, Any]:
    view = next((each for each in setup.views if each.id == question.view), None)
    key, answers = (view.key, setup.answers_of(view)) if view else (question.view, heads.classes)
    names = zip(heads.class_ids, heads.classes, strict=True)
    guess = next((name for own, name in names if own == question.guess and name in answers), None)
    return {
        "id": question.id,
        "task": heads.name,
        "kind": heads.kind,
        "classes": answers,
        "findings": question.findings and question.findings.as_json(),
        "guess": None if question.reason == "check" else guess,  # it would sway the answer
        "reason": question.reason,
        "count": question.count,
        "time": question.time,
        "source_name": key[0],
        "region": key[1],
        "picture": f"/thumbnails/{question.id}",
    }
