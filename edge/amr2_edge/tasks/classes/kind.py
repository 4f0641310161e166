"""The kind of task that puts each picture in one of the user's classes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from amr2_edge.records.heads import Head
from amr2_edge.scheduling.problem import Indices
from amr2_edge.sensors.nothing import misnamed
from amr2_edge.tasks.backbones import Backbone, naming
from amr2_edge.tasks.classes import in_use, scoring, showing, stored_heads
from amr2_edge.tasks.classes.all_models import is_measurable
from amr2_edge.tasks.classes.inside_head import InsideHead
from amr2_edge.tasks.classes.lesson import STEPS_INSIDE, Lesson
from amr2_edge.tasks.classes.options import Options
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


class Classes(Kind[Head | InsideHead, TeachingReport, Options]):
    name = CLASSES
    report_type = TeachingReport
    options_type = Options

    def gather(self, given: object, options: Options) -> list[Example]:
        if isinstance(given, Mapping):
            return examples_of(given)
        if not isinstance(given, str | os.PathLike):
            cannot = "nothing" if given is None else f"the type {type(given).__name__}"
            raise UsageError(
                f"cannot teach from {cannot}; "
                "give a folder, a CSV file, a dictionary of images by class, or descriptions"
            )
        return examples_at(Path(given))

    def check(self, material: Material[Options]) -> None:
        labels = [each.label for each in material.examples]
        if phrases := _phrases(material):
            check_limits(list(phrases), len(labels))
        else:
            check_counts(sorted(set(labels)), labels)
        if fault := misnamed(material.options.nothing, sorted({*labels, *phrases})):
            raise UsageError(fault)

    def teach(self, material: Material[Options], means: Means) -> Task:
        given, extra, words = material.examples, material.unlabelled, _words(material, means)
        kept = len(given) + len(extra) * bool(words and not _are_enough(given, words))
        classes = words.classes if words else sorted({each.label for each in given})
        looks_inside = bool(material.options.nothing_among(classes))
        means.expect(len(given) + len(extra) + made_up_for(kept) + STEPS_INSIDE * looks_inside)
        lesson = Lesson(
            means.backbones,
            means.threads,
            means.count,
            means.notes,
            material.earlier,
            words,
            means.count,
        )
        return lesson.run(given, extra, means.started, material.known, material.options)

    def ready(
        self, task: Task, on_edge: Sequence[Backbone], on_servers: Sequence[Sequence[Backbone]]
    ) -> list[Head | InsideHead]:
        return in_use.ready(task, on_edge, on_servers)

    def store_head(self, head: Head | InsideHead) -> StoredHead:
        return stored_heads.stored(head)

    def read_head(self, stored: StoredHead, classes: Sequence[str]) -> Head | InsideHead:
        return stored_heads.read(stored, len(classes))

    def reordered(self, head: Head | InsideHead, classes: Indices) -> Head | InsideHead:
        if isinstance(head, Head):
            return _reordered(head, classes)
        whole = _reordered(head.whole, classes)
        return replace(head, whole=whole, differences=head.differences.reordered(classes))

    def renamed(self, options: Options, names: Mapping[str, str]) -> Options:
        return Options.for_renamed(options.nothing, names)

    def score(self, task: Task, examples: Sequence[Example], label: Labelling) -> Score:
        return scoring.score(task.classes, examples, label)

    def for_terminal(self, report: TeachingReport) -> Printed:
        return showing.for_terminal(report)

    def for_page(self, report: TeachingReport) -> PageReport:
        return showing.for_page(report)


KIND = Classes()


def _reordered(head: Head, classes: Indices) -> Head:
    leads = None if head.leads is None else head.leads[:, classes][:, :, classes]
    return replace(head, weights=head.weights[classes], bias=head.bias[classes], leads=leads)


def _phrases(material: Material[Options]) -> Mapping[str, str]:
    given = material.descriptions
    phrases = given.descriptions if isinstance(given, Words) else given
    return checked(phrases, [each.label for each in material.examples]) if phrases else {}


def _words(material: Material[Options], means: Means) -> Words | None:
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
