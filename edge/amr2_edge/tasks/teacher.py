"""Teaching from start to end: gather the examples and words, find the models, hold the lesson."""

import contextlib
import itertools
import logging
import os
import random
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from amr2_edge.config import EdgeConfig, config_from_arguments
from amr2_edge.lanes.client import Client
from amr2_edge.lanes.interpreters import Interpreters
from amr2_edge.records.findings import WHOLE, Box
from amr2_edge.records.framing import looks_whole
from amr2_edge.records.heads import AnyHead
from amr2_edge.sources.files import find_images
from amr2_edge.sources.given import AnyPath, Picture
from amr2_edge.tasks.backbones import Backbone, on_edge, on_server
from amr2_edge.tasks.circumstances import Circumstances
from amr2_edge.tasks.classes.lesson import Lesson
from amr2_edge.tasks.classroom import Material, Means
from amr2_edge.tasks.cutting import checked_box, cut_examples
from amr2_edge.tasks.examples import (
    MOST_EXAMPLES,
    Example,
    example_in,
)
from amr2_edge.tasks.kinds import CLASSES, KINDS, kind_named, kinds_given
from amr2_edge.tasks.task import Task, is_task_file
from amr2_edge.tasks.words import Words, checked
from amr2_shared.cores import one_blas_thread, usable_cores
from amr2_shared.errors import UsageError
from amr2_shared.images import read_header, silence_decoder_warnings
from amr2_shared.settings import validate

__all__ = ["Lesson", "teach", "teach_examples"]

log = logging.getLogger(__name__)
_MOST_UNLABELLED = 1000


def teach(
    examples: AnyPath | Task | Mapping[str, Picture | Iterable[Picture]] | None = None,
    *,
    servers: Sequence[str] | None = None,
    models: Sequence[AnyPath] | None = None,
    unlabelled: AnyPath | None = None,
    config: AnyPath | EdgeConfig | None = None,
    descriptions: Mapping[str, str] | None = None,
    box: str | Sequence[float] | None = None,
    **of_a_kind: object,
) -> Task:
    """Teach classes to every model here and on the servers, from examples, words or both.

    ``examples`` is a folder with a subfolder for each class, a CSV file with ``path`` and
    ``label``, an earlier task or its file, or images by class name. ``descriptions`` has a phrase
    for each class, and needs a server with ``siglip2``. With an ``unlabelled`` folder, the other
    models also learn from the best model's answers for its images. Another kind of task takes its
    examples, and its options, by keywords of its own.

    With a ``box`` of left, top, right and bottom, as shares of a frame, the examples are cut to it,
    and so is every frame that the task is shown later.
    """
    own_box = None if box is None else checked_box(box)
    settings = config_from_arguments(config, servers, models)
    if isinstance(examples, str | os.PathLike) and is_task_file(Path(examples)):
        examples = Task.load(examples)
    said = {key: value for key, value in of_a_kind.items() if value is not None}
    if len(names := [CLASSES] * (examples is not None) + kinds_given(said)) > 1:
        first, second = (KINDS[name].keyword for name in names[:2])
        if isinstance(examples, Task):
            raise UsageError(
                "a task is taught again from its own examples alone; to add some, leave the task "
                f"out and give all of them, beginning with --{second}"
            )
        raise UsageError(f"{first} and {second} teach different kinds of task; give only one")
    if isinstance(examples, Task):
        _check_can_have(examples, own_box)
        own_box = own_box or examples.box
        extra = _extra(unlabelled, own_box)
        return _teach_again(examples, settings, extra, descriptions, said).with_box(own_box)
    kind = kind_named(names[0] if names else CLASSES)
    if (listed := KINDS[kind.name]).also:
        source: object = {k: said.pop(k) for k in (listed.keyword, listed.also) if k in said}
    else:
        source = said.pop(listed.keyword, examples)
    options = validate(kind.options_type, said, "teach")
    given = [] if source is None and descriptions else kind.gather(source, options)
    extra = _extra(unlabelled, own_box)
    given = _cut(given, own_box)
    return teach_examples(
        given, settings, extra, descriptions=descriptions, kind=kind.name, options=said
    ).with_box(own_box)


def _cut(examples: list[Example], box: Box | None) -> list[Example]:
    if box is None:
        return examples
    found, crops = cut_examples(examples, box)
    if crops:
        log.warning("%d of %d pictures have the box's shape, and are not cut", crops, len(found))
    return found


def _extra(unlabelled: AnyPath | None, box: Box | None) -> list[Example]:
    found = _unlabelled(unlabelled)
    return _cut(_at_most(found, _MOST_UNLABELLED), box) if box else found


def _check_can_have(task: Task, box: Box | None) -> None:
    """A task's own copies are too small to cut, so a new box only says where they came from."""
    if box is None or task.box or box == WHOLE or not task.stored:
        return
    if all(looks_whole(read_header(each.read()).upright_size, box) for each in task.examples):
        raise UsageError(
            f"task {task.name} seems to hold whole frames, and its copies are too small to cut; "
            "teach from the photos themselves with that box"
        )


def teach_examples(
    given: Sequence[Example],
    settings: EdgeConfig,
    unlabelled: AnyPath | Sequence[Example] | None = None,
    earlier: Sequence[AnyHead] = (),
    known: Sequence[Circumstances] = (),
    descriptions: Mapping[str, str] | Words | None = None,
    on_progress: Callable[[int, int], object] = lambda done, total: None,
    *,
    kind: str = CLASSES,
    options: Mapping[str, object] | None = None,
) -> Task:
    """``earlier`` heads, of the same examples, are kept for the models that are not at hand.

    ``known`` has, for each example, what its picture does not tell of how it was taken.
    ``descriptions`` need a server that knows words, unless they are an earlier task's ``Words``
    and the examples are enough to do without. ``on_progress`` counts pictures, on any thread.
    """
    from tqdm import tqdm

    started, taught = time.monotonic(), kind_named(kind)
    extra = _at_most(_unlabelled(unlabelled), min(_MOST_UNLABELLED, MOST_EXAMPLES - len(given)))
    own = validate(taught.options_type, dict(options or {}), "teach")
    taught.check(material := Material(given, own, extra, earlier, known, descriptions))
    silence_decoder_warnings()
    with contextlib.ExitStack() as stack:
        remote, notes = _on_servers(settings, stack)
        threads = settings.workers or usable_cores()
        interpreters = Interpreters(settings.model_files(), threads, False)
        threads += sum(server.in_flight for server in settings.servers)
        total, done = len(given), itertools.count(1)
        bar = stack.enter_context(tqdm(total=total, unit=" images", leave=False, disable=None))

        def expect(pictures: int) -> None:
            nonlocal total
            bar.total = total = pictures

        def count() -> None:
            bar.update()
            on_progress(min(next(done), total), total)

        stack.enter_context(one_blas_thread())
        backbones = [*on_edge(interpreters), *(backbone for _, backbone in remote)]
        means = Means(backbones, threads, remote, notes, expect, count, started)
        return taught.teach(material, means)


def _teach_again(
    task: Task,
    settings: EdgeConfig,
    unlabelled: Sequence[Example],
    descriptions: Mapping[str, str] | None,
    options: Mapping[str, object],
) -> Task:
    """New descriptions replace those of their classes, and may add classes."""
    words: Mapping[str, str] | Words | None = task.words
    earlier: Sequence[AnyHead] = task.heads
    if descriptions:
        words = checked(descriptions, task.classes, task.descriptions)
        earlier = earlier if list(words) == task.classes else ()
    if not task.is_measured and (unlabelled or (descriptions and words != task.descriptions)):
        earlier = ()  # they have learnt a sorting that no longer holds
    extra = [*task.unlabelled, *unlabelled]
    known = [each.circumstances for each in task.stored]
    before = task.options.model_dump()
    if (options := {**before, **options}) != before:
        earlier = ()
    return teach_examples(
        task.examples, settings, extra, earlier, known, words, kind=task.kind.name, options=options
    )


def _on_servers(
    settings: EdgeConfig, stack: contextlib.ExitStack
) -> tuple[list[tuple[Client, Backbone]], list[str]]:
    """The servers' models, and a note for each server that has none that can be taught."""
    remote, notes = [], []
    for server in settings.servers:
        client = stack.enter_context(contextlib.closing(server.connect()))
        remote += (found := [(client, backbone) for backbone in on_server(server, client)])
        if not found:
            notes.append(
                f"server {server.url} is left out, for it gives no features; "
                "upgrade amr2 there, and teach again"
            )
            log.warning("%s", notes[-1])
    return remote, notes


def _unlabelled(given: AnyPath | Sequence[Example] | None) -> list[Example]:
    if not given:
        return []
    if not isinstance(given, str | os.PathLike):
        if not all(isinstance(each, Example) for each in given):
            raise UsageError("unlabelled must be one folder; put the images in one, and name that")
        return list(given)
    folder = Path(given)
    if not (paths := list(find_images([folder])) if folder.is_dir() else []):
        raise UsageError(f"{folder} is no folder of images; name one, or leave out --unlabelled")
    return list(map(example_in, paths))


def _at_most(images: list[Example], most: int) -> list[Example]:
    return random.Random(0).sample(images, min(len(images), max(0, most)))
