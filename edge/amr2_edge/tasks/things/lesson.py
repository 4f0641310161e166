"""One run of teaching things: a head for each model at each size, each tried on left-out runs."""

import itertools
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amr2_edge.records.findings import Thing
from amr2_edge.scheduling.problem import Indices
from amr2_edge.sources.labels.mark_tables import NOTHING
from amr2_edge.tasks.backbones import Backbone
from amr2_edge.tasks.cells import scene, things
from amr2_edge.tasks.cells.copies import for_things
from amr2_edge.tasks.cells.counting import MOST_THINGS
from amr2_edge.tasks.classes.fitting import toward_the_usual, usual_error
from amr2_edge.tasks.classroom import Classroom, Material, Means
from amr2_edge.tasks.copies import originals
from amr2_edge.tasks.examples import Example, check_at_most
from amr2_edge.tasks.kinds import THINGS
from amr2_edge.tasks.reports import Doubt
from amr2_edge.tasks.table import evenly
from amr2_edge.tasks.task import Task
from amr2_edge.tasks.things.figures import accuracy_of, figures_of, label_of
from amr2_edge.tasks.things.head import Finder
from amr2_edge.tasks.things.report import ThingsReport, Tried
from amr2_shared.errors import UsageError
from amr2_shared.images import as_jpeg, decode
from amr2_shared.settings import Settings
from amr2_shared.sizes import at_size, sides_worth_teaching

_ENLARGED = 1.5  # a small thing is found better once it fills a few cells
_MOST_TO_COPY = 20
_GAIN_OF_SIZE = 0.5  # twice the side is expected to leave 70% of the error
Marks = Sequence[Thing]


def marks_of(example: Example) -> Marks:
    if example.findings is None or example.findings.things is None:
        raise UsageError(f"{example.name} has no marks; mark the things in it, or take it out")
    return example.findings.things


def check(examples: Sequence[Example]) -> None:
    marks = list(map(marks_of, examples))
    for example, own in zip(examples, marks, strict=True):
        for label, count in Counter(mark.label for mark in own).items():
            check_at_most(count, MOST_THINGS, f"marks of '{label}' in {example.name}")
            if label.casefold() == NOTHING:
                raise UsageError(
                    f"{example.name} has a mark called '{label}', which is the label of a picture "
                    "without things; take the mark out, or give its kind another name"
                )
    kinds, _ = _kinds(marks, range(len(marks)))
    check_at_most(len(kinds), things.MOST_KINDS, "kinds of thing")


def teach(material: Material[Settings], means: Means) -> Task:
    with Classroom(material, means) as room:
        room.use_only_cells("in which things are found")
        return _Lesson(room, means, _chosen(material.examples, room.notes)).run()


class _Lesson:
    def __init__(self, room: Classroom, means: Means, examples: Sequence[Example]) -> None:
        self._room, self._means = room, means
        means.expect(len(examples) * (1 + 3 * len(room.cell_backbones)))
        marks, rings, prints = [], [], []
        for example, seen in room.look_at(examples):
            room.keep(example, seen)
            marks.append(marks_of(example))
            rings.append(seen.rings)
            prints.append(seen.fingerprint)
        if not marks:
            raise UsageError("none of the marked pictures can be read; check their paths and files")
        photos = originals(
            [each.name for each in room.stored], rings, np.zeros(len(marks), np.intp)
        )
        photos = photos[list(map(prints.index, prints))]
        for stored, photo in zip(room.stored, photos.tolist(), strict=True):
            stored.group = photo
        self._kinds, rare = _kinds(marks, photos.tolist())
        room.notes += [f"'{name}' is left out, because only one picture has it" for name in rare]
        times = [each.circumstances.time or 0.0 for each in room.stored]
        self._order: Indices = np.argsort(times if all(times) else photos * 0, kind="stable")
        self._stored = [room.stored[row] for row in self._order.tolist()]
        self._marks, self._photos = [marks[row] for row in self._order], photos[self._order]
        self._copies: list[bytes] = []
        self._taught: list[Sequence[things.Mark]] = [
            [
                things.Mark(self._kinds.index(mark.label), mark.x, mark.y, mark.width, mark.height)
                for mark in own
                if mark.label in self._kinds
            ]
            for own in self._marks
        ]
        """The marks of each picture, and then those of each copy."""

    def run(self) -> Task:
        room, classes, count = self._room, [*self._kinds, NOTHING], len(self._marks)
        enlarged = [(round(_ENLARGED * x), round(_ENLARGED * y)) for x, y in room.sizes]
        sizes = [
            (each, side)
            for each in room.cell_backbones
            for side in sides_worth_teaching(each.model, enlarged)
        ]
        self._add_copies()
        self._means.expect(count + len(sizes) * (len(self._taught) + scene.MADE_UP))
        some = evenly(self._order, scene.MADE_UP).tolist()
        made_up = scene.made_up(list(map(room.draft.read_large, some)))
        heads, tried, found = zip(*(self._fit(*each, made_up) for each in sizes), strict=True)
        # Few pictures hardly tell two sizes apart, and a closer look is the better one as a rule.
        usual = [usual_error(each.model) / side**_GAIN_OF_SIZE for each, side in sizes]
        accuracies = toward_the_usual([each.accuracy for each in tried], usual, count)
        for each, accuracy in zip(tried, accuracies, strict=True):
            each.accuracy = accuracy
        report = ThingsReport(
            classes=classes,
            examples=count,
            models=[each.estimate for each in tried],
            tried=list(tried),
        )
        answers = found[tried.index(report.best_on_edge)]
        labelled = (
            Doubt(stored.name, label_of(marks, classes), label_of(answer, classes))
            for stored, marks, answer in zip(self._stored, self._marks, answers, strict=True)
        )
        report.mistakes = [each for each in labelled if each.label != each.answer]
        rated = [replace(h, accuracy=own) for h, own in zip(heads, accuracies, strict=True)]
        return room.finish(THINGS, rated, report)

    def _add_copies(self) -> None:
        """A few pictures show too little of how things can look, and later counts run low."""
        if len(self._marks) > _MOST_TO_COPY:
            return
        for number, row in enumerate(self._order.tolist()):
            picture = decode(self._room.draft.read_large(row))
            for copy, marks in for_things(picture, self._taught[number], number):
                self._copies.append(as_jpeg(copy))
                self._taught.append(marks)
                self._photos = np.append(self._photos, self._photos[number])

    def _fit(
        self, backbone: Backbone, side: int, made_up: Sequence[bytes]
    ) -> tuple[Finder, Tried, list[Marks]]:
        """With them comes what it found in each picture when that was left out."""
        model, kinds, count = at_size(backbone.model, side), self._kinds, len(self._marks)
        files = itertools.chain(map(self._room.draft.read_large, self._order), self._copies)
        blanks = [each.circumstances.blank for each in self._stored]
        with (
            self._room.cells(backbone, side, files) as pictures,
            self._room.cells(backbone, side, made_up) as others,
        ):
            taught = things.teach(pictures, self._taught, self._photos)
            known = scene.scene_of(pictures[:count], others, self._photos[:count], blanks)
        found: list[Marks] = [
            [Thing(kinds[each.kind], each.x, each.y) for each in own]
            for own in taught.found[:count]
        ]
        pairs = list(zip(self._marks, found, strict=True))
        figures = [figures_of(label, pairs) for label in kinds]
        tried = Tried(
            model=model.name, device=backbone.device, kinds=figures, accuracy=accuracy_of(figures)
        )
        head = Finder(model.name, str(model.features_id), tried.accuracy, taught.head, known)
        return head, tried, found


def _kinds(marks: Sequence[Marks], photos: Sequence[int]) -> tuple[list[str], list[str]]:
    """Those that can be taught, with the rarest first, and those that only one photo shows.

    Names do not decide the order, so that the same examples give it again after a renaming.
    """
    counts = Counter(mark.label for own in marks for mark in own)
    shown = {(mark.label, photo) for own, photo in zip(marks, photos, strict=True) for mark in own}
    in_photos = Counter(label for label, _ in shown)
    if not (kinds := [label for label in counts if in_photos[label] > 1]):
        found = f"only one picture has '{next(iter(counts))}'" if counts else "nothing is marked"
        raise UsageError(
            f"{found}; mark each kind of thing in at least 2 different pictures, and better 10",
            code="too_few_marks",
        )
    return sorted(kinds, key=counts.__getitem__), [name for name in counts if name not in kinds]


def _chosen(examples: Sequence[Example], notes: list[str]) -> Sequence[Example]:
    """Of too many, the kinds take turns, so that a rare one keeps its pictures."""
    if len(examples) <= things.MOST_PICTURES:
        return examples
    by_kind: dict[str, list[int]] = {}
    for row in random.Random(0).sample(range(len(examples)), len(examples)):
        for label in sorted({mark.label for mark in marks_of(examples[row])}) or [NOTHING]:
            by_kind.setdefault(label, []).append(row)
    turns = itertools.chain.from_iterable(itertools.zip_longest(*by_kind.values()))
    rows = list(dict.fromkeys(row for row in turns if row is not None))[: things.MOST_PICTURES]
    notes.append(
        f"it has learnt from {len(rows)} of the {len(examples):,} pictures, which is the most"
    )
    return [examples[row] for row in sorted(rows)]
