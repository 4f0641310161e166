"""One run of teaching: show the pictures to every model, fit the heads, and report."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from amr2_edge.records.heads import Head
from amr2_edge.scheduling import EDGE
from amr2_edge.tasks.any_light import with_any_light
from amr2_edge.tasks.backbones import Backbone, Seen, any_features, look_at
from amr2_edge.tasks.circumstances import Circumstances, gaps, narrow_classes, trust_in
from amr2_edge.tasks.classes import report, words_report
from amr2_edge.tasks.classes.all_models import Fitted, fit_all, is_measurable
from amr2_edge.tasks.classes.fitting import Truth
from amr2_edge.tasks.classes.sorting import Sorting
from amr2_edge.tasks.copies import Rings, originals
from amr2_edge.tasks.examples import Example, SamePictureError, check_counts
from amr2_edge.tasks.table import FeatureTable
from amr2_edge.tasks.task import Draft, ModelLabelled, StoredExample, Task
from amr2_edge.tasks.twins import twin_groups
from amr2_edge.tasks.words import Words
from amr2_models.cache import unwritable
from amr2_shared.errors import ImageError

log = logging.getLogger(__name__)


class _Looked(NamedTuple):
    """A readable example, without its features and its copy, which are on the disk."""

    name: str
    class_id: int
    fingerprint: int
    rings: Rings
    circumstances: Circumstances


class Lesson:
    """A model that several devices have is taught once.

    ``words`` that suit none of the backbones are only kept, with the head that they went into.
    """

    def __init__(
        self,
        backbones: Sequence[Backbone],
        threads: int,
        on_image: Callable[[], object],
        notes: list[str],
        earlier: Sequence[Head] = (),
        words: Words | None = None,
        on_copy: Callable[[], object] = lambda: None,
    ) -> None:
        """``on_image`` is called for each given image, ``on_copy`` for each that amr2 makes."""
        self._on_copy = on_copy
        at_hand = {each.model.name for each in backbones}
        self._kept = [head for head in earlier if head.model not in at_hand]
        notes += [
            f"{head.model} is not at hand, and keeps what it had learnt" for head in self._kept
        ]
        self._everywhere = backbones
        firsts = {each.model.features_id: each for each in reversed(backbones)}
        self._backbones = [each for each in backbones if firsts[each.model.features_id] is each]
        self._threads, self._on_image, self._notes, self._words = threads, on_image, notes, words
        self._tables: list[FeatureTable] = []
        self._skipped: list[report.Skipped] = []
        self._told: dict[int, Circumstances] = {}
        self._known: dict[int, Example] = {}  # by the pixels' fingerprint

    def run(
        self,
        examples: Sequence[Example],
        extra: Sequence[Example],
        started: float,
        known: Sequence[Circumstances] = (),
    ) -> Task:
        """``extra`` are the unlabelled images."""
        self._told = {id(each): told for each, told in zip(examples, known, strict=False)}
        try:
            with contextlib.ExitStack() as tables, contextlib.ExitStack() as on_failure:
                self._tables = [
                    tables.enter_context(contextlib.closing(FeatureTable()))
                    for _ in self._backbones
                ]
                draft = Draft()
                on_failure.callback(draft.discard)
                task = self._run(draft, examples, extra, started)
                on_failure.pop_all()
                return task
        except OSError as error:
            raise unwritable(error) from None

    def _run(
        self, draft: Draft, examples: Sequence[Example], extra: Sequence[Example], started: float
    ) -> Task:
        words = self._words
        classes = words.classes if words else sorted({each.label for each in examples})
        looked = self._read_examples(draft, examples, classes)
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
        found.skipped, found.notes = self._skipped, self._notes
        found.seconds = round(time.monotonic() - started, 2)
        stored = [
            StoredExample(
                file=file,
                name=each.name,
                class_id=each.class_id,
                group=group,
                circumstances=each.circumstances,
            )
            for file, each, group in zip(
                draft.files, looked, truth.group_ids.tolist(), strict=False
            )
        ]
        return draft.finish(stored, [*heads, *self._kept], found, words, sorted_by_words)

    def _measured(
        self, draft: Draft, looked: Sequence[_Looked], classes: Sequence[str]
    ) -> tuple[Truth, list[Head], report.TeachingReport]:
        names, class_ids = [e.name for e in looked], np.array([e.class_id for e in looked])
        circumstances = [each.circumstances for each in looked]
        keenest = max(self._local, key=lambda n: self._backbones[n].model.accuracy)
        photos = originals(names, [each.rings for each in looked], class_ids)
        truth = Truth(class_ids, twin_groups(self._tables[keenest], class_ids, photos))
        narrow = narrow_classes(truth, photos.tolist(), circumstances)
        trust, fitted = float(trust_in(truth, narrow).mean()), self._fit(truth)
        fits = {
            fit.head.features_id: fit._replace(
                head=replace(fit.head, accuracy=round(trust * fit.head.accuracy, 4))
            )
            for fit in fitted.best()
        }
        estimates = [
            report.estimate(model.name, device, fits[str(model.features_id)], truth)
            for device, model, _ in self._everywhere
        ]
        found = report.review(classes, names, truth, list(fits.values()), estimates)
        found.narrow = [classes[class_id] for class_id in narrow]
        found.gaps = gaps(classes, class_ids.tolist(), circumstances)
        for backbone, table in zip(self._backbones, self._tables, strict=True):
            if self._words and self._words.suit(backbone.model):
                found.words_tell_apart = words_report.tell_apart(self._words, table, truth)
        heads = [fit.head for fit in fits.values()]
        return truth, self._in_any_light(heads, draft, class_ids.tolist()), found

    def _unmeasured(
        self, draft: Draft, looked: Sequence[_Looked]
    ) -> tuple[Truth, list[Head], report.TeachingReport, Sorting]:
        groups = np.unique([each.fingerprint for each in looked], return_inverse=True)[1]
        truth = Truth(np.array([each.class_id for each in looked], np.intp), groups)
        if not draft.files:
            for backbone, table in zip(self._backbones, self._tables, strict=True):
                table.shape_as(any_features(backbone))
        fitted = self._fit(truth)
        assert fitted.sorting  # since a class lacks examples
        found = words_report.unmeasured(fitted, fitted.sorting, self._everywhere)
        heads = [fit.head for fit in fitted.best()]
        heads = self._in_any_light(heads, draft, fitted.sorting.class_ids.tolist())
        return truth, heads, found, fitted.sorting

    @property
    def _local(self) -> list[int]:
        return [n for n, each in enumerate(self._backbones) if each.device == EDGE]

    def _fit(self, truth: Truth) -> Fitted:
        """Unlabelled images are answered by the best server model, or else the best one here."""
        models = [backbone.model for backbone in self._backbones]
        judges = [n for n in range(len(models)) if n not in self._local] or self._local
        fitted = fit_all(models, self._tables, truth, judges, self._words)
        self._notes += [
            f"{models[n].name} did worse with the unlabelled images, so it goes without"
            for n in fitted.did_worse
        ]
        if len(fitted.answers) and len(models) == 1:
            self._notes.append("unlabelled images need a second model to answer them; add a server")
        return fitted

    def _in_any_light(self, heads: list[Head], draft: Draft, class_ids: list[int]) -> list[Head]:
        if len(class_ids) < 2:
            return heads
        taught = list(zip(heads, self._backbones, strict=True))
        return with_any_light(taught, draft.read, class_ids, self._threads, self._on_copy)

    def _read_examples(
        self, draft: Draft, examples: Sequence[Example], classes: Sequence[str]
    ) -> list[_Looked]:
        looked = []
        for example, seen in self._look_at(examples):
            if (first := self._known.setdefault(seen.fingerprint, example)).label != example.label:
                raise SamePictureError(first, example)
            self._add(seen, draft)
            told = self._told.get(id(example), Circumstances()).model_dump(exclude_defaults=True)
            identity = example.name, classes.index(example.label), seen.fingerprint
            looked.append(
                _Looked(*identity, seen.rings, seen.circumstances.model_copy(update=told))
            )
        return looked

    def _read_unlabelled(self, images: Sequence[Example], draft: Draft | None) -> list[str]:
        """The names of those that are readable and new."""
        names = []
        for image, seen in self._look_at(images):
            if self._known.setdefault(seen.fingerprint, image) is image:
                self._add(seen, draft)
                names.append(image.name)
        return names

    def _look_at(self, images: Sequence[Example]) -> Iterable[tuple[Example, Seen]]:
        for image, seen in zip(
            images, look_at(images, self._backbones, self._threads), strict=True
        ):
            self._on_image()
            if isinstance(seen, ImageError):
                log.warning("%s is skipped: %s", image.name, seen)
                self._skipped.append(report.Skipped(example=image.name, error=str(seen)))
            else:
                yield image, seen

    def _add(self, seen: Seen, draft: Draft | None) -> None:
        for table, features in zip(self._tables, seen.features, strict=True):
            table.add(features)
        if draft:
            draft.add(seen.copy)


def _model_labelled(
    files: Sequence[str], names: Sequence[str], sorting: Sorting
) -> list[ModelLabelled]:
    """``names`` are those of the last pictures, which were unlabelled."""
    return [
        ModelLabelled(file=files[row], name=name, chances=sorting.chances[row].round(4).tolist())
        for row, name in enumerate(names, len(files) - len(names))
    ]
