"""The page's tasks as ``/tasks.json`` gives them. The store is read only when it has changed."""

import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from amr2_edge.records.identity import ViewId
from amr2_edge.sensors.nothing import is_nothing
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import Action, PageTask, class_ids_in, class_names, example_number
from amr2_edge.tasks.kinds import KINDS, kind_named
from amr2_edge.tasks.reports import Doubt, PageReport
from amr2_edge.web.backend import PageBackend
from amr2_edge.web.steps import described_steps, listed
from amr2_shared.files import stamp_of

_MISTAKES_SHOWN = 12
_SETTLED_AFTER_S = 2.0  # two writes within one tick of the file system leave the same stamp


class _Stored(NamedTuple):
    """What depends on the store alone."""

    task: PageTask
    fields: dict[str, Any]
    changes: list[dict[str, Any]]


class TaskList:
    def __init__(self, backend: PageBackend) -> None:
        self._backend = backend
        self._cached: tuple[object, list[_Stored]] = None, []

    def described(self) -> list[dict[str, Any]]:
        teaching = self._backend.teaching
        # Asked before the store is read, so that no teaching seems to have ended with no result.
        states = teaching.states()
        setup, found = self._backend.setup, []
        places = {view.id: " ".join(filter(None, view.key)) for view in setup.views}
        for task, fields, changes in self._stored():
            in_use, state = setup.tasks.get(task.id), states[task.id]
            failure, has_no_examples = state.failure, not any(fields["counts"])
            now = {
                "invites_words": bool(
                    task.descriptions or (setup.config.servers and has_no_examples)
                ),
                "changes": [c | {"where": places.get(ViewId(*c["where"]), "")} for c in changes],
                "is_in_use": bool(in_use and in_use.heads),
                "is_teaching": state.is_running or state.is_queued,
                "is_waiting": state.is_queued and not state.is_running,
                "progress": state.progress and state.progress.model_dump(),
                "error": failure.error if failure else in_use and in_use.problem,
                "error_image": failure and failure.image,
                "can_dismiss_error": failure is not None,
            }
            found.append(fields | now)
        return found

    def _stored(self) -> list[_Stored]:
        examples, (known_stamp, known) = self._backend.examples, self._cached
        if (stamp := stamp_of(examples.path)) == known_stamp:
            return known
        is_settled = stamp and abs(time.time() - stamp[-1] / 1e9) > _SETTLED_AFTER_S
        found = [_read(examples, task) for task in examples.tasks()]
        self._cached = stamp if is_settled else None, found
        return found


def summary_of(shown: PageReport | None) -> dict[str, Any]:
    """What is said of a teaching, whether the page or the configuration has the task."""
    if shown is None:
        return {"verdict": None, "confusion": None, "next_steps": [], "notes": [], "offers": []}
    return {
        "verdict": shown.verdict._asdict(),
        "confusion": shown.confusion and shown.confusion.model_dump(),
        "plot": shown.plot and shown.plot._asdict(),
        "next_steps": list(shown.next_steps),
        "notes": list(shown.notes),
        "offers": list(shown.offers),
    }


def _read(examples: Examples, task: PageTask) -> _Stored:
    newest, labelled = task.held or task.taught, examples.labelled(task)
    labels, dismissed = {e.image: e.label for e in labelled}, examples.dismissed(task)
    report, shown, suspects, mistakes, changes = None, None, [], [], []
    if newest:
        kind = kind_named(task.kind)
        report = kind.report_type.model_validate(newest.value).renamed(task.names_since(newest))
        shown = kind.for_page(report)
        changes = _changes(task, newest, labels.keys() | dismissed)
        if advice := _advice_on_removed(task, newest):
            shown = shown._replace(next_steps=[advice], offers=())
    if newest and shown and "learnt" in newest.value:  # a rebuilt store has other numbers
        open_to_doubt = {image: own for image, own in labels.items() if image not in dismissed}
        suspects = _still_there(task, shown.suspects, open_to_doubt, "looks_like")
        mistakes = _still_there(task, shown.mistakes, open_to_doubt, "taken_for")
    takes_marks, counts = KINDS[task.kind].said is not None, Counter(labels.values())
    for said in (task.findings[image] for image, own in labels.items() if not own):
        counts.update(each.label for each in said.things or ())
    named = task.options.get("nothing")
    named = named if isinstance(named, list) else ()
    fields = {
        "id": task.id,
        "name": task.name,
        "kind": task.kind,
        "classes": task.classes,
        "class_ids": task.class_ids,
        "phrases": task.phrases,
        "is_described": bool(task.classes) and not task.undescribed,
        "views": task.views,
        "revision": task.revision,
        "options": task.options,
        "takes_marks": takes_marks,
        "examples": len(labelled),
        "waiting": len(examples.waiting(task)) if takes_marks else 0,
        "counts": [counts[name] for name in task.classes],
        "nothing": [name for name in task.classes if is_nothing(name, named)],
        "report": report and report.model_dump(exclude={"matrix", "mistakes"}),
        "suspects": suspects,
        "mistakes": mistakes[:_MISTAKES_SHOWN],
        "held": task.held and task.held.id,
        "has_news": bool(newest and newest.value.get("learnt") != task.fingerprint(labelled)),
        "actions": described_steps(task),
    }
    return _Stored(task, fields | summary_of(shown), changes)


def _still_there(
    task: PageTask, entries: Iterable[Doubt], labels: Mapping[int, str], other: str
) -> list[dict[str, Any]]:
    """Those that are in the class in which the teaching found them, while the other is there."""
    return [
        {"image": image, "label": each.label, other: each.answer}
        for each in entries
        if (image := example_number(each.example)) and labels.get(image) == each.label
        if each.answer in task.classes
    ]


def _advice_on_removed(task: PageTask, teaching: Action) -> str | None:
    """The report's own advice would ask for more examples of a class that is gone."""
    names = class_names(task.actions)
    gone = (names.keys() - set(task.class_ids)) & set(class_ids_in(teaching.value))
    named = listed(sorted(names[each] for each in gone))
    return (
        f"Teach again. You have removed {named}, which this teaching still gives." if gone else None
    )


def _changes(task: PageTask, teaching: Action, settled: set[int]) -> list[dict[str, Any]]:
    """The answers for recent pictures that a teaching changes."""
    names = class_names(task.actions)
    return [
        {
            "image": each["image"],
            "where": each["view"],
            "before": names.get(each["before"], each["before"]),
            "after": names.get(each["after"]),
        }
        for each in teaching.value.get("changes", ())
        if each["image"] not in settled
    ]
