"""The page's changes to the set-up. Each changes one thing, and touches nothing else.

A change to something that exists names the revision that its sender saw. It is refused if someone
has changed that thing since, unless things are already as it asks.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from amr2_edge.records.identity import CLASSES, ViewId, new_id
from amr2_edge.records.view import Box, View
from amr2_edge.setup.drawn import MOST_REGIONS, Drawn, DrawnRegion, Shifts
from amr2_edge.setup.library import lineage_of
from amr2_edge.setup.owner import SetupOwner
from amr2_edge.setup.setup import Setup
from amr2_edge.sources.labelled import class_name
from amr2_edge.store.examples import Examples
from amr2_edge.store.page_task import PageTask, revision_of
from amr2_edge.tasks.examples import MOST_CLASSES
from amr2_edge.tasks.kinds import KINDS, kind_named
from amr2_edge.tasks.task import Task
from amr2_edge.vision.watching import Watching
from amr2_shared.errors import NotFoundError, OutdatedError, StoreError, UsageError
from amr2_shared.settings import validate

_LONGEST_NAME = 100
_EXAMPLES_AT_ONCE = 100
_MOST_CARRIED = 120
_LEAST_SIDE = 0.004  # of the frame: about four pixels of a full-HD frame's height


class Undoing(NamedTuple):
    changed: bool
    """Anything that the user sees of the task."""
    is_outranked: bool
    """The step was undone or done again, but other steps decide the matter."""


def revision_of_region(view: View) -> str:
    return revision_of((view.key.region, view.box))


def revision_of_boxes(watching: Watching) -> str:
    return revision_of([view.box for view in watching.views])


def check_phrases(task: PageTask, phrases: Mapping[str, str], seen: Mapping[str, str]) -> None:
    """Raises OutdatedError if they would replace words that their sender has not seen."""
    names = dict(zip(task.class_ids, task.classes, strict=True))
    for class_id, phrase in phrases.items():
        if class_id not in names:
            raise OutdatedError("one of these answers has been removed from another page")
        if (now := task.phrases.get(class_id, "")) not in (phrase, seen.get(class_id, "")):
            raise OutdatedError(
                f"another page has changed the words for '{names[class_id]}' to '{now}'; "
                "try again to replace them with yours"
            )


def _checked_name(name: str, what: str) -> str:
    if not (name := class_name(name).strip()):
        raise UsageError(f"{what} needs a name; type one")
    if len(name) > _LONGEST_NAME:
        raise UsageError(f"{what}'s name can have {_LONGEST_NAME} characters; shorten it")
    return name


def _check_box(box: Box) -> None:
    left, top, right, bottom = box
    if min(box) < 0 or max(box) > 1:
        raise UsageError("the box reaches outside the picture; draw it inside")
    if min(right - left, bottom - top) < _LEAST_SIDE:
        raise UsageError("the box is too small to show anything; draw a larger one")


def _check_seen(view: View, revision: str) -> None:
    if revision != revision_of_region(view):
        raise OutdatedError(
            f"'{view.key.region}' has been changed from another page; look at it, and try again"
        )


def _present(watching: Watching, view: ViewId) -> View:
    if (now := watching.by_id.get(view)) is None:
        raise OutdatedError("that region has been deleted from another page")
    return now


def _check_is_drawn(view: View) -> None:
    if not view.is_drawn:
        raise UsageError("that region is in the configuration file; move or delete it there")


def _check_is_free(watching: Watching, view: ViewId, name: str) -> None:
    """A name in the file stays taken, since the file's alerts may go by it."""
    if any(each.key.region == name and each.id != view for each in watching.views):
        raise UsageError(f"another region is named '{name}' already; choose another name")
    if any(each.name == name and own != view for own, each in watching.in_file.items()):
        raise UsageError(
            f"the configuration file calls another region '{name}'; choose another name"
        )


def _check_classes(names: Sequence[str], least: int) -> None:
    if repeated := [each for each in names if names.count(each) > 1]:
        raise UsageError(f"two answers are named '{repeated[0]}'; give each its own name")
    if least == 1 and not names:
        raise UsageError("a task needs something to look for, such as 'parcel'; name one")
    if len(names) < least:
        raise UsageError("a task needs at least two answers, such as 'open' and 'closed'; add one")
    if len(names) > MOST_CLASSES:
        raise UsageError(f"a task can have {MOST_CLASSES} answers; use fewer")


def copy_to_page(
    examples: Examples, original: Task, name: str, views: list[ViewId], origin: str | None = None
) -> PageTask:
    """A new task with a task file's classes, examples and descriptions. It is not taught yet."""
    kind, options = original.kind.name, original.options.model_dump(mode="json")
    name = examples.free_name(name)
    number = examples.create(name, original.classes, views, origin, kind=kind, options=options)
    try:
        for label in original.classes:
            step, own = None, (each for each in original.examples if each.label == label)
            while some := [(e.largest(), e.name) for e in itertools.islice(own, _EXAMPLES_AT_ONCE)]:
                step = examples.label(examples.task(number), label, some, step)
        if any(each.findings for each in original.stored):
            marked = ((e.largest(), e.name, e.findings) for e in original.examples if e.findings)
            examples.mark(examples.task(number), marked)
    except UsageError:  # it has more examples than the page takes
        examples.delete(examples.task(number))
        raise
    task = examples.task(number)
    examples.describe(task, {task.class_id(k): v for k, v in original.descriptions.items()})
    return examples.task(number)


class RegionChanges:
    def __init__(self, owner: SetupOwner) -> None:
        self._owner = owner

    def add(self, source_id: str, name: str, box: Box, region_id: str | None = None) -> ViewId:
        """With the ``region_id`` of one that was removed, that one is back, with its task."""
        name = _checked_name(name, "a region")
        _check_box(box)
        with self._owner.changing() as setup:
            view, watching = ViewId(source_id, region_id or new_id()), setup.source(source_id)
            for each in watching.views:
                is_same = each.is_drawn and (each.key.region, each.box) == (name, box)
                if is_same and region_id in (None, each.id.region):
                    return each.id
            if now := watching.by_id.get(view):
                raise OutdatedError(f"'{now.key.region}' is back already, and has changed since")
            if sum(each.is_drawn for each in watching.views) >= MOST_REGIONS:
                raise UsageError(f"a source takes {MOST_REGIONS} drawn regions; delete one")
            self._store(setup, view, name, box)
            return view

    def change(self, view: ViewId, revision: str, name: str | None, box: Box | None) -> None:
        """Of a region of the configuration file, only the name can change."""
        name = name if name is None else _checked_name(name, "a region")
        with self._owner.changing() as setup:
            now = _present(watching := setup.source(view.source), view)
            if name in (None, now.key.region) and box in (None, now.box):
                return
            _check_seen(now, revision)
            if box and box != now.box:
                _check_is_drawn(now)
                _check_box(box)
            name = name or str(now.key.region)
            if written := watching.in_file.get(view):
                _check_is_free(watching, view, name)
                self._owner.regions.save(self._load().with_name(view, written.name, name))
            else:
                self._store(setup, view, name, box or now.box)

    def remove(self, view: ViewId, revision: str) -> None:
        """One that is gone already is no error."""
        with self._owner.changing() as setup:
            if (now := setup.source(view.source).by_id.get(view)) is None:
                return
            _check_is_drawn(now)
            _check_seen(now, revision)
            drawn = self._load()
            rest = [each for each in drawn.regions[view.source] if each.id != view.region]
            self._owner.regions.save(drawn.with_regions(view.source, rest))

    def shift(self, source_id: str, revision: str, shifts: Shifts) -> None:
        """Move some of a source's boxes, the configuration file's too."""
        with self._owner.changing() as setup:
            watching, drawn = setup.source(source_id), self._load()
            if revision != revision_of_boxes(watching):
                raise OutdatedError("the boxes have been moved already; look at them")
            boxes = {str(v.id.region): drawn.as_given(watching, v) for v in watching.views}
            self._owner.regions.save(drawn.shifted(source_id, boxes, shifts))

    def _store(self, setup: Setup, view: ViewId, name: str, box: Box) -> None:
        region = validate(DrawnRegion, {"id": view.region, "name": name, "box": box}, "the region")
        _check_is_free(setup.source(view.source), view, name)
        drawn = self._load()
        by_id = {each.id: each for each in drawn.regions.get(view.source, [])} | {region.id: region}
        drawn.moved.get(view.source, {}).pop(region.id, None)  # the box is as the user saw it
        self._owner.regions.save(drawn.with_regions(view.source, list(by_id.values())))

    def _load(self) -> Drawn:
        return self._owner.regions.load().value or Drawn(regions={})


class TaskChanges:
    def __init__(self, owner: SetupOwner) -> None:
        self._owner, self._examples = owner, owner.examples

    def create(
        self,
        name: str,
        classes: Sequence[str],
        views: Sequence[ViewId],
        kind: str = CLASSES,
        options: Mapping[str, object] | None = None,
    ) -> int:
        """If the very same task is there, and nothing has been done to it yet, it is that one."""
        name = _checked_name(name, "a task")
        classes = list(dict.fromkeys(_checked_name(each, "an answer") for each in classes))
        if kind not in KINDS:
            raise UsageError(f"there is no kind of task '{kind}'; choose from {', '.join(KINDS)}")
        classes = list(KINDS[kind].labels) or classes
        _check_classes(classes, KINDS[kind].least_classes)
        if options or kind != CLASSES:
            checked = validate(kind_named(kind).options_type, options or {}, "the task")
            options = checked.model_dump(mode="json")
        with self._owner.changing() as setup:
            for task in self._examples.tasks():
                is_same = (task.name, task.classes, set(task.views)) == (name, classes, set(views))
                if is_same and task.kind == kind and len(task.actions) == 1:
                    return task.id
            self._check_views(setup, views)
            self._check_store(setup)
            return self._examples.create(name, classes, views, kind=kind, options=options)

    def carry_pictures(self, origin: int, target: int) -> None:
        """Give a task another's examples to be marked. The classes take turns, newest first."""
        examples, by_class = self._examples, defaultdict(list)
        given, task = examples.task(origin), examples.task(target)
        for each in reversed(examples.labelled(given)):
            by_class[each.label].append(each.image)
        turns = itertools.chain.from_iterable(itertools.zip_longest(*by_class.values()))
        known = examples.circumstances(given)
        for image in itertools.islice(filter(None, turns), _MOST_CARRIED):
            examples.keep(task, examples.image(image), known.get(image, {}))

    def change(
        self,
        number: int,
        revision: str,
        name: str | None,
        classes: Sequence[tuple[str | None, str]],
        views: Sequence[ViewId],
    ) -> int | None:
        """``classes`` are ids and names; a new one has no id. Returns the step, if there is one."""
        name = name if name is None else _checked_name(name, "a task")
        ids, names = [c[0] for c in classes], [_checked_name(c[1], "an answer") for c in classes]
        with self._owner.changing() as setup:
            task = self._examples.task(number)
            is_same = (names, task.ids_for(names, ids), set(views)) == (
                (task.classes, task.class_ids, set(task.views))
            )
            if is_same and name in (None, task.name):
                return None
            self._as_seen(number, revision)
            self._check_views(setup, [view for view in views if view not in task.views])
            if (fixed := KINDS[task.kind].labels) and (tuple(names), task.ids_for(names, ids)) != (
                fixed,
                task.class_ids,
            ):
                raise UsageError(f"this task always answers {' or '.join(fixed)}; keep those names")
            _check_classes(names, min(KINDS[task.kind].least_classes, len(task.classes)))
            if len(set(filter(None, ids))) < len(list(filter(None, ids))):
                raise UsageError("two answers have the same id; reload the page")
            self._examples.rename(task, name or task.name)
            return None if is_same else self._examples.set_up(task, names, views, ids)

    def describe(
        self, number: int, phrases: Mapping[str, str], seen: Mapping[str, str]
    ) -> int | None:
        """Both are by the classes' ids. ``seen`` is what the sender is writing over."""
        with self._owner.changing():
            task = self._examples.task(number)
            check_phrases(task, phrases, seen)
            return self._examples.describe(task, phrases)

    def set_options(self, number: int, options: Mapping[str, object]) -> int | None:
        """Those that are not named stay. Returns the step, if anything changes."""
        with self._owner.changing():
            if (task := self._examples.task(number)).kind == CLASSES:
                raise UsageError(f"'{task.name}' has no settings of its own; reload the page")
            of_its_kind = kind_named(task.kind).options_type
            new = validate(of_its_kind, {**task.options, **options}, "the task")
            if new == of_its_kind.model_validate(task.options):
                return None
            return self._examples.set_options(task, new.model_dump(mode="json"))

    def undo(self, number: int, action: int, undone: bool) -> Undoing:
        with self._owner.changing():
            before = self._as_shown(task := self._examples.task(number))
            self._examples.undo(task, action, undone)
            changed = self._as_shown(self._examples.task(number)) != before
            is_turned = any(each.id == action and each.undone != undone for each in task.actions)
            return Undoing(changed, is_turned and not changed)

    def discard(self, number: int, action: int, is_discarded: bool) -> bool:
        """Of a teaching that is held back. Returns whether that changed anything."""
        with self._owner.changing():
            return self._examples.discard(self._examples.task(number), action, is_discarded)

    def delete(self, number: int, revision: str) -> bool:
        """False if it is gone already."""
        with self._owner.changing():
            try:
                task = self._as_seen(number, revision)
            except NotFoundError:
                return False
            self._examples.delete(task)
            return True

    def task_of(self, view: ViewId) -> PageTask:
        """The page's task that labels a view. A task of the configuration is copied first."""
        with self._owner.changing() as setup:
            task = next((each.task for each in setup.views if each.id == view), None)
            if task is None:
                raise UsageError("no task labels this source or region now; make one under Teach")
            if isinstance(task, Path):
                self._check_store(setup)
                return self._copy_of(task, [each.id for each in setup.views if each.task == task])
            return self._examples.task(task)

    def _copy_of(self, path: Path, views: list[ViewId]) -> PageTask:
        examples, tasks = self._examples, self._examples.tasks()
        if found := next((task for task in reversed(tasks) if _is_copy(task, path, views)), None):
            if missing := [view for view in views if view not in found.views]:
                examples.set_up(found, found.classes, [*found.views, *missing])
            return examples.task(found.id)
        original = Task.load(path)
        return copy_to_page(examples, original, original.name, views, lineage_of(path))

    def _as_shown(self, task: PageTask) -> object:
        return (
            task.revision,
            task.fingerprint(self._examples.labelled(task)),
            task.taught,
            task.held,
        )

    def _as_seen(self, number: int, revision: str) -> PageTask:
        if (task := self._examples.task(number)).revision != revision:
            raise OutdatedError(
                f"'{task.name}' has been changed from another page; look at it, and try again"
            )
        return task

    def _check_store(self, setup: Setup) -> None:
        """A new database in the place of a missing one would end the tasks that are in use."""
        if fault := setup.faults.get(self._examples.path.name):
            raise StoreError(fault)

    def _check_views(self, setup: Setup, views: Sequence[ViewId]) -> None:
        """A whole source stands for its regions that have no task, so it must not take any."""
        for view in views:
            watching = setup.source(view.source)
            if view.region is not None and view not in watching.by_id:
                raise NotFoundError("that region is no longer there; reload the page")
            is_served = view.source in setup.served or any(
                view in task.views for task in self._examples.tasks()
            )
            if view.region is None and watching.has_regions and is_served:
                raise UsageError(
                    f"every region of {watching.source_name} has a task already; "
                    "choose the regions that this one should take"
                )


def _is_copy(task: PageTask, path: Path, views: Sequence[ViewId]) -> bool:
    """A copy that version 1 of the store holds is known by its name and its views."""
    if task.origin or "origin" in task.actions[-1].value:
        return task.origin == lineage_of(path)
    stem, _, number = task.name.rpartition(" ")
    has_its_name = task.name == path.stem or (stem == path.stem and number.isdecimal())
    return has_its_name and not set(views).isdisjoint(task.views)
