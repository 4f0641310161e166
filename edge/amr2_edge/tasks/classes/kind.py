"""The kind of task that puts each picture in one of the user's classes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field

from amr2_edge.records.heads import AnyLight, Head
from amr2_edge.scheduling.problem import Indices
from amr2_edge.tasks.backbones import Backbone, naming
from amr2_edge.tasks.classes import in_use, scoring, showing
from amr2_edge.tasks.classes.all_models import is_measurable
from amr2_edge.tasks.classes.lesson import Lesson
from amr2_edge.tasks.classes.report import TeachingReport
from amr2_edge.tasks.classroom import Material, Means
from amr2_edge.tasks.examples import Example, check_counts, check_limits, examples_at, examples_of
from amr2_edge.tasks.kind import Kind, Labelling
from amr2_edge.tasks.kinds import CLASSES
from amr2_edge.tasks.relighting import made_up_for
from amr2_edge.tasks.reports import PageReport, Printed, Score
from amr2_edge.tasks.task import StoredHead, Task
from amr2_edge.tasks.words import NO_WORDS, Words, ask_words, checked
from amr2_shared.errors import UsageError
from amr2_shared.settings import Settings
from amr2_shared.wire import Probability

_ARRAYS, _ARRAYS_OF_LIGHT = ("weights", "bias", "landmarks"), ("centre", "span")


class _NotesOfLight(BaseModel):
    start: Annotated[int, Field(ge=0)]
    within: Annotated[float, Field(gt=0)]


class _Notes(BaseModel):
    model: str
    features_id: str
    accuracy: Probability
    familiar_within: Annotated[float, Field(ge=0)]
    any_light: _NotesOfLight | None = None


class Classes(Kind[Head, TeachingReport, Settings]):
    name = CLASSES
    report_type = TeachingReport
    options_type = Settings

    def gather(self, given: object, options: Settings) -> list[Example]:
        if isinstance(given, Mapping):
            return examples_of(given)
        if not isinstance(given, str | os.PathLike):
            cannot = "nothing" if given is None else f"the type {type(given).__name__}"
            raise UsageError(
                f"cannot teach from {cannot}; "
                "give a folder, a CSV file, a dictionary of images by class, or descriptions"
            )
        return examples_at(Path(given))

    def check(self, material: Material[Settings]) -> None:
        labels = [each.label for each in material.examples]
        if phrases := _phrases(material):
            check_limits(list(phrases), len(labels))
        else:
            check_counts(sorted(set(labels)), labels)

    def teach(self, material: Material[Settings], means: Means) -> Task:
        given, extra, words = material.examples, material.unlabelled, _words(material, means)
        kept = len(given) + len(extra) * bool(words and not _are_enough(given, words))
        means.expect(len(given) + len(extra) + made_up_for(kept))
        lesson = Lesson(
            means.backbones,
            means.threads,
            means.count,
            means.notes,
            material.earlier,
            words,
            means.count,
        )
        return lesson.run(given, extra, means.started, material.known)

    def ready(
        self, task: Task, on_edge: Sequence[Backbone], on_servers: Sequence[Sequence[Backbone]]
    ) -> list[Head]:
        return in_use.ready(task, on_edge, on_servers)

    def store_head(self, head: Head) -> StoredHead:
        arrays = {part: getattr(head, part) for part in _ARRAYS}
        arrays |= {p: getattr(head.any_light, p) for p in _ARRAYS_OF_LIGHT if head.any_light}
        return StoredHead(_Notes.model_validate(head, from_attributes=True).model_dump(), arrays)

    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> Head:
        notes = _Notes.model_validate(stored.notes)
        weights, bias, landmarks = (stored.arrays[part] for part in _ARRAYS)
        (rows, width), (count, length) = weights.shape, landmarks.shape
        if not (bias.shape == (rows,) == (len(classes),) and count and length <= width):
            raise ValueError
        light = None
        if notes.any_light:
            centre, span = (stored.arrays[part] for part in _ARRAYS_OF_LIGHT)
            light = AnyLight(notes.any_light.start, centre, span, notes.any_light.within)
            has_shape = span.ndim == 2 and centre.shape == span.shape[1:]
            if not has_shape or light.start + len(centre) > width:
                raise ValueError
        given = notes.model_dump(exclude={"any_light"})
        return Head(**given, any_light=light, weights=weights, bias=bias, landmarks=landmarks)

    def reordered(self, head: Head, classes: Indices) -> Head:
        return replace(head, weights=head.weights[classes], bias=head.bias[classes])

    def score(self, task: Task, examples: Sequence[Example], label: Labelling) -> Score:
        return scoring.score(task.classes, examples, label)

    def for_terminal(self, report: TeachingReport) -> Printed:
        return showing.for_terminal(report)

    def for_page(self, report: TeachingReport) -> PageReport:
        return showing.for_page(report)


KIND = Classes()


def _phrases(material: Material[Settings]) -> Mapping[str, str]:
    given = material.descriptions
    phrases = given.descriptions if isinstance(given, Words) else given
    return checked(phrases, [each.label for each in material.examples]) if phrases else {}


def _words(material: Material[Settings], means: Means) -> Words | None:
    """An earlier task's words do without their server, if the examples are enough."""
    if not (phrases := _phrases(material)):
        return None
    for client, backbone in means.servers:
        if backbone.model.knows_words:
            with naming(client):
                return ask_words(client, backbone.model, phrases)
    earlier = material.descriptions
    if isinstance(earlier, Words) and _are_enough(material.examples, earlier):
        return earlier
    has = ", ".join(dict.fromkeys(backbone.model.name for _, backbone in means.servers))
    raise UsageError(f"the servers have only {has}, but " * bool(has) + NO_WORDS)


def _are_enough(examples: Sequence[Example], words: Words) -> bool:
    classes = words.classes
    return is_measurable([classes.index(each.label) for each in examples], len(classes))
