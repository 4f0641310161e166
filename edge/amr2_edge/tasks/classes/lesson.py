"""One run of teaching: show the pictures to every model, fit the heads, and report."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from amr2_edge.records.heads import AnyHead, Head
from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.any_light import with_any_light
from amr2_edge.tasks.backbones import Backbone, Seen, any_features
from amr2_edge.tasks.circumstances import Circumstances, gaps, narrow_classes, trust_in
from amr2_edge.tasks.classes import inside, report, words_report
from amr2_edge.tasks.classes.all_models import Fitted, fit_all, is_measurable
from amr2_edge.tasks.classes.fitting import Fit, Truth
from amr2_edge.tasks.classes.inside import Pictures
from amr2_edge.tasks.classes.options import Options
from amr2_edge.tasks.classes.small_subject import is_subject_small
from amr2_edge.tasks.classes.sorting import Sorting
from amr2_edge.tasks.classes.unmeasured import assumed_of_a_pupil
from amr2_edge.tasks.classroom import Classroom, Material, Means
from amr2_edge.tasks.copies import Rings, originals
from amr2_edge.tasks.examples import Example, SamePictureError, check_counts
from amr2_edge.tasks.kinds import CLASSES
from amr2_edge.tasks.occasions import times_of
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.task import Draft, ModelLabelled, Task
from amr2_edge.tasks.twins import twin_groups
from amr2_edge.tasks.words import Words

STEPS_INSIDE = 50
"""In the progress, looking inside the pictures counts as so many more of them."""


class _Looked(NamedTuple):
    """What tells an example from its copies."""

    fingerprint: int
    rings: Rings


class Lesson:
    """``words`` that suit no backbone are only kept, with the head that they went into."""

    def __init__(
        self,
        backbones: Sequence[Backbone],
        threads: int,
        on_image: Callable[[], object],
        notes: list[str],
        earlier: Sequence[AnyHead] = (),
        words: Words | None = None,
        on_copy: Callable[[], object] = lambda: None,
    ) -> None:
        """``on_image`` is called for each given image, ``on_copy`` for each that amr2 makes."""
        self._means = Means(backbones, threads, notes=notes, count=on_image)
        self._earlier, self._words, self._on_copy = earlier, words, on_copy
        self._tables: list[FeatureTable] = []
        self._known: dict[int, Example] = {}  # by the pixels' fingerprint

    def run(
        self,
        examples: Sequence[Example],
        extra: Sequence[Example],
        started: float,
        known: Sequence[Circumstances] = (),
        options: Options | None = None,
    ) -> Task:
        """``extra`` are the unlabelled images."""
        self._options = options or Options()
        material = Material(examples, self._options, extra, self._earlier, known)
        with contextlib.ExitStack() as stack:
            self._room = stack.enter_context(
                Classroom(material, replace(self._means, started=started))
            )
            self._backbones = self._room.backbones
            self._tables = [
                stack.enter_context(contextlib.closing(FeatureTable())) for _ in self._backbones
            ]
            return self._run(self._room.draft, examples, extra)

    def _run(self, draft: Draft, examples: Sequence[Example], extra: Sequence[Example]) -> Task:
        words = self._words
        classes = words.classes if words else sorted({each.label for each in examples})
        looked = self._read_examples(examples, classes)
        distinct = [each.label for each in self._known.values()]
        can_do_without = words and any(words.suit(each.model) for each in self._backbones)
        if not can_do_without:
            check_counts(classes, distinct, "readable, distinct ")
        sorted_by_words: list[ModelLabelled] = []
        if is_measurable(list(map(classes.index, distinct)), len(classes)):
            self._read_unlabelled(extra, None)
            truth, heads, found = self._measured(draft, looked, classes)
        else:
            names = self._read_unlabelled(extra, draft)
            truth, heads, found, sorting = self._unmeasured(draft, looked)
            sorted_by_words = _model_labelled(draft.files, names, sorting)
        found.descriptions = dict(words.descriptions) if words else {}
        for stored, group in zip(self._room.stored, truth.group_ids.tolist(), strict=True):
            stored.group = group
        return self._room.finish(CLASSES, heads, found, words=words, model_labelled=sorted_by_words)

    def _measured(
        self, draft: Draft, looked: Sequence[_Looked], classes: Sequence[str]
    ) -> tuple[Truth, list[AnyHead], report.TeachingReport]:
        stored = self._room.stored
        names, class_ids = [e.name for e in stored], np.array([e.class_id for e in stored])
        circumstances = [each.circumstances for each in stored]
        times = times_of(names, [each.time for each in circumstances])
        for each, time in zip(circumstances, times, strict=True):
            each.time = time
        keenest = max(self._local, key=lambda n: self._backbones[n].model.accuracy)
        photos = originals(names, [each.rings for each in looked], class_ids)
        truth = Truth(class_ids, twin_groups(self._tables[keenest], class_ids, photos, times))
        narrow = narrow_classes(truth, photos.tolist(), circumstances)
        trust, fitted = float(trust_in(truth, narrow).mean()), self._fit(truth)
        nothing = self._options.nothing_among(classes)
        pictures = Pictures(
            draft.read_large, class_ids, photos, len(classes), nothing, circumstances
        )
        best, closers = self._look_inside(pictures, fitted.best())
        fits = {
            fit.head.features_id: fit._replace(
                head=replace(fit.head, accuracy=round(trust * fit.head.accuracy, 4))
            )
            for fit in [*best, *(each.fit for each in closers)]
        }
        estimates = [
            report.estimate(model.name, device, fits[str(model.features_id)], truth, times)
            for device, model, _ in self._means.backbones
        ]
        at_sizes = [fits.pop(each.fit.head.features_id) for each in closers]
        estimates += [
            report.estimate(fit.head.model, each.backbone.device, fit, truth, times)
            for each, fit in zip(closers, at_sizes, strict=True)
        ]
        found = report.review(classes, names, truth, at_sizes or list(fits.values()), estimates)
        found.narrow = [classes[class_id] for class_id in narrow]
        found.subject_is_small = is_subject_small(draft.read, class_ids)
        found.gaps = gaps(classes, class_ids.tolist(), circumstances)
        for backbone, table in zip(self._backbones, self._tables, strict=True):
            if self._words and self._words.suit(backbone.model):
                found.words_tell_apart = words_report.tell_apart(self._words, table, truth)
        report.withhold_if_too_few(found, truth, times)
        heads = self._in_any_light([fit.head for fit in fits.values()], draft, class_ids.tolist())
        closer = (e._replace(fit=fit).head(heads) for e, fit in zip(closers, at_sizes, strict=True))
        return truth, [*heads, *closer], found

    def _unmeasured(
        self, draft: Draft, looked: Sequence[_Looked]
    ) -> tuple[Truth, list[AnyHead], report.TeachingReport, Sorting]:
        groups = np.unique([each.fingerprint for each in looked], return_inverse=True)[1]
        truth = Truth(np.array([each.class_id for each in self._room.stored], np.intp), groups)
        if not draft.files:
            for backbone, table in zip(self._backbones, self._tables, strict=True):
                table.shape_as(any_features(backbone))
        fitted = self._fit(truth)
        assert fitted.sorting  # since a class lacks examples
        found = words_report.unmeasured(fitted, fitted.sorting, self._means.backbones)
        classes, known = found.classes, [each.circumstances for each in self._room.stored]
        pictures = Pictures.sorted_by_words(
            draft.read_large, fitted.sorting.chances, self._options.nothing_among(classes), known
        )
        scale = partial(assumed_of_a_pupil, len(classes))
        best, closers = self._look_inside(pictures, fitted.best(), scale)
        found.models += [words_report.of_closer(each, fitted.sorting) for each in closers]
        heads = [fit.head for fit in best]
        heads = self._in_any_light(heads, draft, fitted.sorting.class_ids.tolist())
        return truth, [*heads, *(each.head(heads) for each in closers)], found, fitted.sorting

    def _look_inside(
        self, pictures: Pictures, fits: list[Fit], scale: Callable[[float], float] = float
    ) -> tuple[list[Fit], list[inside.Closer]]:
        if not pictures.nothing:
            return fits, []
        steps = 0

        def advance(share_done: float) -> None:
            nonlocal steps
            while steps < round(share_done * STEPS_INSIDE):
                steps += 1
                self._on_copy()

        closers: list[inside.Closer] = []
        if pictures.lack:
            self._room.notes.append(f"it does not look inside the picture, since {pictures.lack}")
        else:
            backbones, threads = self._means.backbones, self._means.threads
            fits, closers = inside.teach(pictures, backbones, fits, threads, scale, advance)
        advance(1.0)
        return fits, closers

    @property
    def _local(self) -> list[int]:
        return [n for n, each in enumerate(self._backbones) if each.device == EDGE]

    def _fit(self, truth: Truth) -> Fitted:
        """Unlabelled images are answered by the best server model, or else the best one here."""
        models = [backbone.model for backbone in self._backbones]
        judges = [n for n in range(len(models)) if n not in self._local] or self._local
        fitted = fit_all(models, self._tables, truth, judges, self._words)
        self._room.notes += [
            f"{models[n].name} did worse with the unlabelled images, so it goes without"
            for n in fitted.did_worse
        ]
        if len(fitted.answers) and len(models) == 1:
            self._room.notes.append(
                "unlabelled images need a second model to answer them; add a server"
            )
        return fitted

    def _in_any_light(self, heads: list[Head], draft: Draft, class_ids: list[int]) -> list[Head]:
        if len(class_ids) < 2:
            return heads
        taught = list(zip(heads, self._backbones, strict=True))
        return with_any_light(taught, draft.read, class_ids, self._means.threads, self._on_copy)

    def _read_examples(self, examples: Sequence[Example], classes: Sequence[str]) -> list[_Looked]:
        looked = []
        for example, seen in self._room.look_at(examples):
            if (first := self._known.setdefault(seen.fingerprint, example)).label != example.label:
                raise SamePictureError(first, example)
            self._add(seen)
            self._room.keep(example, seen, classes.index(example.label))
            looked.append(_Looked(seen.fingerprint, seen.rings))
        return looked

    def _read_unlabelled(self, images: Sequence[Example], draft: Draft | None) -> list[str]:
        """The names of those that are readable and new."""
        names = []
        for image, seen in self._room.look_at(images):
            if self._known.setdefault(seen.fingerprint, image) is image:
                self._add(seen)
                names.append(image.name)
                if draft:
                    draft.add(seen.copy, seen.large)
        return names

    def _add(self, seen: Seen) -> None:
        for table, features in zip(self._tables, seen.features, strict=True):
            table.add(features)


def _model_labelled(
    files: Sequence[str], names: Sequence[str], sorting: Sorting
) -> list[ModelLabelled]:
    """``names`` are those of the last pictures, which were unlabelled."""
    return [
        ModelLabelled(file=files[row], name=name, chances=sorting.chances[row].round(4).tolist())
        for row, name in enumerate(names, len(files) - len(names))
    ]
